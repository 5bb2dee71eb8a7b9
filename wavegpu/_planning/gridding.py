"""Choosing the solver's grid."""

import math

from wavegpu import _checks
from wavegpu._boundaries.description import Absorber
from wavegpu._grid import Axis, Grid
from wavegpu._model import Model
from wavegpu._planning.fitting import AUTO_POINTS
from wavegpu._planning.settings import Settings

# spacing="auto" takes this many points per shortest wavelength. The operators would allow fewer, but the
# grid must also hold the model's detail up to twice the waves' wavenumber, which is what reflects them.
AUTO_SAMPLING = 4.3


def choose_grid(model: Model, settings: Settings, shortest_wavelength: float) -> Grid:
    lengths = [h * (n - 1) for h, n in zip(model.spacing, model.shape, strict=True)]
    if settings.spacing is None:
        spacing = model.spacing
    elif isinstance(settings.spacing, str):
        wanted = [min(shortest_wavelength / AUTO_SAMPLING, length / (AUTO_POINTS[-1] - 1)) for length in lengths]
        # The model's own grid needs no resampling, so it is kept if it is nearly right.
        spacing = tuple(own if 0.9 * h <= own <= 1.08 * h else h for own, h in zip(model.spacing, wanted, strict=True))
    else:
        spacing = tuple(
            _checks.positive("spacing", h) for h in _checks.per_axis("spacing", settings.spacing, model.ndim)
        )

    axes = []
    for a, (h, length) in enumerate(zip(spacing, lengths, strict=True)):
        ends = settings.boundary._ends(a)
        cells = max(1, math.ceil(length / h - 1e-6))
        if not isinstance(ends[1], Absorber) and not math.isclose(cells * h, length):
            h = length / cells  # a wall must stay where it is
        axes.append(Axis(cells + 1, h, model.origin[a], ends))
    return tuple(axes)
