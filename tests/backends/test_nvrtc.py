"""Every kernel that the planner can ask for compiles with the real NVRTC, and none spills in float32."""

import itertools
import random
from dataclasses import fields, replace

import numpy as np
import pytest

from benchmarks.default_runs import RUNS
from benchmarks.nvrtc import compiled
from benchmarks.sass import plain_loops, waits
from tests.support import ANY_GRID_ERROR, job_of, measured, slow
from tests.voids.test_voids_conservation import case_of
from wavegpu._backends.cuda import cuts, workspace
from wavegpu._backends.cuda.module import OPTIONS
from wavegpu._backends.cuda.variant import (
    EITHER_ANYWHERE,
    LAYERS_AT_THE_SIDES,
    ONLY_LAYERS,
    ONLY_PML,
    CudaVariant,
    most_lanes,
)
from wavegpu._equations.born_hooks import ACCELERATION, ACROSS, GRADIENT, STRAIN, VELOCITY, BornHooks
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS

pytestmark = pytest.mark.usefixtures("nvrtc")

SCALAR, SCALAR_RATE = ("Scalar", "Drift"), ("ScalarRate", "Drift")
ACOUSTIC, ELASTIC = ("AcousticVelocity", "AcousticPressure"), ("ElasticVelocity", "ElasticStress")
PSEUDO, AXIAL = ("PseudoVelocity", "PseudoPressure"), ("PseudoGradients", "AxialForce", "AxialVelocity", "PseudoFluxes")
# The halves, the law, and the passes between them.
LAWS = [
    *((halves, 0, ()) for halves in (SCALAR, SCALAR_RATE, ACOUSTIC, ELASTIC)),
    (("ElasticVelocity", "AlignedStress"), 1, ()),
    (("ElasticVelocity", "ShearStress"), 2, ("Strains", "TowardsNodes", "NormalStress", "FromNodes")),
    (PSEUDO, 1, AXIAL[-1:]),
    (PSEUDO, 2, AXIAL),
]
RADII = range(MAX_INLINE_RADIUS + 1)  # 0 is for the recursive and the Fourier operators


def linearised(variant):
    """Return the forward, the scattered and the adjoint run of a variant, with the ports of every parameter open."""
    axes, strains = range(variant.ndim), tuple(range(STRAIN, STRAIN + 9))
    if variant.halves == SCALAR:
        adjoint = BornHooks(integrated=strains[:2], imposed=1) if variant.mechanisms else BornHooks(saved=(VELOCITY,))
        each = BornHooks(saved=strains[:1]), BornHooks(injected=strains[:1]), adjoint
    else:
        forces = tuple(first + axis for first in (ACCELERATION, GRADIENT, ACROSS) for axis in range(3))
        offered = tuple(first + axis for first in (VELOCITY, GRADIENT, ACROSS) for axis in range(3))
        each = BornHooks(forces + strains), BornHooks((), forces + strains), BornHooks(offered, (), strains, len(axes))
    return [replace(variant, hooked=True, hooks=hooks) for hooks in each]


def every_variant():
    options = (LAWS, (2, 3), RADII, (True, False), ("float32", "float64"), (0, 1, 2), (0, 3, 6))
    for (halves, law, between), ndim, radius, staggered, dtype, rows, mechanisms in itertools.product(*options):
        scalar, solid = halves in (SCALAR, SCALAR_RATE), halves[0] == "ElasticVelocity"
        if (scalar and staggered) or (rows and not (radius and staggered)):
            continue
        absorbers = [ONLY_LAYERS] if rows == 2 or law else [ONLY_PML]
        absorbers += [ONLY_LAYERS, LAYERS_AT_THE_SIDES, EITHER_ANYWHERE] * bool(
            (solid or rows) and rows < 2 and not law
        )
        polarisations = [tuple(range(ndim))] + [(2,), (0, 1, 2)] * (solid and ndim == 2)
        for motions, kinds, wide in itertools.product(polarisations, absorbers, {False, ndim == 3}):
            plain = CudaVariant(halves, ndim, radius, staggered, dtype, rows, wide, mechanisms, motions, law, between)
            yield (plain := replace(plain, absorbers=kinds, in_place=not scalar, lanes=most_lanes(plain)))
            yield from linearised(plain) if halves != SCALAR_RATE else ()


def options_of(variant):
    """Return each option's name and value. The passes stand for the law, and the role for its ports."""
    hooks = variant.hooks
    role = "adjoint" if hooks.filtered else "scattered" if hooks.injected else "forward" if hooks.saved else "plain"
    implied = ("law", "between", "halves", "hooked", "hooks", "in_place", "lanes", "graded")
    names = [field.name for field in fields(variant) if field.name not in implied]
    return [
        ("passes", variant.kernels[:2] + variant.between),
        ("role", role),
        *((n, getattr(variant, n)) for n in names),
    ]


def pairs_of(variant):
    return set(itertools.combinations(options_of(variant), 2))


def covering(*pools):
    """Return few variants that between them have every pair of options that those of the pools have."""
    chosen = []
    for pool in pools:
        covered = set().union(*map(pairs_of, chosen))
        candidates = {variant: pairs_of(variant) - covered for variant in pool}
        while newly_covered := candidates.pop(best := max(candidates, key=lambda each: len(candidates[each]))):
            chosen.append(best)
            for pairs in candidates.values():
                pairs -= newly_covered
    return chosen


def name_of(variant):
    return "-".join("+".join(map(str, v)) if isinstance(v, tuple) else str(v) for _, v in options_of(variant))


EVERY = list(every_variant())
# A sample is enough to choose from, but has too few of the scalar equation's variants.
PAIRWISE = covering(random.Random(0).sample(EVERY, 1500), [each for each in EVERY if "Drift" in each.halves])
# Registers run short in 3-D, so there every law is compiled at each radius that "auto" can pick: plain and as the
# adjoint, under hills where it can be, and with attenuation.
DEMANDING = [
    variant
    for variant in EVERY
    if (variant.ndim, variant.dtype, variant.wide, variant.mechanisms) == (3, "float32", False, 3)
    and variant.radius >= 4
    and variant.rows == (0 if variant.halves == SCALAR else 2)
    and (not variant.hooked or variant.hooks.filtered)
]
QUICK = [
    CudaVariant(halves, 2, radius, halves != SCALAR, "float32", lanes=lanes)
    for halves in (SCALAR, ELASTIC)
    for radius, lanes in ((0, 4), (8, 1))  # one lane is for a periodic row of odd length
]


def check(variant, architecture):
    for kernel, used in compiled(variant, architecture).resources.items():
        assert used.shared_bytes <= 48 * 1024, kernel
        assert variant.dtype == "float64" or used.local_bytes == 0, f"{kernel} spills"


@pytest.mark.parametrize("variant", QUICK, ids=name_of)
def test_the_least_and_the_greatest_radius(variant):
    check(variant, 90)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("variant", PAIRWISE, ids=name_of)
def test_every_pair_of_options(variant):
    check(variant, 90)


@pytest.mark.slow
@pytest.mark.ci
def test_those_variants_have_every_pair():
    assert set().union(*map(pairs_of, PAIRWISE)) == set().union(*map(pairs_of, EVERY))


@pytest.mark.slow
@pytest.mark.parametrize("variant", DEMANDING, ids=name_of)
def test_every_law_at_every_radius(variant):
    check(variant, 90)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [70, 75, 80, 86, 89, 100, 120])
@pytest.mark.parametrize(
    ("name", "radius"), [("scalar 3-D", 4), ("elastic 2-D, level free surface", 4), ("elastic 3-D, hills", 8)]
)
def test_other_architectures(name, radius, architecture):
    check(replace(variant_of(name), radius=radius), architecture)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [80, 89, 120])
def test_inner_cells_under_hills_stay_in_registers(architecture):
    module = compiled(variant_of("elastic 3-D, hills"), architecture, [f"update<{half}>" for half in ELASTIC])
    assert not any(used.local_bytes for used in module.resources.values())


def variant_of(name):
    return CudaVariant.of(RUNS[name].prepared((40,) * RUNS[name].ndim, "numpy")[2])


@pytest.mark.parametrize(
    ("name", "instructions", "inside", "in_absorbers"),
    [
        ("scalar 3-D", 120, 1, 13),
        slow("elastic 2-D, level free surface", 400, 6, 15),
        slow("elastic 3-D, level free surface", 700, 8, 15),
        slow("elastic 3-D, hills", 1400, 12, 24),
        slow("elastic 3-D, hills, adjoint", 1400, 18, 28),
    ],
)
def test_what_a_cell_costs(name, instructions, inside, in_absorbers):
    """The waits are those of a thread, which has several cells. With a branch for each absorber there are up to 160."""
    variant = variant_of(name)
    kernels = [variant.instance(kernel) for kernel in variant.kernels if kernel != "Drift"]
    module = compiled(variant, 90, kernels)
    passes = [plain_loops(module, variant, kernel) for kernel in kernels]
    assert measured(sum(len(inner) for inner, _ in passes) / variant.lanes) <= instructions
    assert measured(sum(waits(inner) for inner, _ in passes)) <= inside
    assert measured(sum(waits(absorbing) for _, absorbing in passes)) <= in_absorbers
    for inner, _ in passes:  # so there is no division either, which would be a call
        assert not any("CALL" in line or "BAR" in line for line in inner)


def test_waits_are_counted_as_a_thread_meets_them():
    together = ["LDG.E R1, desc[UR4][R8.64]", "LDG.E R2, desc[UR4][R10.64]", "FADD R3, R1, R2", "STG.E [R8.64], R3"]
    in_turn = [
        "LDG.E.64 R2, [R8.64]",
        "@P0 LDG.E R4, [R2.64]",
        "FMUL R5, R4, R4",
        "LDG.E R6, [R8.64]",
        "STG.E [R8], R6",
    ]
    assert (waits(together), waits(in_turn)) == (1, 3)


@pytest.mark.parametrize(("dtype", "ndim"), [("float32", 3), slow("float64", 2)])
def test_the_kernel_for_ghost_rows_compiles(dtype, ndim):
    from cupy.cuda.compiler import compile_using_nvrtc

    binary, _ = compile_using_nvrtc(cuts.source(np.dtype(dtype), ndim), OPTIONS, arch="90")
    assert b"cross_cuts" in binary


def test_the_sparse_product_compiles():
    from cupy.cuda.compiler import compile_using_nvrtc

    binary, _ = compile_using_nvrtc(workspace.product_source(np.dtype("float32")), OPTIONS, arch="90")
    assert b"sparse_product" in binary


@pytest.mark.slow
@pytest.mark.parametrize("variant", [each for each in PAIRWISE if each.radius and each.ndim == 2][::6], ids=name_of)
def test_graded_rows_compile(variant):
    check(replace(variant, graded=True), 90)


@ANY_GRID_ERROR
@pytest.mark.parametrize(
    "name",
    [
        "flooded",
        *map(slow, ("sh", "pseudo tti", "block of hills", "flooded tti", "3-D viscoelastic hills", "3-D flooded")),
    ],
)
def test_the_stencils_beside_walls_compile(name):
    case = case_of(name, dtype="float32")
    variant = CudaVariant.of(job_of(case.model(), case.shot, 0.1, **case.options, backend="numpy").scheme)
    assert variant.walls
    check(variant, 90)
