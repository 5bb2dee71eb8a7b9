"""Receivers within a few cells of a source in anisotropic media. The misfit is that of the worst receiver."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import roots_legendre

import wavegpu as wg
from tests.physics import media
from tests.physics.layered import sample, seismograms
from tests.physics.test_near_field import (
    CELLS,
    FLUID,
    GENERAL,
    IN_PLANE,
    LAYERED,
    MOTION,
    RICKER,
    SOLID,
    buried,
    slow_on_a_coarse_grid,
    uniform,
    worst_receiver,
)
from tests.support import ANY_GRID_ERROR, FREE

VTI = {"epsilon": 0.2, "delta": 0.0}
TTI = {"epsilon": 0.2, "delta": 0.1, "tilt": 20.0}
SHALE = {"epsilon": 0.45, "delta": 0.1, "gamma": 0.5, "tilt": -50.0}
ELLIPTIC = {"epsilon": 0.3, "delta": 0.3, "tilt": 35.0}
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
OPTIONS = {"spacing": "model", "sample_interval": 0.008}


def tensor_of(matrix):
    """Return the stiffness tensor (3, 3, 3, 3) of a matrix in Voigt's notation."""
    return matrix[VOIGT[:, :, None, None], VOIGT]


def matrix_of(tensor):
    """Return a stiffness tensor as a matrix in Voigt's notation."""
    a, b = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
    return tensor[a, b][:, a, b]


def rotate(tensor, tilt, azimuth):
    rotation = Rotation.from_euler("yz", [tilt, azimuth], degrees=True).as_matrix()
    return np.einsum("ai,bj,ck,dl,ijkl->abcd", *[rotation] * 4, tensor)


def transversely_isotropic(epsilon, delta, gamma=0.0, tilt=0.0, azimuth=0.0):
    """Return the stiffness tensor of SOLID with Thomsen's parameters."""
    c11, c13, c33, c55 = media.stiffness(**SOLID, epsilon=epsilon, delta=delta)
    c66 = c55 * (1 + 2 * gamma)
    matrix = np.diag([c11, c11, c33, c55, c55, c66])
    matrix[0, 1] = matrix[1, 0] = c11 - 2 * c66
    matrix[:2, 2] = matrix[2, :2] = c13
    return rotate(tensor_of(matrix), tilt, azimuth)


def point_force(tensor, offsets):
    """Return the displacement (component, force, receiver) as a function of omega (Wang and Achenbach 1995).

    It is the static field, an integral around the ray, and the plane waves of the half sphere about the ray.
    """
    distances = np.linalg.norm(offsets, axis=0)
    ray, first, second = np.linalg.svd(offsets.T[:, None])[2].swapaxes(0, 1)[:, :, None, None]
    turns = 2 * np.pi * np.arange(48)[:, None] / 48
    nodes, weights = roots_legendre(24)
    cosines = np.r_[0, (nodes + 1) / 2][:, None, None]
    normals = cosines * ray + np.sqrt(1 - cosines**2) * (np.cos(turns) * first + np.sin(turns) * second)
    christoffel = np.einsum("ijkl,rctj,rctl->rctik", tensor, normals, normals, optimize=True)
    static = np.linalg.inv(christoffel[:, 0]).mean(axis=1).T / distances
    moduli, vectors = np.linalg.eigh(christoffel[:, 1:])
    speeds = np.sqrt(moduli / SOLID["rho"])
    sizes = weights[:, None, None] / (2 * len(turns) * moduli * speeds)
    amplitudes = np.einsum("rctim,rctjm,rctm->ijrctm", vectors, vectors, sizes)
    delays = distances[:, None, None, None] * cosines[1:] / speeds

    def displacement(omega):
        waves = np.einsum("ijrctm,rctm->ijr", amplitudes, np.exp(-1j * omega * delays))
        return (static - 1j * omega * waves) / (4 * np.pi)

    return displacement


def from_forces(velocity, kind, offsets):
    """Return the velocity from any source, from `velocity(offsets)` as (component, force, receiver, time)."""
    axes = "xz" if len(offsets) == 2 else "xyz"
    if str(kind).startswith("force"):
        traces = velocity(offsets)[:, axes.index(kind[-1])]
    else:
        moment = np.eye(3) if kind == "explosion" else tensor_of_moment(kind)
        moment = moment[::2, ::2] if len(axes) == 2 else moment
        steps = 0.005 * np.eye(len(axes))[:, :, None]
        gradient = np.array([velocity(offsets + step) - velocity(offsets - step) for step in steps]) / 0.01
        traces = -np.einsum("fa,acfrt->crt", moment, gradient)
    return {f"v{axis}": values for axis, values in zip(axes, traces, strict=True)}


def tensor_of_moment(moment):
    return np.array([[getattr(moment, min(a + b, b + a)) for a in "xyz"] for b in "xyz"])


def offsets_in(shot, axes):
    return np.array([getattr(shot.receivers, axis) - getattr(shot.sources[0], axis) for axis in axes])


@pytest.mark.parametrize(
    ("anisotropy", "kind", "spacing"),
    [
        (VTI, "explosion", "auto"),
        (TTI, "force_z", "auto"),
        (SHALE, "force_x", "model"),
        slow_on_a_coarse_grid(SHALE, IN_PLANE, "model"),
        slow_on_a_coarse_grid(VTI | {"delta": 0.35, "tilt": 90.0}, "explosion", "model"),
    ],
    ids=["explosion", "force, tilted", "force in shale", "moment tensor in shale", "horizontal axis"],
)
def test_a_buried_source(anisotropy, kind, spacing):
    shot = buried(kind, MOTION)
    in_plane = {name: value for name, value in anisotropy.items() if name != "gamma"}
    result = wg.simulate(uniform((14, 14), **SOLID, **anisotropy), shot, 0.45, spacing=spacing, sample_interval=0.008)

    def velocity(offsets):
        forces = (media.tti_force(*SOLID.values(), *offsets, kind=f, angles=200, **in_plane) for f in media.DIRECTIONS)
        return np.stack([media.seismograms(force, result.time, 9) for force in forces], axis=1)

    assert worst_receiver(result.traces, from_forces(velocity, kind, offsets_in(shot, "xz"))) < 0.01


ORTHORHOMBIC = 1.35e9 * np.array(
    [
        [9, 3.6, 2.25, 0, 0, 0],
        [3.6, 9.84, 2.4, 0, 0, 0],
        [2.25, 2.4, 5.9375, 0, 0, 0],
        [0, 0, 0, 2, 0, 0],
        [0, 0, 0, 0, 1.6, 0],
        [0, 0, 0, 0, 0, 2.182],
    ]
)


@pytest.mark.slow
@ANY_GRID_ERROR
@pytest.mark.parametrize(
    ("anisotropy", "kind"),
    [(VTI | {"gamma": 0.2}, "explosion"), (SHALE | {"azimuth": 35.0}, "force_y"), (None, GENERAL)],
    ids=["explosion", "force in shale", "moment tensor, 21 stiffnesses"],
)
def test_a_buried_source_in_three_dimensions(anisotropy, kind):
    shape, shot = (11, 11, 11), buried(kind, ("vx", "vy", "vz"), 3)
    if anisotropy:
        tensor, model = transversely_isotropic(**anisotropy), uniform(shape, **SOLID, **anisotropy)
    else:
        tensor = rotate(rotate(tensor_of(ORTHORHOMBIC), 0, 25), 40, -60)
        stiffness = np.broadcast_to(matrix_of(tensor), (*shape, 6, 6))
        model = wg.Model(spacing=10.0, stiffness=stiffness, rho=SOLID["rho"])
    result = wg.simulate(model, shot, 0.36, **OPTIONS)

    def velocity(offsets):
        displacement = point_force(tensor, offsets)
        return media.seismograms(lambda omega: 1j * omega * displacement(omega), result.time, 9)

    assert worst_receiver(result.traces, from_forces(velocity, kind, offsets_in(shot, "xyz"))) < 0.01


@pytest.mark.parametrize(
    ("ndim", "tilt", "kind"),
    [
        (2, 0.0, "pressure"),
        (2, 35.0, "force_x"),
        slow_on_a_coarse_grid(2, 90.0, "explosion"),
        slow_on_a_coarse_grid(3, 35.0, "pressure"),
    ],
)
def test_elliptic_pseudo_acoustic_waves_are_those_of_a_stretched_fluid(ndim, tilt, kind):
    axes, angles = "xzy"[:ndim], {"tilt": tilt} | ({"azimuth": 50.0} if ndim == 3 else {})
    shot = buried(kind, ("pressure", *(f"v{axis}" for axis in axes)), ndim)
    result = wg.simulate(uniform((12,) * ndim, **FLUID, **ELLIPTIC | angles), shot, 0.42, **OPTIONS)
    tilt, azimuth = np.radians([tilt, angles.get("azimuth", 0)])
    axis = np.array([np.sin(tilt) * np.cos(azimuth), np.cos(tilt), np.sin(tilt) * np.sin(azimuth)])[:ndim]
    stretch = np.eye(ndim) + (np.sqrt(1 + 2 * ELLIPTIC["delta"]) - 1) * (np.eye(ndim) - np.outer(axis, axis))
    places = dict(zip(axes, 33 + np.linalg.solve(stretch, offsets_in(shot, axes)), strict=True))
    unstretched = wg.Shot(shot.sources[0], wg.Receivers(record=shot.receivers.record, **places))
    exact = wg.analytic.elastic(unstretched, result.time, **FLUID)
    assert worst_receiver(result.traces, {name: exact[name] / np.linalg.det(stretch) for name in result.traces}) < 0.01


@pytest.mark.parametrize(
    "name", ["sea floor", *(slow_on_a_coarse_grid(name) for name in LAYERED if name not in ("sea floor", "two fluids"))]
)
def test_faint_anisotropy_leaves_the_field_of_isotropic_layers(name):
    layers, kind, source_z, receiver_z, record = LAYERED[name]
    vp, vs, rho = sample(layers, 10.0 * np.indices((14, 14))[0])
    model = wg.Model(vp, 10, vs=vs, rho=rho, epsilon=1e-5, tilt=30, horizons=[layer.top for layer in layers[1:]])
    receivers = wg.Receivers(x=33 + 10 * CELLS[1:], z=receiver_z, record=record)
    shot = wg.Shot(wg.Source(x=33, z=source_z, wavelet=RICKER, kind=kind), receivers)
    result = wg.simulate(model, shot, 0.4, boundary=FREE, **OPTIONS)
    assert worst_receiver(result.traces, seismograms(layers, shot, result.time, free=True)) < 0.02


@pytest.mark.parametrize(
    ("anisotropy", "kind", "depth", "record", "ground"),
    [
        (VTI, "force_z", 0, MOTION, "level"),
        slow_on_a_coarse_grid(SHALE, "explosion", 4, (*MOTION, "exx", "ezz"), "level"),
        slow_on_a_coarse_grid({"gamma": 0.2, "tilt": 30.0}, "force_y", 0, ("vy",), "level"),
        slow_on_a_coarse_grid(TTI, "force_z", 0, MOTION, "hills"),
        slow_on_a_coarse_grid(SHALE | {"qp": 20, "qs": 12}, "force_x", 0, ("pressure", *MOTION), "level"),
        slow_on_a_coarse_grid(SHALE, "pressure", -3, ("pressure", *MOTION), "sea floor"),
    ],
    ids=["hammer", "charge in shale", "SH waves", "hammer on hills", "lossy shale", "gun over a sea floor"],
)
def test_at_a_surface_a_grid_four_times_as_fine_agrees(anisotropy, kind, depth, record, ground):
    z, x = 10.0 * np.indices((12, 16))
    surface = {"level": 0 * x[0], "hills": 14 + 13 * np.sin(x[0] / 50), "sea floor": 43 + 0.2 * (x[0] - 77)}[ground]
    if ground == "sea floor":
        vp, vs, rho = (np.where(z < surface, *pair) for pair in zip((1500, 0, 1000), SOLID.values(), strict=True))
        model = wg.Model(vp, 10, vs=vs, rho=rho, horizons=[surface], **anisotropy)
    else:
        model = uniform(z.shape, **SOLID, **anisotropy, topography=surface if ground == "hills" else None)
    places = 77 + 10 * np.r_[0, -CELLS[1:6], CELLS[1:6]]
    levels = {"z": 43 + 0.2 * (places - 77)} if ground == "sea floor" else {"depth": 0 * places}
    source = wg.Source(x=77, wavelet=wg.Ricker(7), kind=kind, **{name: at[0] + depth for name, at in levels.items()})
    shot = wg.Shot(source, wg.Receivers(x=places[1:], record=record, **{name: at[1:] for name, at in levels.items()}))
    coarse, fine = (wg.simulate(model, shot, 0.42, boundary=FREE, spacing=h, sample_interval=0.008) for h in (10, 2.5))
    assert worst_receiver(coarse.traces, fine.traces) < 0.02


@pytest.mark.slow
@ANY_GRID_ERROR
@pytest.mark.parametrize("ground", ["level", "slope", "sea floor"])
def test_elliptic_waves_under_a_surface_agree_with_a_grid_four_times_as_fine(ground):
    z, x = 10.0 * np.indices((12, 16))
    slope = 0.25 if ground == "slope" else 0.0
    top = 43.0 if ground == "sea floor" else 0.0
    if ground == "sea floor":
        rock = {name: value * (z > top) for name, value in ELLIPTIC.items()}
        model = wg.Model(1000 + 300.0 * (z > top), 10, rho=1000 + 900.0 * (z > top), horizons=[top], **rock)
    else:
        properties = {"topography": slope * x[0]} if slope else {"tilt": 0.0}  # a mirror is not exact for a tilted axis
        model = uniform(z.shape, **FLUID, **ELLIPTIC | properties)
    places = 77 + 10 * np.r_[-CELLS[1:6], CELLS[1:6]]
    receivers = wg.Receivers(x=places, z=top + slope * places + 4, record=("pressure", *MOTION))
    shot = wg.Shot(wg.Source(x=77, z=top + slope * 77 + (-3 if top else 6), wavelet=wg.Ricker(7)), receivers)
    coarse, fine = (wg.simulate(model, shot, 0.42, boundary=FREE, spacing=h, sample_interval=0.008) for h in (10, 2.5))
    assert worst_receiver(coarse.traces, fine.traces) < 0.02


@pytest.mark.slow
@ANY_GRID_ERROR
def test_a_slope_in_three_dimensions_is_level_ground_rotate():
    """The axis of symmetry is normal to the ground, so the field is that of a VTI half space."""
    rotation = Rotation.from_euler("yz", [-18, 55], degrees=True).as_matrix()
    strengths = VTI | {"gamma": 0.2}
    spread = 10 * np.outer([0.8, 0.6, 0], CELLS[1:5])
    traces = []
    y, x = 10.0 * np.indices((20, 20)) - 95
    for frame, angles in ((np.eye(3), {}), (rotation, {"tilt": -18.0, "azimuth": 55.0})):
        ground = -(frame[0, 2] * x + frame[1, 2] * y) / frame[2, 2]
        model = uniform((16, 20, 20), **SOLID, **strengths, **angles, origin=(-50, -95, -95), topography=ground)
        source = wg.Source(wavelet=RICKER, kind="explosion", **dict(zip("xyz", 4 * frame[:, 2], strict=True)))
        receivers = wg.Receivers(record=("vx", "vy", "vz"), **dict(zip("xyz", frame @ spread, strict=True)))
        motion = wg.simulate(model, wg.Shot(source, receivers), 0.28, **OPTIONS).traces
        traces.append(dict(zip(motion, np.tensordot(frame.T, list(motion.values()), 1), strict=True)))
    assert worst_receiver(*traces) < 0.02


@pytest.mark.parametrize(
    ("medium", "hills"),
    [
        (SOLID | VTI, False),
        slow_on_a_coarse_grid(SOLID | TTI | {"qp": 30, "qs": 20}, True),
        slow_on_a_coarse_grid(FLUID | TTI, True),
    ],
    ids=["level", "tilted, lossy hills", "pseudo-acoustic"],
)
def test_born_and_the_gradient_are_the_derivatives_of_near_traces(medium, hills):
    z, x = 10.0 * np.indices((14, 16))
    arrays = {
        name: value * (1 + z / 700 + 0.02 * np.sin(x / 31)) for name, value in medium.items() if name != "vs" or value
    }
    changes = {
        name: (0.1 * arrays[name] + 0.03) * np.cos(x / 40 + n) for n, name in enumerate(arrays) if name != "tilt"
    }
    source = wg.Source(x=53, depth=3, wavelet=RICKER, kind="explosion")
    shot = wg.Shot(source, wg.Receivers(x=[57, 64], depth=0, record=MOTION))
    options = {"sample_interval": 0.008, "dtype": "float64", "boundary": FREE}

    def model(step):
        changed = arrays | {name: arrays[name] + step * change for name, change in changes.items()}
        return wg.Model(spacing=10, topography=9 + 8 * np.sin(x[0] / 50) if hills else None, **changed)

    traces, ahead, behind = (wg.simulate(model(step), shot, 0.32, **options).traces for step in (0, 1e-5, -1e-5))
    born = wg.born(model(0), changes, shot, 0.32, **options).traces
    _, gradient = wg.gradient(model(0), shot, dict.fromkeys(MOTION, np.zeros((2, 41))), parameters=changes, **options)
    derivative = sum(np.vdot(gradient[name], change) for name, change in changes.items())
    assert worst_receiver(born, {name: (ahead[name] - behind[name]) / 2e-5 for name in MOTION}) < 1e-4
    assert derivative == pytest.approx(sum(np.vdot(traces[name], born[name]) for name in MOTION), rel=1e-5, abs=0)
