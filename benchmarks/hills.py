"""Time against misfit over hills, beside Deepwave's vacuum surface on ever finer grids. Draws into output/.

The reference is SPECFEM2D's surfaces/topo_a.npz in the folder named by WAVEGPU_REFERENCE. With --all, every one of
Deepwave's surfaces and orders is run on the coarser grids, which is how its settings were chosen.
"""

import os
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

import wavegpu as wg
from benchmarks.harness import OUTPUT, THREADS, Setup, draw_misfits, header, in_turns, row
from benchmarks.marmousi_peers import Run, timed

BEST = ("pm", 4)  # Deepwave's surface and order


class Hills:
    """SPECFEM2D's case of hills, on a grid with so many points per shortest S wavelength."""

    def __init__(self, points: float) -> None:
        case = self.case = dict(np.load(Path(os.environ["WAVEGPU_REFERENCE"], "surfaces", "topo_a.npz")))
        self.medium = {name: float(case[name][0]) for name in ("vp", "vs", "rho")}
        self.wavelet = wg.Ricker(float(case["frequency"]))
        self.time = case["time"]
        self.spacing = self.medium["vs"] / (2.5 * self.wavelet.frequency) / points
        self.x, self.z = (np.arange(0, case[size] + self.spacing, self.spacing) for size in ("width", "height"))
        self.ground = np.interp(self.x, case["surface_x"], case["surface_z"])
        self.expected = np.array([case["ground_vz"], case["ground_vx"]], float)


def simulated(hills: Hills, **options: Any) -> wg.Result:
    """Return wavegpu's result for the hills."""
    case = hills.case
    vp, vs, rho = hills.medium.values()
    model = wg.Model(np.full((len(hills.z), len(hills.x)), vp), hills.spacing, vs=vs, rho=rho, topography=hills.ground)
    source = wg.Source(x=float(case["source_x"]), z=float(case["source_z"]), wavelet=hills.wavelet, kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=case["ground_x"], depth=0, record=("vz", "vx")))
    options |= {"sample_interval": hills.time[1], "spacing": "model", "threads": THREADS, "progress": False}
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    return wg.simulate(model, shot, hills.time[-1], **options)


def wavegpu_shot(points: float) -> Run:
    hills = Hills(points)
    return timed(lambda: np.array(list(simulated(hills).traces.values())))


def deepwave_shot(points: float, method: str, order: int) -> Run:
    """Return a timed run of Deepwave, with its largest stable step and its correction of time dispersion.

    Its staircase is the one nearest to the ground. A geophone is interpolated between the uppermost moving points of
    the two columns beside it.
    """
    import deepwave
    import torch
    from deepwave import time_dispersion

    torch.set_flush_denormal(True)
    hills = Hills(points)
    case = hills.case
    h = hills.spacing
    # "ivm" has its surface half a cell above the first solid row, and "pm" on that row.
    first = np.ceil(hills.ground / h - (0.5 if method == "pm" else 0)).astype(int)
    solid = torch.tensor(np.arange(len(hills.z))[:, None] >= first, dtype=torch.float32)
    materials = deepwave.vpvsrho_to_lambmubuoyancy(*(value * solid for value in hills.medium.values()))
    courant = 0.99 / {2: 1, 4: 7 / 6, 8: 1.2864}[order]
    dt = 0.999 * courant * h / np.sqrt(2) / hills.medium["vp"]
    end = hills.time[-1]
    time = np.arange(0, end + 0.1, dt)
    taper = solid.new_tensor(np.cos(np.pi / 2 * np.clip((time - end) / 0.1, 0, 1)) ** 2)
    wavelet = solid.new_tensor(hills.wavelet(time) / h**2)[None, None]
    source = solid.new_tensor([[[float(case["source_z"]) / h, float(case["source_x"]) / h]]])

    receivers, shares = {}, {}
    for name, offset in (("y", 0.0), ("x", 0.5)):
        left, shares[name] = np.divmod(case["ground_x"] / h - offset, 1)
        columns = np.r_[left, left + 1].astype(int)
        if offset:
            rows = np.maximum(first[columns], first[columns + 1])
        else:
            rows = first[columns] - 1 if method == "ivm" else first[columns]
        receivers[name] = torch.tensor(np.c_[rows, columns][None])

    def traces() -> np.ndarray:
        recorded = deepwave.elastic(
            *materials,
            h,
            dt,
            sources={"y": (time_dispersion.correct_source(wavelet, float(dt)), source)},
            receivers=receivers,
            accuracy=order,
            pml_width=[0, 12, 12, 12],
            pml_freq=hills.wavelet.frequency,
            surface_method=method,
            courant_number=courant,
            location_interpolation_halfwidth=min(4, int(35 / h)),
        ).receivers
        gathers = []
        for name, share in shares.items():
            values = recorded[name][0].numpy()
            on_the_step = solid.new_tensor(CubicSpline(time - dt / 2, values, axis=1)(time))
            left, right = np.split(time_dispersion.correct_receivers(on_the_step * taper, float(dt)).numpy(), 2)
            gathers.append(CubicSpline(time, left + share[:, None] * (right - left), axis=1)(hills.time))
        return np.array(gathers)

    return timed(traces)


def draw_traces(hills: Hills, traces: dict[str, np.ndarray]) -> None:
    """Draw wavegpu's wavefield at one time, and under it what each solver records at the farthest geophone."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplot_mosaic([["field"] * len(traces), list(traces)], height_ratios=(1.5, 1))
    x = hills.case["ground_x"]
    source = float(hills.case["source_x"])
    time = 0.5 * hills.time[-1]
    far = int(np.argmax(np.abs(x - source)))
    field = simulated(hills, snapshots=[time], snapshot_fields="vz").snapshots["vz"][0]
    clip = 0.4 * np.abs(field).max()
    edges = hills.spacing * np.array([-0.5, 0.5, 0.5, -0.5])
    extent = edges + np.array([0, hills.x[-1], hills.z[-1], 0])
    above = axes["field"]
    above.imshow(field, "RdBu_r", vmin=-clip, vmax=clip, extent=tuple(extent), interpolation="bicubic", aspect="auto")
    above.fill_between(hills.x, extent[3], hills.ground, color="white")
    above.plot(hills.x, hills.ground, "k", lw=1)
    above.plot(source, float(hills.case["source_z"]), "*", color="gold", mec="k", ms=14)
    above.plot(x[far], np.interp(x[far], hills.x, hills.ground), "kv", ms=9)
    above.set(title=f"Ground roll over hills: vertical velocity after {time:.2g} s", xlabel="x (m)", ylabel="z (m)")
    expected = hills.expected[0, far]
    for name, gather in traces.items():
        misfit = np.linalg.norm(gather - hills.expected) / np.linalg.norm(hills.expected)
        axes[name].plot(hills.time, expected, color="0.75", lw=4, label="SPECFEM2D")
        axes[name].plot(hills.time, gather[0, far], "C3", lw=1, label=name)
        axes[name].set(title=f"{name}: the gather is {100 * misfit:.2g}% off", xlabel="time (s)", yticks=[])
        axes[name].set_ylim(1.3 * np.abs(expected).max() * np.array([-1, 1]))
        axes[name].legend(loc="upper left", frameon=False)
    figure.savefig(OUTPUT / "hills.png", dpi=100)


def main(all_settings: bool) -> None:
    setups: dict[tuple[str, str], Setup] = {("wavegpu", f"{n}"): partial(wavegpu_shot, n) for n in (4, 5, 6)}
    if all_settings:
        for points, method, order in product((6, 12), ("ivm", "pm"), (2, 4, 8)):
            setups[f"Deepwave, {method} at order {order}", f"{points}"] = partial(deepwave_shot, points, method, order)
    else:
        setups |= {("Deepwave", f"{n}"): partial(deepwave_shot, n, *BEST) for n in (6, 12, 24, 48)}
    header("Solver", "Points per wavelength", "Seconds", "Misfit")
    expected = Hills(6).expected
    runs = in_turns(setups, 1)
    seconds_and_misfits = {}
    for key, [(seconds, traces)] in runs.items():
        misfit = float(np.linalg.norm(traces - expected) / np.linalg.norm(expected))
        seconds_and_misfits[key] = (seconds, misfit)
        row([*key, f"{seconds:.3g}", f"{misfit:.2%}"])
    draw_misfits(seconds_and_misfits, "Ground roll over hills, by points per wavelength", "hills_time.png")
    if not all_settings:
        draw_traces(Hills(6), {name: runs[name, "6"][0][1] for name in ("wavegpu", "Deepwave")})


if __name__ == "__main__":
    main(all_settings="--all" in sys.argv)
