"""Small rough models with a lens in them, which the grid does not follow."""

from dataclasses import replace

import numpy as np

from tests.imaging.cases import Case
from tests.support import job_of
from tests.tiers.meshes import at_random, tiered_case

LENS = {"vp": 0.7, "vs": 0.55, "rho": 0.75, "qp": 0.7, "qs": 0.6}  # its properties over those of its host


def lens_case(physics, ground, shape=(24, 29), spacing=11.0, tiers=False, level=False, **options):
    """Return an imaging `Case` with a dipping lens around its second source, or with a bed that is `level`."""
    case = tiered_case(physics, ground, shape, **options) if tiers else Case.of(physics, ground, shape, **options)
    z, *across = 10.0 * np.indices(shape)
    along, down = across[-1] - 110, z - (215 if tiers else 145)
    inside = ((down - 0.3 * along) / 35) ** 2 + (along / 90) ** 2 + ((across[0] - 90) / 200) ** 2 < 1
    inside = np.abs(down) < 15 if level else inside
    arrays = {name: values * np.where(inside, LENS.get(name, 1), 1) for name, values in case.arrays.items()}
    case = replace(case, arrays=arrays, options=case.options | {"spacing": spacing, "surfaces": "given"})
    if tiers:
        case.options["spacing"] = at_random(case.model(), case.shot, 0, **case.options)
    assert job_of(case.model(), case.shot, 0.1, **case.options).scheme.discretisation.resampler.cells
    return case
