"""Snapshots as a film."""

from pathlib import Path

import numpy as np
from matplotlib import animation

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike, atomic_write
from wavegpu._plots.figures import clip_level, colour_bar, figure_for_slices, label_with_unit
from wavegpu._plots.model_slice import ModelSlice
from wavegpu._plots.units import time_label
from wavegpu._running.result import Result

WRITERS = {".gif": "pillow", ".mp4": "ffmpeg"}


def animate(result: Result, path: PathLike, component: str | None, fps: int) -> None:
    """Write the snapshots of a component, by default the first, as a .gif or an .mp4 at `fps` frames a second."""
    if len(result.snapshot_times) == 0:
        raise ValueError("There are no snapshots to animate. Run with snapshots=, such as np.arange(0, 2, 0.05).")
    component = checks.choice("component", component or next(iter(result.snapshots)), result.snapshots)
    writer_name = WRITERS[checks.choice("The suffix of path", Path(path).suffix.lower(), WRITERS)]
    if not animation.writers.is_available(writer_name):
        raise ValueError(f"Writing {path} needs ffmpeg, which is not installed. Install it, or write a .gif.")
    writer = animation.writers[writer_name](fps=checks.whole_number("fps", fps))

    snapshots = result.snapshots[component]
    in_time_order = np.argsort(result.snapshot_times)
    # All frames share one colour scale: the median of those that nine or more of them would have by themselves.
    sampled = in_time_order[:: max(1, len(in_time_order) // 9)]
    clips = sorted(clip_level(snapshots[index], 99.5) for index in sampled)
    clip = clips[len(clips) // 2]

    slices = ModelSlice.through(result.model, result.shot.sources[0])
    figure, panels = figure_for_slices(slices, path)
    images = [plane.draw_wavefield(axes, snapshots[0], "", clip) for plane, axes in zip(slices, panels, strict=True)]
    colour_bar(panels[-1], images[-1], label_with_unit(component))
    with atomic_write(path) as temporary, writer.saving(figure, temporary, dpi=90):
        for index in in_time_order:
            for plane, axes, image in zip(slices, panels, images, strict=True):
                image.set_data(plane.cut(snapshots[index]))
                axes.set_title(time_label(result.snapshot_times[index]) + plane.title_suffix)
            writer.grab_frame()
            figure.set_layout_engine("none")  # the first frame's layout holds for all
