"""A job's data, and whether they are what the job describes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from wavegpu._basics import checks
from wavegpu._basics.files import is_same, require_apart
from wavegpu._imaging.input import difference
from wavegpu._io import results, stamps
from wavegpu._io.formats import by_suffix
from wavegpu._io.traces import open_traces
from wavegpu._job.job import JobFile
from wavegpu._many.planner import KEYWORDS
from wavegpu._planning.settings import Settings
from wavegpu._survey.store import identity_of, stamp_of

Data = tuple[list[wg.Shot], Sequence[Any], float]  # the shots, their gathers and the sample interval


def data_of(job: JobFile) -> Path:
    return job.file(job.said.migration.data or job.needed("output"))


def image_of(job: JobFile) -> Path:
    output = job.file(job.said.migration.output)
    require_apart(output, [*job.inputs(), *results.files_of(data_of(job))])
    return output


def arguments_of(job: JobFile) -> dict[str, Any]:
    """Those of `migrate`. Shots come from the data, unless its headers lack them."""
    said, model, path, _ = job.said.migration, job.model, data_of(job), job.wavelet
    options = {
        k: v for k, v in job.options.items() if k not in ("snapshots", "snapshot_fields", "energy", "sample_interval")
    }
    with job.within("migration"):
        results.require_finished(path)
        if not path.exists() and said.data is None:
            raise ValueError(f"There are no data: {path} does not exist. Use `wavegpu run` first, or set data.")
        vp = model.vp
        if said.smooth:
            cells = [checks.positive("smooth", said.smooth) / h for h in model.spacing]
            vp = 1 / gaussian_filter(1 / vp, cells, mode="nearest")
        shots, data, interval = (_stored if path.is_dir() or by_suffix(path) == "hdf5" else _recorded)(job, path)
    surfaces = {"topography": model.topography, "horizons": () if said.smooth else model.horizons}
    model = wg.Model._from(model._arrays | {"vp": vp}, spacing=model.spacing, origin=model.origin, **surfaces)
    options |= said.given("output", "data", "smooth", "sample_interval")
    return {"model": model, "shots": shots, "data": data, "sample_interval": interval, **options}


def _stored(job: JobFile, path: Path) -> Data:
    data = results.stored(path)
    if data.missing:
        raise ValueError(data._lack)
    if not len(data):
        raise ValueError(f"{path} holds no shots.")
    shots = [result.shot for result in data]
    if data._lack:
        checks.warn(data._lack)
    made = {stamps.described(source.wavelet) for shot in shots for source in shot.sources}
    if made != {ours := stamps.described(job.wavelet)}:
        checks.warn(
            f"{path} was made with another wavelet ({min(made - {ours})}) than the job's ({ours}). Its own is used."
        )
    _compare(job, path, shots)
    return shots, data, data[0].plan.sample_interval


def _recorded(job: JobFile, path: Path) -> Data:
    traces = open_traces(path, job.said.migration.sample_interval)
    if traces.sample_interval is None:
        raise ValueError(f"{path} does not give its sample interval. Set sample_interval, in seconds.")
    if not (np.nan_to_num([traces.source_x, traces.receiver_x]).any() and np.isfinite(traces.source_x).all()):
        return *traces._dealt(job.shots), traces.sample_interval
    shots, data = traces.shots(job.wavelet, job.model.ndim)
    stamp, unsaid = stamps.stated(traces._text, stamps.SURVEY), stamps.stated(traces._text, stamps.WAVELET) is None
    if _compare(job, path, shots) and stamp and unsaid and job.said.simulation.duration:
        settings = Settings(duration=job.needed("duration"), streamed=True, **KEYWORDS | job.options)
        if stamps.SURVEY + stamp != stamp_of(identity_of(job.model, settings, job.shots)):
            checks.warn(f"{path} was made with other settings, and does not say with which wavelet. The job's is used.")
    return shots, data, traces.sample_interval


def _compare(job: JobFile, path: Path, shots: list[wg.Shot]) -> bool:
    """Report a geometry that is not the job's, if these data are its output. Returns whether they are, and agree."""
    output = job.said.simulation.output
    if not (job.said.sources and job.said.receivers and output and is_same(path, job.file(output))):
        return False
    found = (
        difference(theirs, ours, 0.02 * min(job.model.spacing), False)
        for theirs, ours in zip(shots, job.shots, strict=False)
    )
    odd = next(((number, words) for number, words in enumerate(found) if words), None)
    if odd:
        checks.warn(f"Shot {odd[0]} in {path} has {odd[1]} than the job. The data's own is used.")
    elif len(shots) != len(job.shots):
        lacks = " It is unfinished, or was made before the job changed." * (len(shots) < len(job.shots))
        checks.warn(f"{path} has {len(shots)} shots, and the job's geometry has {len(job.shots)}.{lacks}")
    return not odd and len(shots) == len(job.shots)
