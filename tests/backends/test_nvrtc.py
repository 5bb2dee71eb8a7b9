"""Every kernel that the planner can ask for compiles with the real NVRTC."""

from itertools import product

import pytest

from benchmarks.nvrtc import compiled
from tests.support import slow
from wavegpu._backends.sources import Variant
from wavegpu._discretisation.scheme import MAX_INLINE_RADIUS

SYSTEMS = [("AcousticVelocity", "AcousticPressure"), ("ElasticVelocity", "ElasticStress")]
SCALARS = [(kernel, "Drift") for kernel in ("Scalar", "ScalarRate", "ScalarAdjoint")]
EQUATIONS = [*product(SCALARS, [False]), *product(SYSTEMS, (True, False))]
VARIANTS = [
    Variant(halves, ndim, radius, staggered, dtype)
    for halves, staggered in EQUATIONS
    for ndim in (2, 3)
    for radius in range(MAX_INLINE_RADIUS + 1)
    for dtype in ("float32", "float64")
]
FITTED = [
    Variant(halves, ndim, radius, True, dtype, rows)
    for halves, ndim, rows in product(SYSTEMS, (2, 3), (1, 2))
    for radius, dtype in (*product((1, 4, 5, 6, 7, MAX_INLINE_RADIUS), ["float32"]), (4, "float64"))
]
# The most demanding of each kind. The rest are marked slow for their number, and CI runs them too.
COVERING = [
    v for v in VARIANTS if v.dtype == "float32" and v.radius in (0, MAX_INLINE_RADIUS) and v.halves[0] != "ScalarRate"
]
COVERING = [v for v in COVERING if v.staggered or v.halves in SCALARS]
COVERING += [Variant(SYSTEMS[1], 3, MAX_INLINE_RADIUS, True, "float32", 2)]


def check(variant, architecture):
    for kernel, used in compiled(variant, architecture).resources.items():
        assert used.shared_bytes <= 48 * 1024, kernel
        assert variant.dtype == "float64" or used.local_bytes == 0, f"{kernel} spills"


@pytest.mark.parametrize("variant", [v if v in COVERING else slow(v) for v in VARIANTS + FITTED], ids=str)
def test_every_variant_for_sm_80(cuda, variant):
    check(variant, 80)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [70, 75, 86, 89, 90, 100, 120])
@pytest.mark.parametrize("variant", COVERING, ids=str)
def test_other_architectures(cuda, variant, architecture):
    check(variant, architecture)
