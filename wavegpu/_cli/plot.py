"""wavegpu plot"""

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
    from wavegpu._io import arrays, hdf5
    from wavegpu._plots import figures

    if not file.is_dir():
        with reading(file):
            pass
    target, job = (
        output or file.resolve().with_suffix(".png"),
        jobs.load(file) if file.suffix.lower() == ".toml" else None,
    )
    require_not_an_input(target, job.inputs() if job else files_of(file))
    require_writable(target, overwrite)
    if job:
        figures.plot_model(job.model, job.shots, target)
    elif by_suffix(file) == "npy":
        with reading(file):
            values = arrays.read_npy(file)
            if values.ndim != 2:
                raise ValueError(f"It has shape {values.shape}, and only a 2-D array can be drawn without its grid.")
        figures.plot_array(values, file.name, target)
    elif file.is_dir() or by_suffix(file) == "hdf5":
        image = None
        if file.is_file():
            with hdf5.open_file(file) as opened:
                image, numbers = hdf5.read_array(opened, "image"), hdf5.shot_numbers(opened)
                model = None if image is None else hdf5.read_model(opened)
            shot = numbers[0] if len(numbers) == 1 and not shot else shot
        if image is not None and model is not None:
            figures.plot_image(model, image, target)
        elif target.suffix.lower() in (".gif", ".mp4"):
            wg.load_result(file, shot).animate(target, component=component)
        else:
            wg.load_result(file, shot).plot(target, component=component)
    else:
        _plot_traces(file, shot, component, target)
    print(f"Wrote {output or target}")


def _plot_traces(file: Path, shot: int, component: str | None, target: Path) -> None:
    from wavegpu._io.traces import open_traces
    from wavegpu._plots import figures

    traces = open_traces(file)
    gathers = traces._gather_rows()
    if 2 * len(gathers) > traces.data.shape[0]:  # a section, in which each trace has a source of its own
        gathers = []
    gathers = gathers or [np.arange(traces.data.shape[0])]
    if shot >= len(gathers):
        raise ValueError(f"--shot {shot} is not in {file}, whose shots run from 0 to {len(gathers) - 1}.")
    rows, names = gathers[shot], traces.component[gathers[shot]]
    component = checks.choice("--component", component or names[0], dict.fromkeys(names.tolist()))
    values, title = (
        np.nan_to_num(traces.data[rows[0] : rows[-1] + 1][rows[names == component] - rows[0]]),
        f"{file.name}, shot {shot}",
    )
    places = {axis: np.nan_to_num(getattr(traces, f"receiver_{axis}")[rows][names == component]) for axis in "xyz"}
    if traces.sample_interval is None or not np.ptp(list(places.values()), axis=1).any():
        figures.plot_array(values.T, title if len(gathers) > 1 else file.name, target)
        return
    figure = figures.new_figure(target, figsize=(8, 6.5))
    axes, time = figure.subplots(), traces.start + traces.sample_interval * np.arange(values.shape[1])
    figures.draw_gather(
        axes,
        values,
        time,
        figures.label_with_unit(component),
        wg.Receivers(x=places["x"], y=places["y"], z=places["z"]),
    )
    axes.set_title(title, parse_math=False)
    figures.finish_figure(figure, target)
