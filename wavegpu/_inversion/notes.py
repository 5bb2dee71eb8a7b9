"""The sentences in which an inversion's result says what it did with the data and the model."""

from collections.abc import Mapping, Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._imaging.misfits import SourceFit
from wavegpu._inversion.source_check import Calibration

LISTED = 5  # dead traces or shots that a sentence names


def _band_name(corner: float | None) -> str:
    return f"Below {corner:g} Hz" if corner else "In the whole band"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:LISTED]) + f" and {len(names) - LISTED} more" * (len(names) > LISTED)


def collected(
    dead: Sequence[tuple[int, str, int]], water: Array | None, of_bands: Mapping[str, Sequence[str]]
) -> dict[str, str]:
    """The result's notes, by topic.

    Args:
        dead: the shot, the component and the receiver of each dead trace.
        water: for each cell, whether it was taken for water; None if the user chose the fixed cells.
        of_bands: by topic, the sentences about single bands.
    """
    said = {"dead traces": _of_dead_traces(dead)} if dead else {}
    if water is not None and (cells := int(water.sum())):
        said["water"] = f"{cells} cells were taken for water, and held fixed. With fixed=None they change too."
    return said | {topic: " ".join(sentences) for topic, sentences in of_bands.items()}


def _of_dead_traces(dead: Sequence[tuple[int, str, int]]) -> str:
    names = [f"{component} {receiver} of shot {shot}" for shot, component, receiver in dead]
    return f"{len(dead)} dead {'trace was' if len(dead) == 1 else 'traces were'} left out: {_some(names)}."


def of_source(calibration: Calibration, fitted: SourceFit, corner: float | None) -> str:
    """What was `fitted` in each evaluation of a band, or else taken out of its data, with the gains and polarities."""
    if fitted is SourceFit.FILTER:
        words = "the source's wavelet was fitted to each shot's data, by a matching filter"
    elif fitted is SourceFit.GAIN:
        words = "amplitude or polarity did not match, so the source's gain was fitted to each shot"
    elif calibration.is_unknown:
        words = "the source could not be checked, as the model's traces have no arrival in common with the data"
    else:
        what = "gain, delay and phase" if calibration.shifts else "gain"
        words = f"each shot's {what} came from the arrivals that are muted, and the data were corrected once"
    components = dict.fromkeys(name for gains in calibration.gains for name in gains)
    return " ".join([f"{_band_name(corner)}, {words}.", *(_of_gains(name, calibration.gains) for name in components)])


def _of_gains(component: str, shots: Sequence[Mapping[str, float]]) -> str:
    gains = {number: gains[component] for number, gains in enumerate(shots) if component in gains}
    sizes = np.abs([*gains.values()])
    span = " to ".join(dict.fromkeys(f"{size:.3g}" for size in (sizes.min(), sizes.max())))
    reversed_shots = [str(number) for number, gain in gains.items() if gain < 0]
    where = "every shot" if len(reversed_shots) == len(gains) else f"shot {_some(reversed_shots)}"
    polarity = f", with reversed polarity in {where}" * bool(reversed_shots)
    return f"The data's {component} is {span} times the simulated{polarity}."


def of_early_end(corner: float | None, done: int, asked: int, fitted_already: bool) -> str:
    """Why a band had fewer iterations than were asked for."""
    if done:
        return f"{_band_name(corner)}, no step lowered the misfit further after {done} of {asked} iterations."
    if fitted_already:
        return f"{_band_name(corner)}, the model already fitted the data, and no step lowered the misfit."
    return f"{_band_name(corner)}, no step lowered the misfit, so the model stayed as it was."


def advice_for_no_step(is_users_misfit: bool) -> str:
    if is_users_misfit:
        return "Check that the derivative which misfit returns is that of its value, by the simulated traces."
    return "If the start lies on its bounds, widen them."
