"""Ground roll over hills, inverted for vs through PyTorch: with the topography, and as if the ground were flat.

The unknowns are a coarse grid in depth below the ground, which PyTorch interpolates. The data are made on a finer grid.
"""

import numpy as np
import torch
from common import misfit, panels, save

import wavegpu as wg
import wavegpu.torch

SPACING = 2.5
DURATION = 0.9
SAMPLE_INTERVAL = 0.004
FREQUENCIES = (6, 11)  # of the wavelets of two surveys, which are inverted in turn
Z, X = SPACING * np.indices((36, 112))
HILLS = 12 + 7 * np.sin(X[0] / 21) + 3 * np.sin(X[0] / 12 + 1)  # the z of the ground
SOURCE_X = np.linspace(15, 262, 6)
RECEIVER_X = np.arange(5, 275, 5.0)
MIN_OFFSET = 15  # nearer receivers are left out of the misfit

# The grid of the unknowns spans the model's width, and reaches this far below the ground.
UNKNOWN_ROWS = 11
UNKNOWN_COLUMNS = 29
MAX_DEPTH = 50.0
MIN_VS = 300.0
MAX_VS = 800.0


def background_vs(depth: np.ndarray) -> np.ndarray:
    return 400 + 4 * np.clip(depth, 0, 70)


def true_vs(depth: np.ndarray) -> np.ndarray:
    """Return the background with one body that is 17% slower, and one that is 17% faster."""

    def body(centre_x: float, centre_depth: float) -> np.ndarray:
        return np.exp(-(((X - centre_x) / 22) ** 2) - ((depth - centre_depth) / 8) ** 2)

    return background_vs(depth) * (1 - 0.17 * body(95, 11) + 0.17 * body(185, 13))


def model_under(ground: np.ndarray, vs: np.ndarray) -> wg.Model:
    return wg.Model(np.full(Z.shape, 1150.0), SPACING, vs=vs, rho=1900, topography=ground)


def make_shots(frequency: float) -> list[wg.Shot]:
    """Return vertical blows on the ground, recorded by one line of vertical geophones."""
    geophones = wg.Receivers(x=RECEIVER_X, depth=0, record="vz")
    sources = [wg.Source(x=x, depth=0, wavelet=wg.Ricker(frequency), kind="force_z") for x in SOURCE_X]
    return [wg.Shot(source, geophones) for source in sources]


def record(model: wg.Model, frequency: float) -> torch.Tensor:
    """Return the data of one survey, shaped (shot, receiver, time)."""
    survey = wg.simulate_survey(model, make_shots(frequency), DURATION, sample_interval=SAMPLE_INTERVAL, spacing=1.4)
    return torch.tensor(np.array([result.traces["vz"] for result in survey]))


def invert(ground: np.ndarray, data: dict[int, torch.Tensor]) -> np.ndarray:
    """Return the vs that fits the data, which are by frequency, if `ground` is taken for the topography."""
    depth = Z - ground
    start = model_under(ground, background_vs(depth))
    plan = wg.FixedPlan(start, {"vs": (MIN_VS, MAX_VS)})
    offsets = np.abs(RECEIVER_X - SOURCE_X[:, None])
    is_used = torch.tensor(offsets > MIN_OFFSET)[..., None]

    # grid_sample wants each cell's position in the grid of the unknowns as (x, depth), both from -1 to 1.
    positions = np.stack([2 * X / X.max() - 1, 2 * np.maximum(depth, 0) / MAX_DEPTH - 1], axis=-1)
    cell_positions = torch.tensor(positions[None]).float()
    unknowns = torch.zeros(1, 1, UNKNOWN_ROWS, UNKNOWN_COLUMNS, requires_grad=True)
    depth_gain = torch.linspace(1, 2.5, UNKNOWN_ROWS)[:, None]  # the data are less sensitive to deeper cells
    assert start.vs is not None
    start_logit = torch.logit(torch.tensor((start.vs - MIN_VS) / (MAX_VS - MIN_VS)).float())

    def current_vs() -> torch.Tensor:
        """Interpolate the unknowns to the model's grid. A sigmoid keeps vs within its bounds."""
        change = torch.nn.functional.grid_sample(depth_gain * unknowns, cell_positions, "bicubic", align_corners=True)
        return MIN_VS + (MAX_VS - MIN_VS) * torch.sigmoid(start_logit + change[0, 0])

    def fit(shots: list[wg.Shot], observed: torch.Tensor) -> list[float]:
        """Run L-BFGS on one survey, and return the loss of each trial."""
        losses = []

        def evaluate_loss() -> torch.Tensor:
            unknowns.grad = None
            traces = wavegpu.torch.simulate(
                start, shots, DURATION, vs=current_vs(), sample_interval=SAMPLE_INTERVAL, plan=plan, progress=False
            )
            loss = (is_used * (traces["vz"] - observed) / (is_used * observed).norm()).square().sum()
            loss.backward()
            losses.append(loss.item())
            return loss

        torch.optim.LBFGS([unknowns], max_iter=10, max_eval=13, line_search_fn="strong_wolfe").step(evaluate_loss)
        return losses

    for frequency, observed in data.items():
        losses = fit(make_shots(frequency), observed)
        print(f"  at {frequency:g} Hz the misfit goes from {losses[0]:.2g} to {min(losses):.2g} of the data's energy")
    return current_vs().detach().numpy()


def top_30_metres(values: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """Return the values in the 30 m below the ground, shaped (depth, x)."""
    depths = np.arange(1.5, 30, SPACING)
    columns = [np.interp(top + depths, Z[:, 0], column) for top, column in zip(ground, values.T, strict=True)]
    return np.transpose(columns)


def vs_error(vs: np.ndarray, ground: np.ndarray) -> float:
    """Return the relative error of vs in the top 30 m, with each model measured down from its ground."""
    return misfit(top_30_metres(vs, ground), top_30_metres(true_vs(Z - HILLS), HILLS))


def draw(sections: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    """Draw how far each vs differs from the background. `sections` has a vs and its ground for each title."""
    figure, axes = panels(len(sections), 1, width=9, height=2.6)
    for panel, (title, (vs, ground)) in zip(axes.flat, sections.items(), strict=True):
        percent = np.ma.masked_where(ground > Z, 100 * (vs / background_vs(Z - ground) - 1))
        image = panel.pcolormesh(X, Z, percent, cmap="RdBu", vmin=-20, vmax=20)
        panel.plot(X[0], ground, "k")
        panel.set(title=title, xlabel="x (m)", ylabel="z (m)", ylim=(65, 0), aspect="equal")
    figure.colorbar(image, ax=axes, label="vs over that of the start (%)", shrink=0.7)
    save(figure, "ground_roll_inversion")


def main() -> None:
    vs = true_vs(Z - HILLS)
    true = model_under(HILLS, vs)
    data = {frequency: record(true, frequency) for frequency in FREQUENCIES}
    print(f"Start: vs is {vs_error(background_vs(Z - HILLS), HILLS):.1%} off")

    sections = {"True": (vs, HILLS)}
    flat = np.full(HILLS.shape, HILLS.mean())
    for title, ground in {"Inverted with the topography": HILLS, "Inverted as if it were flat": flat}.items():
        print(title)
        inverted_vs = invert(ground, data)
        print(f"  vs is {vs_error(inverted_vs, ground):.1%} off")
        sections[title] = (inverted_vs, ground)
    draw(sections)


if __name__ == "__main__":
    main()
