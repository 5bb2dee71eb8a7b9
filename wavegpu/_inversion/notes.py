"""The sentences in which an inversion's result says what it did with the data and the model."""

from collections.abc import Mapping, Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._imaging.misfits import SourceFit
from wavegpu._inversion.bands import BandRequest
from wavegpu._inversion.source_check import Calibration

MAX_LISTED = 5  # dead traces or shots that a sentence names


def collect(
    dead: Sequence[tuple[int, str, int]], water: Array | None, band_sentences: Mapping[str, Sequence[str]]
) -> dict[str, str]:
    """Return the result's notes, by topic.

    Args:
        dead: the shot, the component and the receiver of each dead trace.
        water: for each cell, whether it was taken for water; None if the user chose the fixed cells.
        band_sentences: by topic, the sentences about single bands.
    """
    notes = {}
    if dead:
        notes["dead traces"] = _describe_dead_traces(dead)
    if water is not None and water.any():
        cells = int(water.sum())
        notes["water"] = f"{cells} cells were taken for water, and held fixed. With fixed=None they change too."
    return notes | {topic: " ".join(sentences) for topic, sentences in band_sentences.items()}


def describe_source(calibration: Calibration, fitted: SourceFit, corner: float | None) -> str:
    """Say what was `fitted` in each evaluation of a band, or else taken out of its data, with gains and polarities."""
    if fitted is SourceFit.FILTER:
        action = "the source's wavelet was fitted to each shot's data, by a matching filter"
    elif fitted is SourceFit.GAIN:
        action = "amplitude or polarity did not match, so the source's gain was fitted to each shot"
    elif calibration.is_unknown:
        action = "the source could not be checked, as the model's traces have no arrival in common with the data"
    else:
        corrections = "gain, delay and phase" if calibration.shifts else "gain"
        action = f"each shot's {corrections} came from the arrivals that are muted, and the data were corrected once"
    components = dict.fromkeys(name for gains in calibration.gains for name in gains)
    sentences = [f"{_band_name(corner)}, {action}."]
    sentences += [_describe_gains(name, calibration.gains) for name in components]
    return " ".join(sentences)


def describe_early_end(request: BandRequest, done: int, *, fitted_already: bool) -> str:
    """Say why a band had only `done` iterations, which is fewer than were asked for."""
    band = _band_name(request.corner)
    if done:
        return f"{band}, no step lowered the misfit further after {done} of {request.iterations} iterations."
    if fitted_already:
        return f"{band}, the model already fitted the data, and no step lowered the misfit."
    return f"{band}, no step lowered the misfit, so the model stayed as it was."


def advice_for_no_step(*, is_users_misfit: bool) -> str:
    if is_users_misfit:
        return "Check that the derivative which misfit returns is that of its value, by the simulated traces."
    return "If the start lies on its bounds, widen them."


def _band_name(corner: float | None) -> str:
    return f"Below {corner:g} Hz" if corner else "In the whole band"


def _short_list(names: Sequence[str]) -> str:
    first_few = ", ".join(names[:MAX_LISTED])
    if len(names) > MAX_LISTED:
        return f"{first_few} and {len(names) - MAX_LISTED} more"
    return first_few


def _describe_dead_traces(dead: Sequence[tuple[int, str, int]]) -> str:
    names = [f"{component} {receiver} of shot {shot}" for shot, component, receiver in dead]
    return f"{len(dead)} dead {'trace was' if len(dead) == 1 else 'traces were'} left out: {_short_list(names)}."


def _describe_gains(component: str, gains_of_shots: Sequence[Mapping[str, float]]) -> str:
    """Say over what range one component's gain varies among the shots, and in which of them it is negative."""
    gains = {number: gains[component] for number, gains in enumerate(gains_of_shots) if component in gains}
    sizes = np.abs(list(gains.values()))
    least = f"{sizes.min():.3g}"
    most = f"{sizes.max():.3g}"
    span = least if least == most else f"{least} to {most}"
    sentence = f"The data's {component} is {span} times the simulated"
    reversed_shots = [str(number) for number, gain in gains.items() if gain < 0]
    if not reversed_shots:
        return f"{sentence}."
    where = "every shot" if len(reversed_shots) == len(gains) else f"shot {_short_list(reversed_shots)}"
    return f"{sentence}, with reversed polarity in {where}."
