"""An elastic shot on the whole of Marmousi2, recorded by a streamer and by nodes on the sea floor.

The model is read from marmousi2_12.5m in the folder named by WAVEGPU_DATA: vp.f32, vs.f32 and rho.f32, each 1361 x 281
little-endian floats with depth fastest. It is the Allied Geophysical Laboratory's (Martin, Wiley and Marfurt 2006).
Its sea floor is soft and the grid is coarse for it, so each call warns, and `verify` measures how far off it is.
"""

import os
from pathlib import Path

import numpy as np
from common import panels, save, show, show_gather

import wavegpu as wg

SPACING = 12.5
DURATION = 4.0
FREE_SURFACE = wg.Boundary(top="free")


def read_property(name: str) -> np.ndarray:
    """Return vp, vs or rho as a (z, x) array."""
    path = Path(os.environ.get("WAVEGPU_DATA", ""), "marmousi2_12.5m", f"{name}.f32")
    return np.fromfile(path, "<f4").reshape(1361, 281).T


def main() -> None:
    vs = read_property("vs")
    model = wg.Model(read_property("vp"), SPACING, vs=vs, rho=read_property("rho"))
    water_rows = np.argmax(vs[:, 0] > 0)
    sea_floor = SPACING * (water_rows - 0.5)  # midway between the last row of water and the first of sediment

    air_gun = wg.Source(x=8000, z=10, wavelet=wg.Ricker(2.5))
    streamer = wg.Receivers(x=np.arange(8300, 12000, 25), z=12)
    nodes = wg.Receivers(x=np.arange(4500, 11500, 50), z=sea_floor, record=("pressure", "vx", "vz"))

    figure, axes = panels(2, 3, width=5.0, height=3.8)
    show(axes[0, 0], model, model.vp, "vp (m/s)")
    show(axes[0, 1], model, vs, "vs (m/s)")
    empty_panels = iter(axes.flat[2:])
    for name, receivers in {"Streamer": streamer, "Nodes": nodes}.items():
        shot = wg.Shot(air_gun, receivers)
        result = wg.simulate(model, shot, DURATION, boundary=FREE_SURFACE, spacing="model", sample_interval=0.008)
        verification = wg.verify(model, shot, DURATION, boundary=FREE_SURFACE, spacing="model")
        print(f"\n{name}\n{result.plan}\n\n{verification}")
        for component, traces in result.traces.items():
            clip = np.percentile(np.abs(traces), 98)
            show_gather(next(empty_panels), result, traces, f"{name}: {component}", clip)
    save(figure, "marmousi2")


if __name__ == "__main__":
    main()
