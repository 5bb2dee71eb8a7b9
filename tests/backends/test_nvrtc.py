"""Every kernel that the planner can ask for compiles with the real NVRTC."""

from dataclasses import replace
from itertools import product

import pytest

from benchmarks.nvrtc import compiled
from benchmarks.sass import inner_loop
from tests.support import measured, slow
from wavegpu._backends.sources import Variant
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS

SYSTEMS = [("AcousticVelocity", "AcousticPressure"), ("ElasticVelocity", "ElasticStress")]
SCALARS = [(kernel, "Drift") for kernel in ("Scalar", "ScalarRate")]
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
WIDE = [
    Variant(halves, 3, r, halves in SYSTEMS, "float32", wide=True)
    for halves in (SCALARS[0], SYSTEMS[1])
    for r in (4, 8)
]
TOWARDS = ("Strains", "TowardsNodes", "NormalStress", "FromNodes")
PSEUDO, AXIAL = ("PseudoVelocity", "PseudoPressure"), ("PseudoGradients", "AxialForce", "AxialVelocity", "PseudoFluxes")
LAWS = [
    *((halves, 0, ()) for halves in (*SCALARS, *SYSTEMS)),
    (("ElasticVelocity", "AlignedStress"), 1, ()),
    (("ElasticVelocity", "ShearStress"), 2, TOWARDS),
    (PSEUDO, 1, AXIAL[-1:]),
    (PSEUDO, 2, AXIAL),
]
MEDIA = [
    Variant(halves, ndim, radius, halves not in SCALARS, "float32", rows, False, mechanisms, motions, law, between)
    for (halves, law, between), ndim, rows in product(LAWS, (2, 3), (0, 2))
    for radius, mechanisms in ((4, 0), (4, 3), (4, 6), (8, 6), (0, 6))
    for motions in [(), *[(2,), (0, 1, 2)] * (ndim == 2 and radius != 4 and halves[0] == "ElasticVelocity")]
    if (law or mechanisms) and not (rows and (halves in SCALARS or not radius))
]
# Those of a gradient.
PORTED = [
    replace(v, ported=True)
    for v in (*VARIANTS, *MEDIA)
    if v.dtype == "float32" and v.radius in (4, MAX_INLINE_RADIUS) and v.halves[0] != "ScalarRate"
    if (v.staggered or v.halves in SCALARS) and (v.radius, v.mechanisms) not in ((4, 6), (4, 0) if v.law else ())
    if not v.motions
]
# The most demanding of each kind.
COVERING = [
    v for v in VARIANTS if v.dtype == "float32" and v.radius in (0, MAX_INLINE_RADIUS) and v.halves[0] != "ScalarRate"
]
COVERING = [v for v in COVERING if v.staggered or v.halves in SCALARS]
COVERING += [Variant(SYSTEMS[1], 3, MAX_INLINE_RADIUS, True, "float32", 2)]
QUICK = [v for v in COVERING if v.ndim == 2]  # the rest are marked slow for their number, and CI runs them too


def check(variant, architecture):
    for kernel, used in compiled(variant, architecture).resources.items():
        assert used.shared_bytes <= 48 * 1024, kernel
        assert variant.dtype == "float64" or used.local_bytes == 0, f"{kernel} spills"


@pytest.mark.parametrize(
    "variant", [v if v in QUICK else slow(v) for v in VARIANTS + FITTED + WIDE + MEDIA + PORTED], ids=str
)
def test_every_variant_for_sm_80(cuda, variant):
    check(variant, 80)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [70, 75, 86, 89, 90, 100, 120])
@pytest.mark.parametrize("variant", COVERING, ids=str)
def test_other_architectures(cuda, variant, architecture):
    check(variant, architecture)


@pytest.mark.parametrize(
    ("halves", "ndim", "instructions", "registers"),
    [(SCALARS[0], 3, 120, 48), (SYSTEMS[1], 3, 700, 80), (SYSTEMS[1], 2, 400, 80)],
    ids=["scalar 3-D", "elastic 3-D", "elastic 2-D"],
)
def test_what_an_inner_cell_costs(cuda, halves, ndim, instructions, registers):
    kernels = [f"stream<{half}>" for half in halves if half != "Drift"]
    module = compiled(Variant(halves, ndim, 4, halves in SYSTEMS, "float32"), 80, kernels)
    loops = [inner_loop(module, kernel) for kernel in kernels]
    assert measured(sum(map(len, loops))) <= instructions
    assert all(used.registers <= registers and not used.local_bytes for used in module.resources.values())
    for loop in loops:  # no jump but those that end a round; and so no division, which would be a call
        assert not any("BRA" in line or "CALL" in line for line in loop[:-2])
        assert sum("BAR" in line for line in loop) == 2
