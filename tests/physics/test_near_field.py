"""Receivers within a few cells of a source, where the field has wavenumbers that no grid holds.

The misfit is that of the worst receiver, so no large trace hides a small one. Grids have about 4.5 points per
wavelength unless they are the default's.
"""

import numpy as np
import pytest

import wavegpu as wg
from tests.physics import layered3d, media
from tests.physics.layered import Layer, sample, seismograms
from tests.support import AGREEMENT, ANY_GRID_ERROR, FREE, measured, misfit
from wavegpu._descriptions.components import Quantity

CELLS = np.array([0.1, 0.5, 1, 1.5, 2, 3, 4.5, 7])  # from the source
MOTION = ("vx", "vz")
SOLID, FLUID = {"vp": 2000, "vs": 1000, "rho": 2000}, {"vp": 1000, "vs": 0, "rho": 1000}
WATER, GROUND = Layer(0, 1500, 0, 1000), Layer(0, 2000, 1000, 2000)
RICKER = wg.Ricker(9)
IN_PLANE = wg.MomentTensor(xx=1, zz=-0.4, xz=0.7)
GENERAL = wg.MomentTensor(xx=1, yy=0.3, zz=-0.4, xy=0.5, xz=0.7, yz=-0.6)


def slow_on_a_coarse_grid(*values):
    """Return a slow case whose grid may be warned of. The plan judges it by waves that cross the whole model."""
    return pytest.param(*values, marks=[pytest.mark.slow, ANY_GRID_ERROR])


def worst_receiver(traces, exact):
    """Return the largest misfit of a receiver. The components of one quantity, such as vx and vz, count together."""
    misfits = []
    for quantity in {Quantity.of(name) for name in traces}:
        names = [name for name in traces if Quantity.of(name) is quantity]
        simulated = np.hstack([traces[name] for name in names])
        expected = np.hstack([exact[name] for name in names])
        misfits += list(map(misfit, simulated, expected))
    return measured(max(misfits))


def uniform(shape, vp, vs=0, rho=None, **properties):
    return wg.Model(np.full(shape, float(vp)), 10.0, vs=vs or None, rho=rho, **properties)


def buried(kind, record, ndim=2, at=33.0, wavelet=RICKER):
    """Return a shot with its source `at` so many metres along each axis, and receivers CELLS away on a slant."""
    names = "xzy"[:ndim]
    direction = np.array([0.8, 0.6] if ndim == 2 else [0.64, 0.48, 0.6])
    receivers = wg.Receivers(record=record, **dict(zip(names, at + 10 * np.outer(direction, CELLS), strict=True)))
    return wg.Shot(wg.Source(wavelet=wavelet, kind=kind, **dict.fromkeys(names, at)), receivers)


@pytest.mark.parametrize("spacing", ["auto", "model"])
def test_geophones_half_a_cell_and_a_cell_from_the_hammer(spacing):
    hammer = wg.Source(x=40, z=0, wavelet=wg.Ricker(7), kind="force_z")
    shot = wg.Shot(hammer, wg.Receivers(x=[42, 44], z=0, record=MOTION))
    model = wg.Model(np.full((21, 31), 900.0), 4.0, vs=450, rho=1700)
    result = wg.simulate(model, shot, 0.5, boundary=FREE, spacing=spacing)
    exact = seismograms([Layer(0, 900, 450, 1700)], shot, result.time, free=True)
    assert measured(max(misfit(*pair) for c in MOTION for pair in zip(result.traces[c], exact[c], strict=True))) < 0.01


@pytest.mark.parametrize("at", [30.0, 33.0], ids=["on a node", "between nodes"])
@pytest.mark.parametrize(
    ("medium", "kind"),
    [(FLUID, "explosion"), (FLUID, "force_x"), (SOLID, "force_z"), (SOLID, "pressure"), (SOLID, IN_PLANE)],
    ids=["explosion in a fluid", "force in a fluid", "force", "pressure source", "moment tensor"],
)
def test_buried_sources_and_receivers(medium, kind, at):
    shot = buried(kind, ("pressure", *MOTION, "ux", "az"), at=at)
    result = wg.simulate(uniform((14, 14), **medium), shot, 0.45, spacing="model")
    assert worst_receiver(result.traces, wg.analytic.elastic(shot, result.time, **medium)) < 0.01


@pytest.mark.parametrize("free", [False, True], ids=["deep", "with its ghost"])
@pytest.mark.parametrize(
    ("shape", "operator"),
    [((14, 14), "auto"), ((14, 14), "recursive-3-1"), slow_on_a_coarse_grid((11, 11, 11), "auto")],
)
def test_hydrophones_of_the_scalar_equation(shape, operator, free):
    shot, boundary = buried("pressure", "pressure", len(shape), at=4.0), FREE if free else wg.Boundary()
    result = wg.simulate(uniform(shape, 1000), shot, 0.45, spacing="model", boundary=boundary, operator=operator)
    exact = wg.analytic.scalar(shot, result.time, vp=1000, free_surface=free)
    assert worst_receiver(result.traces, {"pressure": exact}) < 0.01


@pytest.mark.slow
@ANY_GRID_ERROR
@pytest.mark.parametrize("kind", ["force_x", GENERAL], ids=["force", "moment tensor"])
def test_a_buried_source_in_three_dimensions(kind):
    shot = buried(kind, ("pressure", "vx", "vy", "vz"), 3)
    result = wg.simulate(uniform((11, 11, 11), **SOLID), shot, 0.42, spacing="model")
    assert worst_receiver(result.traces, wg.analytic.elastic(shot, result.time, **SOLID)) < 0.01


LAYERED = {
    "wet soil": ([Layer(0, 9000, 1000, 1700)], "force_z", 0, 0, MOTION),
    "shallow charge": ([GROUND], "explosion", 3, 0, MOTION),
    "soil on rock": ([GROUND, Layer(17, 5000, 3000, 2500)], "force_x", 0, 0, MOTION),
    "charge in thin soil": ([Layer(0, 900, 400, 1800), Layer(1.5, 3500, 2000, 2400)], "explosion", 1, 0, MOTION),
    "sea floor": ([WATER, GROUND._replace(top=53)], "force_z", 53, 53, ("pressure", *MOTION)),
    "gun over a sea floor": ([WATER, GROUND._replace(top=53)], "pressure", 50, 53, ("pressure", *MOTION)),
    "two fluids": ([WATER, Layer(53, 1000, 0, 1900)], "pressure", 50, 55, ("pressure", *MOTION)),
}


@pytest.mark.parametrize(("layers", "kind", "source_z", "receiver_z", "record"), LAYERED.values(), ids=LAYERED)
def test_beside_surfaces_and_horizons(layers, kind, source_z, receiver_z, record):
    vp, vs, rho = sample(layers, 10.0 * np.indices((14, 14))[0])
    model = wg.Model(vp, 10, vs=vs if vs.any() else None, rho=rho, horizons=[layer.top for layer in layers[1:]])
    receivers = wg.Receivers(x=33 + 10 * CELLS[1:], z=receiver_z, record=record)
    shot = wg.Shot(wg.Source(x=33, z=source_z, wavelet=RICKER, kind=kind), receivers)
    result = wg.simulate(model, shot, 0.4, boundary=FREE, spacing="model", sample_interval=0.008)
    assert worst_receiver(result.traces, seismograms(layers, shot, result.time, free=True)) < 0.02


@pytest.mark.parametrize(("kind", "depth"), [("force_z", 0), ("explosion", 4)])
@pytest.mark.parametrize(
    "slopes", [(0.27,), (-0.58,), slow_on_a_coarse_grid((0.0, 0.0)), slow_on_a_coarse_grid((0.2, -0.3))], ids=str
)
def test_on_a_slope(slopes, kind, depth):
    """Under a plane slope the field is that of Lamb's problem, rotated. `slopes` are along x and y."""
    ndim = len(slopes) + 1
    along_x, along_y = (*slopes, 0.0)[:2]
    normal = np.array([-along_x, -along_y, 1]) / np.hypot(1, np.hypot(along_x, along_y))
    first = np.array([1, 0, along_x]) / np.hypot(1, along_x)
    frame = np.array([first, np.cross(normal, first), normal])  # the ground's axes, as rows
    shape, middle = ((44, 50), 250.0) if ndim == 2 else ((26, 26, 26), 125.0)
    *y, x = 10.0 * np.indices(shape[1:]) - middle
    origin = (-150 if ndim == 2 else -70, *[-middle] * (ndim - 1))
    model = uniform(shape, **SOLID, origin=origin, topography=along_x * x + along_y * (y[0] if y else 0))
    spread = 10 * np.outer([1, 0, 0] if ndim == 2 else [0.8, 0.6, 0], CELLS[1:6])

    def points(values):
        return {name: value for name, value in zip("xyz", values, strict=True) if ndim == 3 or name != "y"}

    def shot_in(axes, source_kind):
        receivers = wg.Receivers(record=tuple(f"v{a}" for a in points("xyz")), **points(axes.T @ spread))
        return wg.Shot(wg.Source(wavelet=wg.Ricker(8), kind=source_kind, **points(depth * axes[2])), receivers)

    def level_ground(source_kind):
        if ndim == 3:
            return layered3d.motion([GROUND], shot_in(np.eye(3), source_kind), result.time)
        traces = seismograms([GROUND], shot_in(np.eye(3), source_kind), result.time, free=True)
        return np.array([traces["vx"], 0 * traces["vx"], traces["vz"]])

    result = wg.simulate(model, shot_in(frame, kind), 0.33, spacing="model", sample_interval=0.008)
    parts = {f"force_{a}": size for a, size in zip("xyz", frame[:, 2], strict=True)} if depth == 0 else {kind: 1}
    exact = np.tensordot(
        frame.T, sum(size * level_ground(source_kind) for source_kind, size in parts.items() if size), 1
    )
    assert worst_receiver(result.traces, dict(zip(("vx", "vy", "vz"), exact, strict=True))) < 0.02


def test_under_hills_a_grid_four_times_as_fine_agrees():
    z, x = 10.0 * np.indices((18, 24))
    ground = 14 + 13 * np.sin(x[0] / 50)
    faster = 1 + z / 500
    model = wg.Model(2000 * faster, 10, vs=1000 * faster, rho=2000, topography=ground)
    receivers = wg.Receivers(x=np.r_[117 - 10 * CELLS[1:], 117 + 10 * CELLS[1:]], depth=0, record=MOTION)
    shot = wg.Shot(wg.Source(x=117, depth=0, wavelet=wg.Ricker(7), kind="force_z"), receivers)
    coarse, fine = (wg.simulate(model, shot, 0.45, spacing=h, sample_interval=0.008).traces for h in (10, 2.5))
    assert worst_receiver(coarse, fine) < 0.02


def test_in_an_attenuating_solid():
    shot = buried("force_z", MOTION)
    result = wg.simulate(uniform((14, 14), **SOLID, qp=15, qs=10), shot, 0.5, spacing="model", backend="numpy")
    response = media.constant_q_force(2000, 1000, 2000, 8 * CELLS, 6 * CELLS, qp=15, qs=10, q_frequency=9)
    exact = dict(zip(MOTION, media.seismograms(response, result.time, 9), strict=True))
    assert worst_receiver(result.traces, exact) < 0.01


def test_sh_waves_on_a_free_surface():
    """They are the scalar field over the shear modulus, doubled by the surface."""
    shot = wg.Shot(
        wg.Source(x=33, z=0, wavelet=RICKER, kind="force_y"), wg.Receivers(x=33 + 10 * CELLS, z=0, record="uy")
    )
    result = wg.simulate(uniform((14, 14), **SOLID), shot, 0.45, spacing="model", boundary=FREE)
    exact = wg.analytic.scalar(wg.Shot(wg.Source(x=33, z=0, wavelet=RICKER), shot.receivers), result.time, vp=1000)
    assert worst_receiver(result.traces, {"uy": 2 * exact / 2e9}) < 0.01


def test_strain_and_a_fibre():
    model, source = uniform((14, 14), **SOLID), wg.Source(x=33, z=33, wavelet=RICKER, kind="force_z")

    def across(x, gauge, record, time):
        ends = (wg.Shot(source, wg.Receivers(x=x + side * gauge / 2, z=38, record=record)) for side in (1, -1))
        ahead, behind = (wg.analytic.elastic(shot, time, **SOLID)[record] for shot in ends)
        return (ahead - behind) / gauge

    x = 33 + 10 * CELLS[1:]
    result = wg.simulate(model, wg.Shot(source, wg.Receivers(x=x, z=38, record="exx")), 0.45, spacing="model")
    assert worst_receiver(result.traces, {"exx": across(x, 1e-3, "ux", result.time)}) < 0.01
    fibre = wg.Fibre(x=[20, 70], z=[38, 38], gauge_length=10, channel_spacing=8)
    result = wg.simulate(model, wg.Shot(source, fibre), 0.45, spacing="model")
    assert worst_receiver(result.traces, {"strain_rate": across(25 + 8 * np.arange(6), 10, "vx", result.time)}) < 0.01


def test_vertical_strain_on_a_free_surface_leaves_it_free_of_stress():
    receivers = wg.Receivers(x=33 + 10 * CELLS[1:], z=0, record=("exx", "ezz"))
    shot = wg.Shot(wg.Source(x=33, z=0, wavelet=wg.Ricker(7), kind="force_z"), receivers)
    traces = wg.simulate(uniform((14, 14), **SOLID), shot, 0.45, boundary=FREE).traces
    ratio = 2 * (SOLID["vs"] / SOLID["vp"]) ** 2 - 1
    assert worst_receiver({"ezz": traces["ezz"]}, {"ezz": ratio * traces["exx"]}) < 0.02


def test_a_step_moment_leaves_the_true_static_displacement():
    rise = np.clip(np.arange(0, 1, 0.002) / 0.25, 0, 1)
    shot = buried(IN_PLANE, ("ux", "uz"), wavelet=wg.Wavelet(rise - np.sin(2 * np.pi * rise) / (2 * np.pi), 0.002))
    result = wg.simulate(uniform((14, 14), **SOLID), shot, 0.5, spacing="model")
    assert worst_receiver(result.traces, wg.analytic.elastic(shot, result.time, **SOLID)) < 0.01


def test_a_receiver_at_the_source_has_a_finite_trace():
    shot = wg.Shot(wg.Source(x=33, z=33, wavelet=RICKER), wg.Receivers(x=[33, 33 + 1e-9], z=33))
    assert misfit(*wg.simulate(uniform((14, 14), 1000), shot, 0.3).traces["pressure"]) < 1e-5


def test_surveys_and_every_back_end_give_the_same_traces(backend):
    model, shots = uniform((14, 14), 1000), [buried("pressure", "pressure", at=at) for at in (33.0, 47.0)]
    for result in wg.simulate_survey(model, shots, 0.3, spacing="model", backend=backend):
        alone = wg.simulate(model, result.shot, 0.3, spacing="model", backend="numpy")
        assert misfit(result.traces["pressure"], alone.traces["pressure"]) < AGREEMENT["float32"]


@pytest.mark.parametrize("hills", [False, True], ids=["level", "hills"])
def test_the_gradient_is_the_derivative_of_near_traces(hills):
    z, x = 10.0 * np.indices((14, 16))
    arrays = {name: value * (1 + z / 700 + 0.02 * np.sin(x / 31)) for name, value in SOLID.items()}
    changes = {name: 0.1 * values * np.cos(x / 40 + n) for n, (name, values) in enumerate(arrays.items())}
    source = wg.Source(x=53, depth=2, wavelet=RICKER, kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=[57, 64], depth=0, record=MOTION))
    options = {"sample_interval": 0.008, "dtype": "float64", "boundary": FREE}

    def model(step):
        changed = {name: values + step * changes[name] for name, values in arrays.items()}
        return wg.Model(spacing=10, topography=9 + 8 * np.sin(x[0] / 50) if hills else None, **changed)

    def energy(step):
        return sum((traces**2).sum() for traces in wg.simulate(model(step), shot, 0.32, **options).traces.values()) / 2

    _, gradient = wg.gradient(model(0), shot, dict.fromkeys(MOTION, np.zeros((2, 41))), parameters=changes, **options)
    derivative = sum(np.vdot(gradient[name], change) for name, change in changes.items())
    assert derivative == pytest.approx((energy(1e-5) - energy(-1e-5)) / 2e-5, rel=1e-5, abs=0)
