"""The arguments of a job's migration or inversion: its data, and whether they are what the job describes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from wavegpu import causes
from wavegpu._basics import checks
from wavegpu._basics.files import is_same_file, require_not_an_input
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import BASICS
from wavegpu._imaging.input import describe_difference
from wavegpu._io import results, stamps
from wavegpu._io.formats import by_suffix, reading
from wavegpu._io.identity import Identity
from wavegpu._io.traces import Traces, open_traces
from wavegpu._job.job import JobFile
from wavegpu._job.schema import ImagingSection, InversionSection, MigrationSection
from wavegpu._problem.options import Options
from wavegpu._problem.plan_bounds import frozen_cells

Data = tuple[list[wg.Shot], Sequence[Any], float]  # the shots, their gathers and the sample interval


def _data_of(job: JobFile, said: ImagingSection) -> Path:
    return job.file(said.data or job.needed("output"))


def output_of(job: JobFile, said: MigrationSection | InversionSection) -> Path:
    output, inputs = job.file(said.output), [*job.inputs(), *results.files_of(_data_of(job, said))]
    for path in (output, *(output.iterdir() if output.is_dir() else ())):
        require_not_an_input(path, inputs)
    return output


def arguments_of(job: JobFile, section: str) -> dict[str, Any]:
    """Those of `migrate` or `invert`. Shots come from the data, unless its headers cannot describe them."""
    said: ImagingSection = getattr(job.said, section)
    model, path, _ = job.model, _data_of(job, said), job.wavelet
    options = {
        k: v for k, v in job.options.items() if k not in ("snapshots", "snapshot_fields", "energy", "sample_interval")
    }
    with job.within(section):
        results.require_finished(path)
        if not path.exists() and said.data is None:
            raise ValueError(f"There are no data: {path} does not exist. Use `wavegpu run` first, or set data.")
        model = _smoothed(model, checks.positive("smooth", said.smooth)) if said.smooth else model
        is_ours = path.is_dir() or by_suffix(path) == "hdf5"
        shots, data, interval = _stored(job, path) if is_ours else _recorded(job, path, said.sample_interval)
        options |= said.given("output", "data", "smooth", "sample_interval")
        if "fixed" in options:
            options["fixed"] = _fixed(job, options["fixed"])
    return {"model": model, "shots": shots, "data": data, "sample_interval": interval, **options}


def _smoothed(model: wg.Model, width: float) -> wg.Model:
    """Slownesses and density are, and the horizons go. Air and the fluids of an elastic model stay as they are."""
    cells, free = [width / h for h in model.spacing], ~frozen_cells(model, "vs" if model.vs is not None else "vp")
    free = free if model.vs is not None or model.topography is None else np.ones(model.shape, bool)
    if model.stiffness:
        raise ValueError("smooth does not take a model that is given by its stiffness.")

    def mean(values: Array) -> Array:
        total, share = (
            gaussian_filter(own, cells, mode="nearest") for own in (values * free, free.astype(values.dtype))
        )
        return np.where(free, total / np.where(free, share, 1), 1)

    arrays = {
        name: np.where(free, mean(own) if name == "rho" else 1 / mean(1 / np.where(free, own, 1)), own)
        for name, own in model._arrays.items()
        if name in BASICS
    }
    return (model if (~free).any() and model.vs is not None else model._replace_unchecked(horizons=()))._replace_arrays(
        arrays
    )


def _fixed(job: JobFile, said: str | bool) -> Any:
    if isinstance(said, bool) or said.strip().lower() in ("water", "none"):
        return "water" if said is True or str(said).strip().lower() == "water" else None
    with reading(job.file(said)) as path:
        return np.load(path, allow_pickle=False)


def _stored(job: JobFile, path: Path) -> Data:
    data = results.open_results(path)
    if data.missing:
        raise ValueError(data._unfinished_message)
    if not len(data):
        raise ValueError(f"{path} holds no shots.")
    shots = [result.shot for result in data]
    if data._unfinished_message:
        checks.warn(data._unfinished_message, causes.OtherDataWarning)
    made = {stamps.describe_wavelet(source.wavelet) for shot in shots for source in shot.sources}
    if made != {ours := stamps.describe_wavelet(job.wavelet)}:
        checks.warn(
            f"{path} was made with another wavelet ({min(made - {ours})}) than the job's ({ours}). Its own is used.",
            causes.OtherDataWarning,
        )
    _compare(job, path, shots)
    return shots, data, data[0].plan.sample_interval


class _LowPassed(Sequence[Any]):
    """Gathers that were simulated with a max_frequency, so that imaging does not filter them a second time."""

    def __init__(self, gathers: Sequence[Any], max_frequency: float) -> None:
        self.gathers, self._max_frequency = gathers, max_frequency

    def __len__(self) -> int:
        return len(self.gathers)

    def __getitem__(self, number: Any) -> Any:
        return self.gathers[number]


def _recorded(job: JobFile, path: Path, interval: float | None) -> Data:
    traces = open_traces(path, interval)
    shots, gathers, interval = _in_shots(job, path, traces)
    max_frequency = stamps.max_frequency_of(traces._text)
    return shots, _LowPassed(gathers, max_frequency) if max_frequency else gathers, interval


def _in_shots(job: JobFile, path: Path, traces: Traces) -> Data:
    if traces.sample_interval is None:
        raise ValueError(f"{path} does not give its sample interval. Set sample_interval, in seconds.")
    fired, heard = job.said.sources, job.said.receivers
    if (
        fired
        and heard
        and (fired.kind != "pressure" or fired.plane_wave or job.shots[0].receivers.record != ("pressure",))
    ):
        dealt = traces._assign_by_component(job.shots, 0.02 * min(job.model.spacing))  # no header says what a source is
        return job.shots, dealt, traces.sample_interval
    if not (np.nan_to_num([traces.source_x, traces.receiver_x]).any() and np.isfinite(traces.source_x).all()):
        return *traces._assign_in_order(job.shots), traces.sample_interval
    shots, data = traces.shots(job.wavelet, job.model.ndim)
    stamp, unsaid = stamps.survey_line(traces._text), stamps.text_after(traces._text, stamps.WAVELET) is None
    if _compare(job, path, shots) and stamp and unsaid and job.said.simulation.duration:
        # Only files from before "auto" was the default name no wavelet.
        options: dict[str, Any] = {"spacing": "model"} | job.options
        settings = Options(duration=job.needed("duration"), **options)
        if not Identity.of_survey(job.model, settings, job.shots).has_stamp(stamp):
            checks.warn(
                f"{path} was made with other settings, and does not say with which wavelet. The job's is used.",
                causes.OtherDataWarning,
            )
    return shots, data, traces.sample_interval


def _compare(job: JobFile, path: Path, shots: list[wg.Shot]) -> bool:
    """Report a geometry that is not the job's, if these data are its output. Returns whether they are, and agree."""
    output = job.said.simulation.output
    if not (job.said.sources and job.said.receivers and output and is_same_file(path, job.file(output))):
        return False
    found = (
        describe_difference(theirs, ours, 0.02 * min(job.model.spacing), False)
        for theirs, ours in zip(shots, job.shots, strict=False)
    )
    odd = next(((number, words) for number, words in enumerate(found) if words), None)
    if odd:
        checks.warn(
            f"Shot {odd[0]} in {path} has {odd[1]} than the job. The data's own is used.", causes.OtherDataWarning
        )
    elif len(shots) != len(job.shots):
        lacks = " It is unfinished, or was made before the job changed." * (len(shots) < len(job.shots))
        checks.warn(
            f"{path} has {len(shots)} shots, and the job's geometry has {len(job.shots)}.{lacks}",
            causes.OtherDataWarning,
        )
    return not odd and len(shots) == len(job.shots)
