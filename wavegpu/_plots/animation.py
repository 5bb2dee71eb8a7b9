"""Snapshots as a film."""

from pathlib import Path

import numpy as np
from matplotlib import animation

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike, atomic_write
from wavegpu._plots.figures import Section, clip_level, colour_bar, labelled, row_of, time_label
from wavegpu._running.result import Result

WRITERS = {".gif": "pillow", ".mp4": "ffmpeg"}


def animate(result: Result, path: PathLike, component: str | None, fps: int) -> None:
    if not len(result.snapshot_times):
        raise ValueError("There are no snapshots to animate. Run with snapshots=, such as np.arange(0, 2, 0.05).")
    component = checks.choice("component", component or next(iter(result.snapshots)), result.snapshots)
    kind = WRITERS[checks.choice("The suffix of path", Path(path).suffix.lower(), WRITERS)]
    if not animation.writers.is_available(kind):
        raise ValueError(f"Writing {path} needs ffmpeg, which is not installed. Install it, or write a .gif.")
    writer = animation.writers[kind](fps=checks.whole_number("fps", fps))

    frames, order = result.snapshots[component], np.argsort(result.snapshot_times)
    levels = [clip_level(frames[index], 99.5) for index in order[:: max(1, len(order) // 9)]]
    level = sorted(levels)[len(levels) // 2]
    sections = Section.through(result.model, result.shot.sources[0])
    figure, panels = row_of(sections, path)
    images = [s.wavefield(axes, frames[0], "", level) for s, axes in zip(sections, panels, strict=True)]
    colour_bar(panels[-1], images[-1], labelled(component))
    with atomic_write(path) as temporary, writer.saving(figure, temporary, 90):
        for index in order:
            for section, axes, image in zip(sections, panels, images, strict=True):
                image.set_data(section.cut(frames[index]))
                axes.set_title(time_label(result.snapshot_times[index]) + section.where)
            writer.grab_frame()
            figure.set_layout_engine("none")  # the first frame's layout holds for all
