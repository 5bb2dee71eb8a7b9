"""`wavegpu plot`: a figure of whatever a file holds."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import wavegpu as wg
from wavegpu._basics import checks
from wavegpu._basics.files import require_not_an_input, require_writable
from wavegpu._cli import jobs
from wavegpu._cli.options import Overwrite
from wavegpu._io.formats import by_suffix, reading
from wavegpu._io.results import files_of


def plot(
    file: Annotated[Path, typer.Argument(help="A result, survey or image, a file of traces, or a job.")],
    output: Annotated[Path | None, typer.Option(help="By default FILE with .png. A .gif or .mp4 is a film.")] = None,
    shot: Annotated[int, typer.Option(min=0, help="Which shot, counted from 0.")] = 0,
    component: Annotated[str | None, typer.Option(help="Such as pressure or vz.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a gather, a result, an image or a job's geometry."""
    from wavegpu._plots import figures  # Matplotlib is slow to import

    if not file.is_dir():
        with reading(file):  # refuses a file that is missing or cannot be read
            pass
    target = output or file.resolve().with_suffix(".png")
    job = jobs.load(file) if file.suffix.lower() == ".toml" else None
    require_not_an_input(target, job.inputs() if job else files_of(file))
    require_writable(target, overwrite)
    if job:
        figures.plot_model(job.model, job.shots, target)
    elif by_suffix(file) == "npy":
        _plot_npy(file, target)
    elif file.is_dir():
        _plot_result(file, shot, component, target)
    elif by_suffix(file) == "hdf5":
        _plot_hdf5(file, shot, component, target)
    else:
        _plot_traces(file, shot, component, target)
    print(f"Wrote {target}")


def _plot_npy(file: Path, target: Path) -> None:
    from wavegpu._io import arrays
    from wavegpu._plots import figures

    with reading(file):
        values = arrays.read_npy(file)
        if values.ndim != 2:
            raise ValueError(f"It has shape {values.shape}, and only a 2-D array can be drawn without its grid.")
    figures.plot_array(values, file.name, target)


def _plot_hdf5(file: Path, shot: int, component: str | None, target: Path) -> None:
    """Draw the image in one of wavegpu's HDF5 files, or else one of its shots."""
    from wavegpu._io import hdf5
    from wavegpu._plots import figures

    with hdf5.open_file(file) as contents:
        image = hdf5.read_array(contents, "image")
        numbers = hdf5.shot_numbers(contents)
        model = None if image is None else hdf5.read_model(contents)
    if image is not None and model is not None:
        figures.plot_image(model, image, target)
        return
    if len(numbers) == 1 and shot == 0:  # a file from a survey's folder holds its one shot under that shot's number
        shot = numbers[0]
    _plot_result(file, shot, component, target)


def _plot_result(path: Path, shot: int, component: str | None, target: Path) -> None:
    result = wg.load_result(path, shot)
    if target.suffix.lower() in (".gif", ".mp4"):
        result.animate(target, component=component)
    else:
        result.plot(target, component=component)


def _plot_traces(file: Path, shot: int, component: str | None, target: Path) -> None:
    """Draw one component of one gather in a file of traces, such as SEG-Y. A file without gathers is drawn whole."""
    from wavegpu._io.traces import open_traces
    from wavegpu._plots import figures

    traces = open_traces(file)
    trace_count = traces.data.shape[0]
    gathers = traces._gather_rows()
    is_a_section = 2 * len(gathers) > trace_count  # most traces have a source to themselves
    if is_a_section or not gathers:
        gathers = [np.arange(trace_count)]
    if shot >= len(gathers):
        raise ValueError(f"--shot {shot} is not in {file}, whose shots run from 0 to {len(gathers) - 1}.")
    gather = gathers[shot]
    names = traces.component[gather]
    component = checks.choice("--component", component or names[0], dict.fromkeys(names.tolist()))
    rows = gather[names == component]
    block = traces.data[gather[0] : gather[-1] + 1]  # the file is read in one slice
    values = np.nan_to_num(block[rows - gather[0]])
    title = f"{file.name}, shot {shot}"

    positions = {axis: np.nan_to_num(getattr(traces, f"receiver_{axis}")[rows]) for axis in "xyz"}
    has_positions = np.ptp(list(positions.values()), axis=1).any()
    if traces.sample_interval is None or not has_positions:
        figures.plot_array(values.T, title if len(gathers) > 1 else file.name, target)
        return
    time = traces.start + traces.sample_interval * np.arange(values.shape[1])
    receivers = wg.Receivers(x=positions["x"], y=positions["y"], z=positions["z"])
    figure = figures.new_figure(target, figsize=(8, 6.5))
    axes = figure.subplots()
    figures.draw_gather(axes, values, time, figures.label_with_unit(component), receivers)
    axes.set_title(title, parse_math=False)
    figures.finish_figure(figure, target)
