"""Anisotropic solids, against exact solutions and against themselves turned."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import wavegpu as wg
from tests import model_grid
from tests.physics import media
from tests.physics.grounds import rough_model, with_properties
from tests.physics.stacks import with_warnings
from tests.support import ANY_GRID_ERROR, FREE, assert_same, ignoring, measured, misfit, slow
from wavegpu._medium.medium import Medium

ROCK = {"vs": 1500.0, "rho": 2200.0}
CUSPED = {"epsilon": 0.3, "delta": -0.05}  # its shear waves triplicate
MOTION = ("vx", "vz")
BOX = wg.Boundary(top="free", sides="rigid", bottom="rigid")
PAIRS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]


def voigt(vp, vs, rho, epsilon, delta, gamma=0.0, turn=None):
    """Return the stiffness in Voigt's notation, rotated by the matrix `turn`, whose axes are x, y and z."""
    c11, c13, c33, c44 = media.stiffness(vp, vs, rho, epsilon, delta)
    c66 = c44 * (1 + 2 * gamma)
    c = np.diag([c11, c11, c33, c44, c44, c66])
    c[0, 1] = c[1, 0] = c11 - 2 * c66
    c[:2, 2] = c[2, :2] = c13
    number = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    tensor = np.einsum("ai,bj,ck,dl,ijkl->abcd", *[np.eye(3) if turn is None else turn] * 4, c[number][..., number])
    return np.array([[tensor[p + q] for q in PAIRS] for p in PAIRS])


def rotation_matrix(tilt, azimuth):
    return Rotation.from_euler("yz", [tilt, azimuth], degrees=True).as_matrix()


def fan(centre, distance, kind):
    """Return a shot with receivers on an arc around its source, and their offsets along x and z."""
    angles = np.radians([5, 40, 75, 110, 145])
    x, z = distance * np.cos(angles), distance * np.sin(angles)
    source = wg.Source(x=centre[0], z=centre[1], wavelet=wg.Ricker(10), kind=kind)
    return wg.Shot(source, wg.Receivers(x=centre[0] + x, z=centre[1] + z, record=MOTION)), x, z


def motion(result):
    """Return the traces as (receiver, component, time)."""
    return np.stack(list(result.traces.values()), axis=1)


@pytest.mark.parametrize(
    ("tilt", "kind", "options"),
    [
        (0, "force_z", {}),
        (30, "force_z", {}),
        (-65, "force_x", {}),
        slow(45, "force_x", {}),
        slow(90, "force_z", {}),
        slow(30, "force_z", {"operator": "recursive-3-1"}),
        slow(30, "force_z", {"operator": "fourier", "integrator": "symplectic3"}),
        slow(30, "force_z", {"staggered": False}),
    ],
    ids=str,
)
def test_a_tilted_full_space(tilt, kind, options):
    """The grid has 5 points per shortest wavelength, and the path is 10 dominant shear wavelengths long."""
    model = wg.Model(np.full((150, 260), 3000.0), 12.0, tilt=tilt, **ROCK, **CUSPED)
    shot, x, z = fan((1403, 151), 1500, kind)
    result = model_grid.simulate(model, shot, 1.35, **options)
    response = media.tti_force(3000, 1500, 2200, x, z, tilt=tilt, kind=kind, **CUSPED)
    exact = media.seismograms(response, result.time, 10).swapaxes(0, 1)
    assert result.plan.points_per_wavelength == pytest.approx(5, abs=0.15)
    assert measured(max(map(misfit, motion(result), exact))) < 0.005


def test_a_horizon_without_a_contrast_changes_nothing():
    x = 12.0 * np.arange(130)
    properties = {"tilt": 30, "horizons": [400 + 60 * np.sin(x / 200)], **ROCK, **CUSPED}
    shot, x, z = fan((703, 151), 700, "force_z")
    result = model_grid.simulate(wg.Model(np.full((85, 130), 3000.0), 12.0, **properties), shot, 0.8)
    response = media.tti_force(3000, 1500, 2200, x, z, tilt=30, **CUSPED)
    exact = media.seismograms(response, result.time, 10).swapaxes(0, 1)
    assert measured(max(map(misfit, motion(result), exact))) < 0.005


@pytest.mark.parametrize("slope", [20, slow(-30)])
def test_ground_roll_is_the_same_when_the_ground_and_the_axis_turn_together(slope):
    """Level ground over an upright axis needs neither slopes nor interpolations. The slope's ends are out of reach."""

    def run(angle, tilt):
        c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        x = 10.0 * np.arange(260)
        ground = 10 + s / c * (x - x[0 if s > 0 else -1])
        vp = np.full((int(ground.max() / 10) + 55, 260), 3000.0)
        model = wg.Model(vp, 10.0, topography=ground, tilt=tilt, **ROCK, **CUSPED)
        forces = [
            wg.Source(x=900, depth=0, wavelet=wg.Wavelet(size * wg.Ricker(10)(np.arange(300) * 1e-3), 1e-3), kind=kind)
            for kind, size in (("force_z", c), ("force_x", -s))
            if size
        ]
        receivers = wg.Receivers(x=900 + c * np.array([500, 1000]), depth=0, record=MOTION)
        traces = model_grid.simulate(model, wg.Shot(forces, receivers), 1.05, sample_interval=0.004).traces
        return [c * traces["vx"] + s * traces["vz"], c * traces["vz"] - s * traces["vx"]]

    upright = run(0, 0)
    assert measured(misfit(run(slope, -slope), upright)) < 0.005
    assert measured(misfit(run(slope, 0), run(0, slope))) < 0.005


@pytest.mark.slow
def test_a_tilted_run_is_the_upright_one_turned_in_three_dimensions():
    turn, offsets = rotation_matrix(35, 50), np.array([[310, 40, 100], [-150, 230, 200], [60, -100, -310]])
    moment = np.array([[0.3, 1, -0.4], [1, -0.5, 0.7], [-0.4, 0.7, 0.2]])

    def run(turn, **angles):
        model = wg.Model(np.full((64, 64, 64), 3000.0), 12.0, gamma=0.15, **ROCK, **CUSPED, **angles)
        m = turn @ moment @ turn.T
        x, y, z = 377 + turn @ offsets.T
        kind = wg.MomentTensor(**{"xyz"[i] + "xyz"[j]: m[i, j] for i, j in PAIRS})
        source = wg.Source(x=377, y=377, z=377, wavelet=wg.Ricker(10), kind=kind)
        shot = wg.Shot(source, wg.Receivers(x=x, y=y, z=z, record=("vx", "vy", "vz")))
        return np.einsum("ij,rit->rjt", turn, motion(model_grid.simulate(model, shot, 0.55, sample_interval=0.004)))

    assert measured(max(map(misfit, run(turn, tilt=35, azimuth=50), run(np.eye(3))))) < 0.005


@pytest.mark.parametrize("ndim", [2, slow(3)])
def test_a_stiffness_matrix_is_the_same_as_thomsens_parameters(ndim):
    angles, shape = {"tilt": 25, "azimuth": 40 * (ndim - 2)}, (22, 20, 26)[-ndim:]
    matrix = np.broadcast_to(voigt(3000, 1500, 2200, 0.2, 0.1, 0.1, rotation_matrix(*angles.values())), (*shape, 6, 6))
    y = {"y": 100} if ndim == 3 else {}
    sources = [wg.Source(x=63, z=71, wavelet=wg.Ricker(10), kind=f"force_{a}", **y) for a in "yz"]
    shot = wg.Shot(sources, wg.Receivers(x=200, z=150, record=("vx", "vy", "vz"), **y))
    options = {"dt": 0.001, "operator": "taylor-8", "boundary": wg.Boundary(top="rigid", sides="rigid", bottom="rigid")}
    thomsen = wg.Model(np.full(shape, 3000.0), 10.0, epsilon=0.2, delta=0.1, gamma=0.1, **ROCK, **angles)
    general = wg.Model(stiffness=matrix, rho=2200, spacing=10.0)
    from_matrix, from_thomsen = (model_grid.simulate(model, shot, 0.3, **options) for model in (general, thomsen))
    assert_same(from_matrix, from_thomsen, 1e-3)
    assert from_matrix.plan.points_per_wavelength == pytest.approx(from_thomsen.plan.points_per_wavelength, rel=0.02)


def test_no_anisotropy_gives_the_plain_result():
    vp, shot = np.full((30, 40), 3000.0), fan((200, 30), 150, "force_z")[0]
    plain = model_grid.simulate(wg.Model(vp, 10.0, **ROCK), shot, 0.4, boundary=FREE)
    c = {"c11": 2200 * vp**2, "c33": 2200 * 3000.0**2, "c13": 2200 * (3000.0**2 - 2 * 1500**2), "c55": 2200 * 1500.0**2}
    for model in (
        wg.Model(vp, 10.0, epsilon=0, delta=0 * vp, tilt=30, **ROCK),
        wg.Model(None, 10, stiffness=c, rho=2200),
    ):
        assert_same(model_grid.simulate(model, shot, 0.4, boundary=FREE), plain, 0)
    slight = model_grid.simulate(wg.Model(vp, 10.0, epsilon=1e-6, tilt=30, **ROCK), shot, 0.4, boundary=FREE)
    assert_same(slight, plain, 0.003)


@pytest.mark.parametrize("tilt", [0, 40])
def test_sh_waves_are_elliptic(tilt):
    model = wg.Model(np.full((90, 150), 3000.0), 12.0, epsilon=0.2, gamma=0.25, tilt=tilt, **ROCK)
    shot, x, z = fan((803, 151), 800, "force_y")
    result = model_grid.simulate(model, wg.Shot(shot.sources, wg.Receivers(x=803 + x, z=151 + z, record="vy")), 0.9)
    c, s = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    ratio = np.sqrt(1.5)  # of the speed across the axis to that along it
    scalar = media.constant_q_pressure(1500, (c * x - s * z) / ratio, s * x + c * z, qp=np.inf, q_frequency=1)
    exact = media.seismograms(lambda omega: 1j * omega * scalar(omega) / (2200 * 1500**2 * ratio), result.time, 10)
    assert measured(max(map(misfit, result.traces["vy"], exact))) < 0.005


@given(st.floats(-0.2, 0.6), st.floats(-0.25, 0.15), st.floats(-0.2, 0.4), st.floats(0.1, 0.5), st.floats(0, 90))
def test_the_bounds_hold_every_direction(epsilon, excess, gamma, ratio, tilt):
    properties = {"epsilon": epsilon, "delta": max(epsilon + excess * 4 * ratio**2, -0.3), "gamma": gamma}
    matrix = voigt(1, ratio, 1, **properties)
    if np.linalg.eigvalsh(matrix)[0] < 1e-3:
        return
    s, c = np.sin(np.linspace(0, np.pi / 2, 400)), np.cos(np.linspace(0, np.pi / 2, 400))
    strains = np.array(
        [[s, 0 * s, 0 * s, 0 * s, c, 0 * s], [0 * s] * 3 + [c, 0 * s, s], [0 * s, 0 * s, c, 0 * s, s, 0 * s]]
    )
    speeds = np.sqrt(np.linalg.eigvalsh(np.einsum("ipn,pq,jqn->nij", strains, matrix, strains)))
    turned = np.broadcast_to(voigt(1, ratio, 1, **properties, turn=rotation_matrix(tilt, 70)), (2, 2, 2, 6, 6))
    models = (
        wg.Model(np.ones((2, 2, 2)), 1, vs=ratio, rho=1, tilt=tilt, **properties),
        wg.Model(None, 1, stiffness=turned, rho=1),
    )
    for model, slack in zip(models, (1e-3, 0.03), strict=True):
        medium = Medium.lossless(model)
        assert medium.slowest() == pytest.approx(speeds.min(), rel=slack)
        assert medium.bounds.vp.max() == pytest.approx(speeds.max(), rel=slack)
        assert medium.bounds.vp.max() > 0.9999 * speeds.max()


def simulate_steps(steps, model, shot, **options):
    """Return the result, with its energy, of so many time steps, and check that no growth is warned of."""
    duration = steps * model_grid.plan(model, shot, 30.0, **options).dt
    result, messages = with_warnings(
        model_grid.simulate, model, shot, duration, sample_interval=duration / 100, energy=True, **options
    )
    assert "grows" not in messages
    return result


ROUGH = list(product(["elastic", "marine", "acoustic"], ["auto", "image"]))


@ANY_GRID_ERROR
@pytest.mark.parametrize("steps", [4000, slow(50_000)])
@pytest.mark.parametrize(("equation", "surfaces"), ROUGH)
def test_a_closed_box_keeps_its_energy_under_any_tilts(equation, surfaces, steps):
    model = with_properties(rough_model(equation, curved=surfaces == "auto"), "tilted")
    shot = wg.Shot(wg.Source(x=200, z=150, wavelet=wg.Ricker(10), kind="force_z"), wg.Receivers(x=100, z=100))
    energy = simulate_steps(steps, model, shot, boundary=BOX, dtype="float64", surfaces=surfaces).energy
    assert measured(np.ptp(energy[50:]) / energy[-1]) < 1e-9


@ANY_GRID_ERROR
@pytest.mark.parametrize("kind", ["tilted", "tilted lossy"])
@pytest.mark.parametrize(
    ("equation", "shape"), [("marine", (44, 41)), ("acoustic", (44, 41)), slow("marine", (30, 12, 13))]
)
def test_swapping_source_and_receiver_gives_the_same_trace(equation, shape, kind):
    model = with_properties(rough_model(equation, shape), kind)
    y = [{"y": v} if len(shape) == 3 else {} for v in (23, 88)]
    one, other = {"x": 17.0, "depth": 3.0, **y[0]}, {"x": 103.0, "z": 226.0, **y[1]}
    boundary = wg.Boundary(top="free", sides=wg.PML(8), bottom=wg.PML(6))

    def trace(position, force, receiver, motion):
        source = wg.Source(wavelet=wg.Ricker(10), kind=f"force_{force}", **position)
        shot = wg.Shot(source, wg.Receivers(record=f"v{motion}", **receiver))
        return model_grid.simulate(model, shot, 0.35, boundary=boundary, dtype="float64").traces[f"v{motion}"]

    assert measured(misfit(trace(one, "z", other, "x"), trace(other, "x", one, "z"))) < 1e-10


@ANY_GRID_ERROR
@pytest.mark.parametrize("steps", [6000, slow(50_000)])
@pytest.mark.parametrize("kind", ["tilted", slow("tilted lossy")])
@pytest.mark.parametrize(("equation", "surfaces"), ROUGH)
def test_nothing_grows_under_rough_ground_with_any_tilts(equation, surfaces, kind, steps):
    model = with_properties(rough_model(equation, curved=surfaces == "auto"), kind)
    source = wg.Source(x=200, z=150, wavelet=wg.Ricker(10), kind="force_z")
    result = simulate_steps(
        steps, model, wg.Shot(source, wg.Receivers(x=[30, 300], z=[100, 250])), boundary=FREE, surfaces=surfaces
    )
    energy = result.energy[result.time > 0.3]
    assert (energy <= 1.02 * np.minimum.accumulate(energy) + 1e-5 * energy[0]).all() and energy[-1] < 0.9 * energy[0]


@pytest.mark.parametrize("steps", [5000, slow(50_000)])
@pytest.mark.parametrize(("c11", "c33", "c55", "c13"), [(4, 20, 2, 7.5), slow(10, 20, 6, 2.5), slow(30, 6, 1.5, 9.9)])
def test_media_in_which_a_pml_grows(c11, c33, c55, c13, steps):
    """The media are those of Becache, Fauqueux and Joly (2003)."""
    stiffness = {"c11": c11 * 1e9, "c13": c13 * 1e9, "c33": c33 * 1e9, "c55": c55 * 1e9}
    model = wg.Model(stiffness=stiffness, rho=np.full((50, 50), 1000.0), spacing=5.0)
    source = wg.Source(x=30, z=30, wavelet=wg.Ricker(8), kind="force_z")
    result = simulate_steps(steps, model, wg.Shot(source, wg.Receivers(x=[10, 200], z=[200, 10], record="vz")))
    assert measured(result.energy[-10:].max() / result.energy.max()) < 1e-6


def test_a_jump_in_anisotropy_alone_is_followed():
    tilt = np.where(np.arange(60)[:, None] < 25, -40.0, 40.0) + np.zeros(80)
    plan = model_grid.plan(
        wg.Model(np.full((60, 80), 3000.0), 10.0, tilt=tilt, **ROCK, **CUSPED), fan((400, 50), 300, "force_z")[0], 0.5
    )
    assert "the jump at z = 245 m" in plan.notes["surfaces"]


def test_a_mirror_over_a_tilted_solid_warns():
    model = wg.Model(np.full((30, 40), 3000.0), 10.0, tilt=30, **ROCK, **CUSPED)
    with pytest.warns(wg.causes.TiltAtAMirrorWarning, match="no exact free surface for a tilted solid"):
        model_grid.simulate(model, fan((200, 30), 150, "force_z")[0], 0.05, boundary=FREE, surfaces="image")


ONE = np.arange(16).reshape(4, 4) == 9
UNIT = {"c11": 4e9, "c13": 1e9, "c33": 4e9 + 0 * ONE, "c55": 1e9}


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"delta": 0.9 * ONE, **ROCK}, r"cell \(2, 1\).*not positive definite: delta=0.9 makes c13 too large"),
        ({"delta": -0.45 * ONE, **ROCK}, r"cell \(2, 1\).*no real c13"),
        ({"epsilon": -0.6, **ROCK}, "epsilon=-0.6 must be above -0.5"),
        ({"gamma": -0.5, **ROCK}, "gamma=-0.5 must be above -0.5"),
        ({"epsilon": 0.1, "delta": 0.2 * ONE}, r"cell \(2, 1\).*delta=0.2 exceeds epsilon=0.1.*np.minimum"),
        ({"gamma": 0.1}, "gamma needs vs"),
        ({"epsilon": 0.1, "tilt": 20, "azimuth": 45}, "axis must lie in the plane"),
        ({"epsilon": np.zeros((3, 3))}, r"epsilon has shape \(3, 3\)"),
        ({"stiffness": UNIT, "rho": 2000}, "stiffness says all that vp could"),
        ({"vp": None, "stiffness": UNIT}, "stiffness needs rho"),
        ({"vp": None, "rho": 2000, "stiffness": UNIT | {"c13": 1e9 + 4e9 * ONE}}, r"cell \(2, 1\).*c13 is too large"),
        ({"vp": None, "rho": 2000, "stiffness": UNIT | {"c15": 1.5e9, "c35": -1.5e9}}, "would give energy back"),
        ({"vp": None, "rho": 2000, "stiffness": UNIT | {"c55": 1e9 * ~ONE}}, "not those of a fluid"),
        ({"vp": None, "rho": 2000, "stiffness": UNIT | {"c45": 1e8}}, "symmetric about its own plane"),
        ({"vp": None, "rho": 2000, "stiffness": {"c11": 1, "c33": 1}}, "lacks c13 and c55"),
        ({"vp": None, "rho": 2000, "stiffness": UNIT | {"c31": 1}}, "c31"),
        ({"vp": None, "rho": 2000, "stiffness": np.triu(np.ones((4, 4, 6, 6)))}, "unlike c21"),
    ],
)
def test_media_that_cannot_exist_are_refused(properties, message):
    with pytest.raises(ValueError, match=message):
        wg.Model(**{"vp": np.full((4, 4), 3000.0), "spacing": 10.0} | properties)


@ignoring(wg.causes.FalseShearWarning, wg.causes.InterfacesWarning, wg.causes.RoughGroundWarning)
@pytest.mark.parametrize("solid", [True, False])
@pytest.mark.parametrize("above", [(0, 0), (340, 1.2), (1500, 1000)], ids=["vacuum", "air", "water"])
def test_a_staircase_over_a_tilted_medium_is_stable(above, solid):
    z, x = 10.0 * np.indices((30, 40))
    under = z > 45 + 25 * np.sin(x / 50)
    vp, rho = (np.where(under, rock, cover) for rock, cover in zip((3000, 2200), above, strict=True))
    model = wg.Model(vp, 10, rho=rho, vs=1500 * under if solid else None, tilt=30, **CUSPED)
    shot = wg.Shot(wg.Source(x=200, z=150, wavelet=wg.Ricker(10), kind="force_z"), wg.Receivers(x=100, z=200))
    energy = model_grid.simulate(
        model, shot, 2.0, sample_interval=0.02, energy=True, boundary=BOX, surfaces="image"
    ).energy
    assert np.ptp(energy[50:]) < 1e-3 * energy[-1]


def test_a_layer_that_is_too_thin_to_be_stable_under_a_tilt_is_refused():
    model = wg.Model(np.full((30, 30), 3000.0), 10, tilt=30, **CUSPED)
    shot = wg.Shot(wg.Source(x=100, z=150, wavelet=wg.Ricker(10)), wg.Receivers(x=200, z=100))
    with pytest.raises(ValueError, match="absorber of 2 cells can grow in a tilted medium"):
        model_grid.plan(model, shot, 1.0, boundary=wg.Boundary(sides=wg.PML(2)))


@pytest.mark.parametrize(("gamma", "tilt"), [(0.5, -50), (0.7, 90), (0.3, 20)])
def test_sh_waves_die_away_under_the_ground_of_a_strongly_anisotropic_solid(gamma, tilt):
    """The time step has to allow for the moduli of SH waves, which no strain in the plane feels."""
    model = wg.Model(
        np.full((12, 16), 2000.0), 10.0, vs=1000, rho=2000, epsilon=0.45, delta=0.1, gamma=gamma, tilt=tilt
    )
    source = wg.Source(x=77, z=0, wavelet=wg.Ricker(7), kind="force_y")
    shot = wg.Shot(source, wg.Receivers(x=120, z=0, record="vy"))
    trace = np.abs(wg.simulate(model, shot, 2.0, boundary=wg.Boundary(top="free")).traces["vy"][0])
    assert trace[-20:].max() < 0.01 * trace[: len(trace) // 5].max()
