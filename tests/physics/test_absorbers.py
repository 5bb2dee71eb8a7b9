"""Absorbers never grow, and reflect little at any sampling and angle."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests import model_grid
from tests.physics.stacks import (
    BASALT,
    CLAY,
    COAL,
    CONCRETE,
    MOTION,
    ROCK,
    SALT,
    SAND,
    SHALE,
    STEEL,
    WATER,
    against_exact,
    flat,
    growth,
    shoot,
    stack,
    with_warnings,
    worst_misfit,
)
from tests.support import FREE, RIGID, measured, slow
from wavegpu._discretisation import edges
from wavegpu._numerics.integrators import INTEGRATORS

UNSTRETCHED_MIRROR = {"surfaces": "image", "stretch": None}


def clay_on_rock():
    return flat(stack(CLAY, 9, ROCK), 2, 60, 200), shoot("force_z", 7, (60, 0), [30, 100, 160], 0, MOTION)


def coal_interface():
    return flat(stack(BASALT, 9.5, COAL, 15.5, BASALT), 1, 31, 60), shoot("force_z", 40, (20, 12), [10, 50], 13, MOTION)


def pavement():
    model = flat(stack(CONCRETE, 0.34, (400, 180, 1800)), 0.04, 1.6, 2.4)
    return model, shoot("force_z", 300, (0.8, 0), [0.4, 2], 0, MOTION)


def plate_in_water():
    model = flat(stack(WATER, 0.0095, STEEL, 0.0295, WATER), 0.001, 0.05, 0.06)
    return model, shoot("force_z", 2e4, (0.02, 0.012), [0.01, 0.05], 0.013, MOTION)


def rough_solid():
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(60, 80)), 1)
    vs = 1200 * np.exp(0.5 * noise / noise.std())
    return wg.Model(2 * vs, 5, vs=vs, rho=2200), shoot("force_z", 5, (200, 150), [50, 350], 100, MOTION)


def slab():
    return flat(stack(SHALE), 5, 100, 200), shoot("force_z", 10, (60, 30), [10, 150], 70, MOTION)


def all_round(edge, top=None):
    return wg.Boundary(top=top or edge, sides=edge, bottom=edge)


@pytest.mark.parametrize(
    ("problem", "duration", "options"),
    [
        (clay_on_rock, 4.0, {"boundary": FREE, **UNSTRETCHED_MIRROR}),
        (plate_in_water, 0.003, {}),
        (slab, 6.0, {"boundary": wg.Boundary(top="free", bottom="rigid"), **UNSTRETCHED_MIRROR}),
        slow(clay_on_rock, 4.0, {"boundary": FREE}),
        slow(clay_on_rock, 4.0, {"boundary": all_round(wg.PML(40), "free")}),
        slow(clay_on_rock, 4.0, {"boundary": all_round(wg.PML(6), "free"), **UNSTRETCHED_MIRROR}),
        slow(coal_interface, 3.0, {}),
        slow(coal_interface, 1.0, {"integrator": "symplectic3"}),
        slow(coal_interface, 1.0, {"integrator": "rk4"}),
        slow(coal_interface, 1.0, {"staggered": False}),
        slow(coal_interface, 1.0, {"operator": "recursive-3-1"}),
        slow(pavement, 0.16, {"boundary": FREE}),
        slow(rough_solid, 12.0, {}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_guided_waves_die_away(problem, duration, options):
    result, warned = with_warnings(model_grid.simulate, *problem(), duration, **options)
    assert measured(growth(result)) <= 1.5
    assert "grows" not in warned
    assert "sides stable layer" in str(result.plan)


def test_a_super_grid_layer_holds_at_the_largest_step():
    limit = with_warnings(model_grid.plan, *coal_interface(), 0.4)[0].stability_limit
    assert growth(with_warnings(model_grid.simulate, *coal_interface(), 0.4, dt=0.9999 * limit)[0]) <= 1.5


@pytest.mark.parametrize("integrator", INTEGRATORS.values(), ids=INTEGRATORS)
def test_an_integrator_carries_the_dissipation_that_its_table_says(integrator):
    angle = np.linspace(0, integrator.stability_limit, 200)[:-1, None]
    dissipation = (
        integrator.max_dissipation * (1 - (angle / integrator.stability_limit) ** 2) * np.linspace(0, 0.999, 20)
    )
    copies = [np.eye(2)[:, :, None, None] + 0 * dissipation for _ in range(3)]
    for substep in integrator.substeps:
        velocity, stress = copies[substep.read]
        rate = angle * velocity if substep.half else -angle * stress - dissipation * velocity
        copies[substep.write][substep.half] = copies[0][substep.half] + substep.length * rate
    assert np.abs(np.linalg.eigvals(copies[0].transpose(2, 3, 0, 1))).max() <= 1 + 1e-9


@pytest.mark.parametrize("records", [(0.6, 1.5), slow((0.6, 8.0))], ids=str)
def test_first_arrivals_do_not_depend_on_the_length_of_the_record(records):
    short, long = (
        with_warnings(model_grid.simulate, *clay_on_rock(), duration, boundary=FREE)[0] for duration in records
    )
    assert measured(worst_misfit({c: long.traces[c][:, : len(short.time)] for c in MOTION}, short.traces)) <= 0.001


@pytest.mark.parametrize("layers", [stack(SHALE), stack(WATER, 52.5, SALT)], ids=["solid", "fluids"])
def test_fluids_and_uniform_solids_keep_the_pml(layers):
    plan, _ = with_warnings(
        model_grid.plan, flat(layers, 5, 150, 200), shoot("explosion", 10, (50, 20), 150, 20), 0.5, boundary=FREE
    )
    assert "sides PML" in str(plan) and "stable" not in str(plan)


def test_a_field_that_grows_says_so(monkeypatch):
    monkeypatch.setattr(edges, "with_super_grid_layers", lambda grid, *_, **__: grid)
    model, shot = flat(stack(SHALE), 5, 100, 100), shoot("force_z", 10, (60, 30), 10, 70, MOTION)
    result, warned = with_warnings(
        model_grid.simulate, model, shot, 1.2, boundary=wg.Boundary(top="free", bottom="rigid"), **UNSTRETCHED_MIRROR
    )
    assert growth(result) > 10
    assert "The field grows after the sources end" in warned


@pytest.mark.parametrize("arrays", [{}, {"rho": 2000}], ids=["scalar", "acoustic"])
def test_waves_that_stay_in_a_closed_box_do_not_count_as_growth(backend, arrays):
    model = wg.Model(np.linspace(1500, 4000, 13) + np.zeros((11, 1)), 10.0, **arrays)
    shot = shoot("pressure", 10, (110, 30), 10, 70)
    options = {"boundary": RIGID, "backend": backend, "operator": "taylor-8", "surfaces": "image"}
    _, warned = with_warnings(model_grid.simulate, model, shot, 2.5, **options)
    assert "grows" not in warned


# In dominant wavelengths of the slowest wave: layers, depth, and the source and receivers as shares of the model.
EDGE_CASES = {
    "grazing fluid": (stack(WATER), 0.3, "pressure", (0, 0), [0, 0, 1], "pml"),
    "grazing solid": (stack(SHALE), 0.3, "force_z", (0, 0), [0, 1, 1], "pml"),
    "slow shear": (stack((2000, 300, 1800)), 0.3, "force_z", (0, 0.3), [0, 0, 1], "pml"),
    "ground roll": (stack(SHALE), 0.3, "force_z", (0, 0), 0, "free"),
    "layered ground roll": (stack(SAND, 0.15, SHALE), 0.4, "force_z", (0, 0), 0, "free"),
    "soil on rock": (stack((1900, 300, 1700), 0.47, BASALT), 0.8, "force_x", (0.1, 0), 0.1, "free"),
    "sea floor": (stack(WATER, 0.5, SAND), 1.0, "pressure", (0, 0.1), 0.1, "free"),
    "fluid guide": (stack(WATER, 0.3, SALT), 0.5, "pressure", (0, 0.3), 0.3, "free"),
}


@pytest.mark.parametrize(
    ("name", "points", "width"),
    [
        *((name, 4, 12) for name in ("grazing fluid", "ground roll", "layered ground roll")),
        ("grazing fluid", 100, 1),
        slow("soil on rock", 16, 1.7),
        *(
            slow(name, points, width)
            for name in EDGE_CASES
            for points, width in ((4, 30), (20, 4), (100, 0.8))
            if (name, points) not in (("slow shear", 100), ("soil on rock", 100), ("soil on rock", 4))
        ),
    ],
)
def test_edges_reflect_at_most_half_a_percent(name, points, width):
    assert measured(reflected(name, points, width)) <= 0.005


@pytest.mark.slow
def test_soil_that_rings_on_rock_stays_under_the_threshold_for_a_warning():
    """At 4 points per wavelength the default width leaves more than half a percent. docs/accuracy.md lists that."""
    assert measured(reflected("soil on rock", 4, 30)) <= 0.02


def reflected(name, points, width):
    """Return the misfit from the default absorbers, for a source in a corner.

    The reference has absorbers so wide that they return a hundred times less.
    """
    layers, depth, kind, source, z, top = EDGE_CASES[name]
    wavelength = min(layer.vs or layer.vp for layer in layers) / 10
    h = wavelength / 2.5 / points
    layers = [layer._replace(top=(round(layer.top * wavelength / h) + 0.5) * h * (layer.top > 0)) for layer in layers]
    model = flat(layers, h, max(depth * wavelength, 18 * h), width * wavelength)
    (_, bottom), (_, right) = model.extent.values()
    record = "pressure" if kind == "pressure" else MOTION
    shot = shoot(
        kind, 10, np.multiply(source, (right, bottom)), right * np.array([0.5, 0.8, 1]), bottom * np.array(z), record
    )
    default, wide = (
        with_warnings(
            model_grid.simulate,
            model,
            shot,
            0.12 * width + 0.35,
            boundary=all_round(edge, top if top == "free" else None),
            **UNSTRETCHED_MIRROR,
        )[0].traces
        for edge in ("pml", wg.PML(250 if name == "soil on rock" else 100))
    )
    return worst_misfit(default, wide)


@pytest.mark.parametrize("points", [4, slow(20)])
def test_a_wave_that_grazes_a_super_grid_layer_is_not_reflected(points):
    h = 800 / 25 / points
    model = flat(stack(SAND, (round(200 / h) + 0.5) * h, SHALE), h, 1200, 24 * h)
    shot = shoot("force_x", 10, (0, 0), [0, 16 * h], [600, 1190], "vx")
    default, wide = (
        with_warnings(model_grid.simulate, model, shot, 1.5, boundary=wg.Boundary(sides=edge))[0].traces
        for edge in ("pml", wg.PML(100))
    )
    assert measured(worst_misfit(default, wide)) <= 0.005


@pytest.mark.parametrize(
    ("edge", "spacing"), [("sponge", 40), (wg.Cerjan(), 40), slow("sponge", 10), slow("cerjan", 10)], ids=str
)
def test_long_waves_leave_through_a_sponge(edge, spacing):
    layers, shot = stack((4000, 0, 2400)), shoot("pressure", 3, (300, 100), [900, 1700], 100)
    result = model_grid.simulate(flat(layers, spacing, 1000, 2000), shot, 2.0, boundary=all_round(edge))
    assert measured(against_exact(result, layers)) <= 0.005


@pytest.mark.parametrize("edge", ["pml", slow("sponge"), "cerjan"])
def test_a_wave_that_grazes_an_edge_is_not_reflected(edge):
    shot = shoot("pressure", 5, (100, 0), [6000, 11900], 0)
    result = model_grid.simulate(wg.Model(np.full((11, 301), 3000), 40), shot, 4.6, boundary=all_round(edge))
    assert measured(worst_misfit(result.traces, {"pressure": wg.analytic.scalar(shot, result.time, vp=3000)})) <= 0.005


def grazing(points, **options):
    """Return the misfit and the warnings of a wave that runs 60 m under the top for 25 shortest wavelengths."""
    h, shot = 80 / points, shoot("pressure", 10, (100, 60), 2100, 60)
    result, warned = with_warnings(
        model_grid.simulate, wg.Model(np.full((24, round(2200 / h)), 2000), h), shot, 1.7, **options
    )
    return worst_misfit(result.traces, {"pressure": wg.analytic.scalar(shot, result.time, vp=2000)}), warned


WEAKENING = [{"operator": "recursive-4-2"}, {"operator": "minimax-21"}, {"integrator": "symplectic3"}]


@pytest.mark.parametrize("options", [*WEAKENING, slow({"operator": "fourier"}), slow({"integrator": "rk4"})], ids=str)
@pytest.mark.parametrize("points", [6, slow(12)])
def test_a_pml_makes_up_for_what_the_operator_or_the_integrator_takes_from_it(points, options):
    misfit, warned = grazing(points, **options)
    assert measured(misfit) <= 0.005 and not warned


@pytest.mark.parametrize("options", [{}, *WEAKENING], ids=str)
def test_no_width_of_a_pml_is_wrong_in_silence(options):
    runs = [grazing(6, boundary=all_round(wg.PML(width)), **options) for width in (6, 8, 10, 12, 14, 24)]
    assert measured(max(misfit for misfit, warned in runs if not warned)) <= 0.02


@pytest.mark.parametrize(
    "arrays", [{}, {"rho": 1000}, {"rho": 1000, "vs": 1100}], ids=["scalar", "acoustic", "elastic"]
)
@pytest.mark.parametrize(
    ("integrator", "operator"),
    [("rk4", "taylor-8"), slow("rk4", "taylor-2"), slow("rk4", "recursive-3-1"), slow("symplectic3", "taylor-8")],
)
def test_a_pml_holds_at_the_largest_step(integrator, operator, arrays):
    """On a fine grid it is stability that sets the step, and not the loss of amplitude."""
    problem = wg.Model(np.full((20, 24), 2000), 2.5, **arrays), shoot("pressure", 10, (20, 21), 40, 33), 2.5
    options = {"integrator": integrator, "operator": operator, "boundary": all_round(wg.PML(16))}
    limit = with_warnings(model_grid.plan, *problem, **options)[0].stability_limit
    trace = np.abs(with_warnings(model_grid.simulate, *problem, dt=0.999 * limit, **options)[0].traces["pressure"][0])
    assert measured(trace[-len(trace) // 10 :].max() / trace.max()) <= 0.01


@pytest.mark.parametrize("edge", [wg.PML(3), wg.Sponge(12), wg.Cerjan(12)], ids=str)
def test_a_given_width_stays_and_warns_when_it_is_too_thin(edge):
    shot = shoot("pressure", 10, (100, 50), [300, 700], 50)
    with pytest.warns(
        wg.AccuracyWarning, match=rf"absorber at the top, {type(edge).__name__}\({edge.width}\), is too thin"
    ):
        result = model_grid.simulate(wg.Model(np.full((40, 80), 2000), 10), shot, 0.7, boundary=wg.Boundary(top=edge))
    assert f"top {edge}," in str(result.plan)
    assert measured(worst_misfit(result.traces, {"pressure": wg.analytic.scalar(shot, result.time, vp=2000)})) > 0.01


def test_an_absorber_without_a_width_differs_from_any_with_one():
    assert (wg.PML().width, wg.Sponge().width, wg.Cerjan().width) == (None, None, None)
    assert wg.PML() != wg.PML(16)
