"""From a job's section [migration] or [inversion] to the arguments of `migrate` or `invert`."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from wavegpu._basics import checks
from wavegpu._basics.files import require_not_an_input
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import BASICS
from wavegpu._io import results
from wavegpu._io.formats import reading
from wavegpu._job.data import read_data
from wavegpu._job.job import JobFile
from wavegpu._job.schema import ImagingSection, InversionSection, MigrationSection
from wavegpu._problem.plan_bounds import frozen_cells

SIMULATION_ONLY_KEYS = ("snapshots", "snapshot_fields", "energy", "sample_interval")


def output_of(job: JobFile, section: MigrationSection | InversionSection) -> Path:
    """Return the path of the image or of the inversion's folder. It may not take the place of an input or the data."""
    output = job.file(section.output)
    inputs = [*job.inputs(), *results.files_of(_data_path(job, section))]
    require_not_an_input(output, inputs)
    if output.is_dir():
        for path in output.iterdir():
            require_not_an_input(path, inputs)
    return output


def arguments_of(job: JobFile, section_name: Literal["migration", "inversion"]) -> dict[str, Any]:
    """Return the model, the shots, the data and the keywords for `migrate` or `invert`, by name."""
    section: ImagingSection = getattr(job.sections, section_name)
    model = job.model
    path = _data_path(job, section)
    _ = job.wavelet  # read here, so that an error in it is not blamed on this section
    keywords = {key: value for key, value in job.options.items() if key not in SIMULATION_ONLY_KEYS}
    with job.within(section_name):
        results.require_finished(path)
        if not path.exists() and section.data is None:
            raise ValueError(f"There are no data: {path} does not exist. Use `wavegpu run` first, or set data.")
        if section.smooth:
            model = _smooth_model(model, checks.positive("smooth", section.smooth))
        data = read_data(job, path, section.sample_interval)
        keywords |= section.entries(without=["output", "data", "smooth", "sample_interval"])
        if "fixed" in keywords:
            keywords["fixed"] = _fixed_keyword(job, keywords["fixed"])
    return {
        "model": model,
        "shots": data.shots,
        "data": data.gathers,
        "sample_interval": data.sample_interval,
        **keywords,
    }


def _data_path(job: JobFile, section: ImagingSection) -> Path:
    return job.file(section.data or job.required("output"))


def _smooth_model(model: wg.Model, width: float) -> wg.Model:
    """Return the model with its slownesses and its density smoothed by a Gaussian that is `width` metres wide.

    A vacuum stays as it is. So do the air and the fluids of an elastic model, which then keeps its horizons. Any other
    model loses them.
    """
    if model.stiffness:
        raise ValueError("smooth does not take a model that is given by its stiffness.")
    is_elastic = model.vs is not None
    if is_elastic:
        changes = ~frozen_cells(model, "vs")
    elif model.topography is None:
        changes = ~frozen_cells(model, "vp")
    else:
        changes = np.ones(model.shape, bool)
    width_in_cells = [width / spacing for spacing in model.spacing]

    def local_mean(values: Array) -> Array:
        """Return the mean over the nearby cells that change, and 1 in the cells that do not."""
        total = gaussian_filter(values * changes, width_in_cells, mode="nearest")
        weight = gaussian_filter(changes.astype(values.dtype), width_in_cells, mode="nearest")
        return np.where(changes, total / np.where(changes, weight, 1), 1)

    arrays = {}
    for name, values in model._arrays.items():
        if name == "rho":
            arrays[name] = np.where(changes, local_mean(values), values)
        elif name in BASICS:
            slowness = 1 / np.where(changes, values, 1)
            arrays[name] = np.where(changes, 1 / local_mean(slowness), values)
    if not is_elastic or changes.all():
        model = model._replace_unchecked(horizons=())
    return model._replace_arrays(arrays)


def _fixed_keyword(job: JobFile, value: str | bool) -> Any:
    """Return the `fixed` of `invert` for the job's, which is true or "water", false or "none", or a .npy file."""
    if isinstance(value, bool):
        return "water" if value else None
    choice = value.strip().lower()
    if choice == "water":
        return "water"
    if choice == "none":
        return None
    with reading(job.file(value)) as path:
        return np.load(path, allow_pickle=False)
