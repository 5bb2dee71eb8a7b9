"""Ground roll over hills, inverted for vs through PyTorch: with the topography, and as if the ground were flat.

The unknowns are a coarse grid in depth below the ground, which PyTorch interpolates. The data are made on a finer grid.
"""

import numpy as np
import torch
from common import misfit, panels, save

import wavegpu as wg
import wavegpu.torch

SPACING, DURATION, INTERVAL, DEEPEST = 2.5, 0.9, 0.004, 50.0
LOWEST, HIGHEST = 300.0, 800.0  # of vs
Z, X = SPACING * np.indices((36, 112))
HILLS = 12 + 7 * np.sin(X[0] / 21) + 3 * np.sin(X[0] / 12 + 1)
SOURCES, LINE = np.linspace(15, 262, 6), np.arange(5, 275, 5.0)


def background(depth: np.ndarray) -> np.ndarray:
    return 400 + 4 * np.clip(depth, 0, 70)


def true_vs(depth: np.ndarray) -> np.ndarray:
    slow, fast = (np.exp(-(((X - x) / 22) ** 2) - ((depth - d) / 8) ** 2) for x, d in ((95, 11), (185, 13)))
    return background(depth) * (1 - 0.17 * slow + 0.17 * fast)


def model_under(ground: np.ndarray, vs: np.ndarray) -> wg.Model:
    return wg.Model(np.full(Z.shape, 1150.0), SPACING, vs=vs, rho=1900, topography=ground)


def shots_at(frequency: float) -> list[wg.Shot]:
    receivers = wg.Receivers(x=LINE, depth=0, record="vz")
    return [wg.Shot(wg.Source(x=x, depth=0, wavelet=wg.Ricker(frequency), kind="force_z"), receivers) for x in SOURCES]


def invert(ground: np.ndarray, data: dict[float, torch.Tensor]) -> np.ndarray:
    depth = Z - ground
    start = model_under(ground, background(depth))
    plan = wg.FixedPlan(start, {"vs": (LOWEST, HIGHEST)})
    places = torch.tensor(np.stack([2 * X / X.max() - 1, 2 * np.maximum(depth, 0) / DEEPEST - 1], -1)[None]).float()
    offset = torch.logit(torch.tensor((start.vs - LOWEST) / (HIGHEST - LOWEST)).float())
    unknowns = torch.zeros(1, 1, 11, 29, requires_grad=True)
    gain = torch.linspace(1, 2.5, 11)[:, None]  # deeper cells are felt less
    far = torch.tensor(np.abs(LINE - SOURCES[:, None]) > 15)[..., None]

    def vs() -> torch.Tensor:
        change = torch.nn.functional.grid_sample(gain * unknowns, places, "bicubic", align_corners=True)[0, 0]
        return LOWEST + (HIGHEST - LOWEST) * torch.sigmoid(offset + change)

    for frequency, observed in data.items():
        optimiser = torch.optim.LBFGS([unknowns], max_iter=10, max_eval=13, line_search_fn="strong_wolfe")
        losses: list[float] = []

        def closure(shots=shots_at(frequency), observed=observed, losses=losses) -> torch.Tensor:  # noqa: B008
            unknowns.grad = None
            options = {"sample_interval": INTERVAL, "plan": plan, "progress": False}
            traces = wavegpu.torch.simulate(start, shots, DURATION, vs=vs(), **options)["vz"]
            loss = (far * (traces - observed) / (far * observed).norm()).square().sum()
            loss.backward()
            losses.append(loss.item())
            return loss

        optimiser.step(closure)
        print(f"  at {frequency:g} Hz the misfit goes from {losses[0]:.2g} to {min(losses):.2g} of the data's energy")
    return vs().detach().numpy()


def by_depth(values: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The top 30 m of each column."""
    depths = np.arange(1.5, 30, SPACING)
    return np.transpose(
        [np.interp(top + depths, Z[:, 0], column) for top, column in zip(ground, values.T, strict=True)]
    )


if __name__ == "__main__":
    true = model_under(HILLS, true_vs(Z - HILLS))
    runs = {f: wg.simulate_survey(true, shots_at(f), DURATION, sample_interval=INTERVAL, spacing=1.4) for f in (6, 11)}
    data = {f: torch.tensor(np.array([own.traces["vz"] for own in run])) for f, run in runs.items()}
    level, found = np.full(HILLS.shape, HILLS.mean()), {"True": (true.vs, HILLS)}
    print(f"Start: vs is {misfit(by_depth(background(Z - HILLS), HILLS), by_depth(true.vs, HILLS)):.1%} off")
    for title, ground in (("Inverted with the topography", HILLS), ("Inverted as if it were flat", level)):
        print(title)
        found[title] = (invert(ground, data), ground)
        print(f"  vs is {misfit(by_depth(*found[title]), by_depth(true.vs, HILLS)):.1%} off")

    figure, axes = panels(3, 1, 9, 2.6)
    for panel, (title, (vs, ground)) in zip(axes.flat, found.items(), strict=True):
        change = np.ma.masked_where(ground > Z, 100 * (vs / background(Z - ground) - 1))
        image = panel.pcolormesh(X, Z, change, cmap="RdBu", vmin=-20, vmax=20)
        panel.plot(X[0], ground, "k")
        panel.set(title=title, xlabel="x (m)", ylabel="z (m)", ylim=(65, 0), aspect="equal")
    figure.colorbar(image, ax=axes, label="vs over that of the start (%)", shrink=0.7)
    save(figure, "ground_roll_inversion")
