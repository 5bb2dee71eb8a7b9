"""Small rough models with a tunnel, a cliff or free sides."""

from dataclasses import dataclass, replace

import numpy as np

import wavegpu as wg
from tests.imaging.cases import VALUES, Case
from tests.tiers.meshes import at_random, tiered_case

ALL_FREE = wg.Boundary(top="free", sides="free", bottom="free")


@dataclass(frozen=True)
class VoidCase(Case):
    """An imaging `Case` whose changes leave its cavity as it is."""

    is_void: np.ndarray

    def change(self, name, seed=0):
        change = super().change(name, seed)
        return change if name == "wavelet" else change * ~self.is_void


def void_case(physics, ground, walls, shape=(34, 29), tiers=False, **options):
    """Return a case with `walls`: those of a "tunnel", a "deep" or a "flooded" one, a "cliff" or a "block"."""
    case = tiered_case(physics, ground, shape, **options) if tiers else Case.of(physics, ground, shape, **options)
    z, *across = 10.0 * np.indices(shape)
    arrays, surfaces, options = dict(case.arrays), dict(case.surfaces), case.options | {"spacing": 11.0}
    is_void = np.zeros(shape, bool)
    if walls in ("tunnel", "deep", "flooded"):
        depth, x = {"tunnel": (75, 140), "deep": (280, 140), "flooded": (90, 175)}[walls]
        is_void = np.hypot(across[-1] - x - 0.2 * across[0] * (len(shape) == 3), z - depth) < 33
        for name in {"vp", "vs", "rho", "qp"} & {*arrays}:
            filling = VALUES[name][2] if walls == "flooded" or name == "qp" else 0
            arrays[name] = np.where(is_void, filling, arrays[name])
    if walls == "cliff":
        surfaces["topography"] = surfaces.get("topography", 0) + 90.0 * (across[-1][0] > 125 + across[0][0] / 9)
    if walls == "block":
        options["boundary"] = ALL_FREE
    case = VoidCase(arrays, surfaces, case.shot, options, is_void)
    return (
        replace(case, options=options | {"spacing": at_random(case.model(), case.shot, 0, **options)})
        if tiers
        else case
    )
