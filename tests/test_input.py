"""Bad input gets an error that names the cause; awkward input simply works."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics.stacks import shoot, with_warnings
from tests.support import COARSE_GRID, COARSE_INTERFACES, FREE, RIGID, small_model, small_shot
from wavegpu._discretisation import timestep


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "is nan"), (np.inf, "is inf"), (0, "is 0"), (-1500, "is -1500")]
)
def test_bad_velocity(value, message):
    vp = np.full((20, 30), 1500.0)
    vp[3, 4] = value
    with pytest.raises(ValueError, match=rf"vp\[3, 4\] {message}"):
        wg.Model(vp, 10.0)


ONES = np.ones((20, 30))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wg.Model(np.ones(20), 10), r"shape \(20,\)"),
        (lambda: wg.Model(ONES, (1, 2, 3)), "one per array axis"),
        (lambda: wg.Model(ONES, 0), "spacing=0 must be positive"),
        (lambda: wg.Model(ONES + 1j, 1), "real numbers"),
        (lambda: wg.Model(ONES, 1, rho=ONES.T), r"rho has shape \(30, 20\)"),
        (lambda: wg.Model(ONES, 1, vs=0.5), "vs needs rho"),
        (lambda: wg.Model(ONES, 1, vs=0.9, rho=1), "too large for vp"),
        (lambda: wg.Receivers(x=[1, 2, 3], z=[1, 2]), "do not broadcast"),
        (lambda: wg.Receivers(x=1, z=1, record="presure"), "Did you mean 'pressure'"),
        (lambda: wg.Source(x=1, z=1, wavelet=np.ones(5)), r"wg\.Wavelet\(samples"),
        (lambda: wg.Ricker(-3), "frequency=-3"),
    ],
)
def test_bad_description(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0.004}, r"dt=0.004 s is unstable: the limit is 0\.00\d+ s"),
        ({"operator": "taylor-40"}, "too small for the stencil"),
        ({"operator": "tailor-8"}, "Did you mean 'taylor-8'"),
        ({"snapshots": [0.3]}, "between 0 and duration"),
        ({"tolerance": 5}, "0.01 is a misfit of 1%"),
        ({"dtype": "float16"}, "dtype='float16'"),
        ({"sample_interval": 4}, "longer than duration"),
        ({"spacing": 1e-4}, r"needs .* TB of host memory"),
    ],
)
def test_bad_keyword(options, message):
    with pytest.raises(ValueError, match=message):
        wg.simulate(small_model(), small_shot(), 0.2, **options)


@pytest.mark.parametrize(
    ("equation", "kind", "record", "message"),
    [
        ("scalar", "force_z", "pressure", r"kind='force_z' does not exist in the 2-D scalar.*rho="),
        ("scalar", "pressure", "vx", r"record='vx' does not exist.*rho="),
        ("acoustic", wg.MomentTensor(xz=1), "vx", r"moment tensor does not exist.*vs="),
        ("elastic", "force_y", "vx", "along x and z never mix"),
        ("elastic", wg.MomentTensor(xy=1), "vx", "along x and z never mix"),
        ("elastic", "force_z", "uy", "along x and z never mix"),
    ],
)
def test_what_the_equation_does_not_have(equation, kind, record, message):
    with pytest.raises(ValueError, match=message):
        wg.plan(small_model(equation=equation), small_shot(2, (kind, kind), record), 0.2)


@COARSE_INTERFACES
def test_the_sampling_warning_uses_the_slowest_wave_that_is_present():
    vs = np.zeros((30, 30))
    assert model_grid.plan(wg.Model(3000 + vs, 10, vs=vs, rho=2000), small_shot(), 0.2).points_per_wavelength == 6
    vs[20:] = 500
    with pytest.warns(wg.AccuracyWarning, match=r"1\.00 points per wavelength.*500 m/s"):
        model_grid.plan(wg.Model(3000 + vs, 10, vs=vs, rho=2000), small_shot(), 0.2, surfaces="image")
    assert (
        "1.00 points" in with_warnings(model_grid.plan, wg.Model(3000 + vs, 10, vs=vs, rho=2000), small_shot(), 0.2)[1]
    )


def test_a_point_outside_the_model():
    shot = wg.Shot(small_shot().sources, wg.Receivers(x=[10, 5000], z=10))
    with pytest.raises(ValueError, match="Receiver 1 at x=5000 m is outside the model"):
        wg.plan(small_model(), shot, 0.2)


@COARSE_INTERFACES
def test_a_coarse_grid_warns_with_numbers():
    shot = wg.Shot(wg.Source(x=50, z=50, wavelet=wg.Ricker(40)), wg.Receivers(x=100, z=100))
    with pytest.warns(wg.AccuracyWarning, match=r"1\.67 points per wavelength.* at 100 Hz") as caught:
        wg.plan(small_model(), shot, 0.2, spacing="model")
    assert caught[0].filename == __file__


@COARSE_GRID
def test_a_blow_up_names_its_step(backend, monkeypatch):
    monkeypatch.setattr(timestep, "SAFETY", 1.3)
    with pytest.raises(FloatingPointError, match=r"blew up by step \d+"):
        model_grid.simulate(small_model(), small_shot(), 3.0, backend=backend, boundary=RIGID, operator="taylor-8")


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.int16),
        lambda a: a.astype(">f4"),
        np.asfortranarray,
        read_only,
        np.ndarray.tolist,
        lambda a: a[::-1].copy()[::-1],
    ],
)
def test_any_real_array_gives_the_same_result(convert):
    vp = np.round(small_model().vp)
    actual, expected = (model_grid.pressure(wg.Model(a, 10.0), small_shot(), 0.2) for a in (convert(vp.copy()), vp))
    np.testing.assert_array_equal(actual, expected)


def test_a_column_of_nothing_but_vacuum_is_refused():
    with pytest.raises(ValueError, match="A column of the model is vacuum"):
        wg.Model(ONES * (np.arange(30) != 7), 10)


@pytest.mark.parametrize(
    "properties", [{}, {"rho": 1000}, {"rho": 1000, "vs": 0}], ids=["scalar", "acoustic", "elastic"]
)
@pytest.mark.parametrize(
    ("source", "receiver", "message"), [(0, 50, "source lies"), (50, [0, 0, 9], "2 pressure receivers lie")]
)
def test_pressure_on_a_free_surface_is_pointed_out(source, receiver, message, properties):
    shot = wg.Shot(wg.Source(x=100, z=source, wavelet=wg.Ricker(10)), wg.Receivers(x=200, z=receiver))
    with pytest.warns(wg.AccuracyWarning, match=f"{message} on the free surface"):
        wg.plan(wg.Model(2000 * ONES, 10, **properties), shot, 0.5, boundary=FREE)


def test_a_survey_warns_once_for_all_its_shots():
    shots = [wg.Shot(wg.Source(x=100, z=z, wavelet=wg.Ricker(10)), wg.Receivers(x=200, z=50)) for z in (20, 0, 0, 30)]
    with pytest.warns(wg.AccuracyWarning, match="Shot 1 and 1 more: A pressure source lies") as caught:
        wg.simulate_survey(wg.Model(2000 * ONES, 10), shots, 0.2, boundary=FREE)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("vp", "properties", "message"),
    [
        (2.5, {}, "vp is at most 2.5, which looks like km/s"),
        (2500, {"vs": 1.2, "rho": 2000}, "vs looks like km/s"),
        (2500, {"rho": 2.2}, "rho is at most 2.2, which looks like g/cm3"),
        (2.5, {"vs": 1.2, "rho": 2.2}, "g/cm3"),
    ],
)
def test_other_units_are_pointed_out(vp, properties, message):
    assert message in with_warnings(model_grid.plan, wg.Model(vp * ONES, 10, **properties), small_shot(), 0.2)[1]


def test_a_room_full_of_air_is_in_the_right_units():
    assert wg.plan(
        wg.Model(340 * ONES, 1, rho=1.2, origin=(10, 50)), shoot("pressure", 20, (55, 15), 70, 20), 0.2
    ).steps
