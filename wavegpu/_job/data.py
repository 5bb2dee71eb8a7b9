"""Reads the data of a job's migration or inversion, and warns where they are not what the job describes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import wavegpu as wg
from wavegpu import causes
from wavegpu._basics import checks
from wavegpu._basics.files import is_same_file
from wavegpu._imaging.input import describe_difference
from wavegpu._io import results, stamps
from wavegpu._io.formats import by_suffix
from wavegpu._io.identity import Identity
from wavegpu._io.traces import Traces, open_traces
from wavegpu._job.job import JobFile
from wavegpu._problem.options import Options

SAME_POSITION_CELLS = 0.02  # a position in the data may differ by this much from the job's, as headers round it


class JobData(NamedTuple):
    shots: list[wg.Shot]
    gathers: Sequence[Any]  # one for each shot
    sample_interval: float


def read_data(job: JobFile, path: Path, sample_interval: float | None) -> JobData:
    """Return the data in a survey or a file of traces. Their shots are the job's only if the file describes none.

    `sample_interval` is for a file of traces that does not give it.
    """
    if path.is_dir() or by_suffix(path) == "hdf5":
        return _read_survey(job, path)
    traces = open_traces(path, sample_interval)
    data = _group_into_shots(job, path, traces)
    if max_frequency := stamps.max_frequency_of(traces._text):
        return data._replace(gathers=_LowPassed(data.gathers, max_frequency))
    return data


class _LowPassed(Sequence[Any]):
    """Gathers that were simulated with a max_frequency. Imaging reads it here, and does not filter them again."""

    def __init__(self, gathers: Sequence[Any], max_frequency: float) -> None:
        self._gathers = gathers
        self._max_frequency = max_frequency

    def __len__(self) -> int:
        return len(self._gathers)

    def __getitem__(self, number: Any) -> Any:
        return self._gathers[number]


def _read_survey(job: JobFile, path: Path) -> JobData:
    """Return the data of a survey that wavegpu stored in HDF5, with the shots and the wavelets that it holds."""
    survey = results.open_results(path)
    if survey.missing:
        raise ValueError(survey._unfinished_message)
    if not len(survey):
        raise ValueError(f"{path} holds no shots.")
    shots = [result.shot for result in survey]
    if survey._unfinished_message:
        checks.warn(survey._unfinished_message, causes.OtherDataWarning)
    job_wavelet = stamps.describe_wavelet(job.wavelet)
    data_wavelets = {stamps.describe_wavelet(source.wavelet) for shot in shots for source in shot.sources}
    if others := data_wavelets - {job_wavelet}:
        checks.warn(
            f"{path} was made with another wavelet ({min(others)}) than the job's ({job_wavelet}). Its own is used.",
            causes.OtherDataWarning,
        )
    if _is_output_of(job, path):
        _check_geometry(job, path, shots)
    return JobData(shots, survey, survey[0].plan.sample_interval)


def _group_into_shots(job: JobFile, path: Path, traces: Traces) -> JobData:
    """Return the traces of a file such as SEG-Y as gathers, by the geometry in its headers or else by the job's."""
    interval = traces.sample_interval
    if interval is None:
        raise ValueError(f"{path} does not give its sample interval. Set sample_interval, in seconds.")
    if _has_more_than_pressure(job):  # no header says what a source is
        return JobData(job.shots, traces._assign_by_component(job.shots, _position_tolerance(job)), interval)
    has_positions = np.nan_to_num([traces.source_x, traces.receiver_x]).any() and np.isfinite(traces.source_x).all()
    if not has_positions:
        return JobData(*traces._assign_in_order(job.shots), interval)
    shots, gathers = traces.shots(job.wavelet, job.model.ndim)
    if _is_output_of(job, path) and _check_geometry(job, path, shots):
        _check_unnamed_wavelet(job, path, traces)
    return JobData(shots, gathers, interval)


def _position_tolerance(job: JobFile) -> float:
    return SAME_POSITION_CELLS * min(job.model.spacing)


def _has_more_than_pressure(job: JobFile) -> bool:
    """Return whether the job has a geometry, with any source or receiver other than a point of pressure."""
    sources = job.sections.sources
    if not (sources and job.sections.receivers):
        return False
    return sources.kind != "pressure" or bool(sources.plane_wave) or job.shots[0].receivers.record != ("pressure",)


def _is_output_of(job: JobFile, path: Path) -> bool:
    """Return whether `wavegpu run` would write this file for the job."""
    sections = job.sections
    output = sections.simulation.output
    return bool(sections.sources and sections.receivers and output and is_same_file(path, job.file(output)))


def _check_geometry(job: JobFile, path: Path, shots: list[wg.Shot]) -> bool:
    """Return whether the data's shots are the job's, and warn if they are not."""
    for number, (data_shot, job_shot) in enumerate(zip(shots, job.shots, strict=False)):
        if mismatch := describe_difference(data_shot, job_shot, _position_tolerance(job), wavelets=False):
            checks.warn(
                f"Shot {number} in {path} has {mismatch} than the job. The data's own is used.", causes.OtherDataWarning
            )
            return False
    if len(shots) != len(job.shots):
        message = f"{path} has {len(shots)} shots, and the job's geometry has {len(job.shots)}."
        if len(shots) < len(job.shots):
            message += " It is unfinished, or was made before the job changed."
        checks.warn(message, causes.OtherDataWarning)
        return False
    return True


def _check_unnamed_wavelet(job: JobFile, path: Path, traces: Traces) -> None:
    """Warn of a survey's SEG-Y file that names no wavelet, unless its checksum shows that it has the job's.

    Only files from before `spacing="auto"` was the default name no wavelet.
    """
    stamp = stamps.survey_line(traces._text)
    names_its_wavelet = stamps.text_after(traces._text, stamps.WAVELET) is not None
    duration = job.sections.simulation.duration
    if names_its_wavelet or not stamp or not duration:
        return
    keywords: dict[str, Any] = {"spacing": "model"} | job.options
    if not Identity.of_survey(job.model, Options(duration=duration, **keywords), job.shots).has_stamp(stamp):
        checks.warn(
            f"{path} was made with other settings, and does not say with which wavelet. The job's is used.",
            causes.OtherDataWarning,
        )
