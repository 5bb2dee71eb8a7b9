"""Q, anisotropy, fibres and plane waves in model files, stored results, surveys and jobs."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import wavegpu as wg
from tests.support import assert_same, python

pytestmark = pytest.mark.usefixtures("in_empty_folder")
RISE = np.linspace(0, 1, 20)[:, None] + np.zeros(24)
ARRAYS = {
    "vp": 3000 + 100 * RISE,
    "vs": 1500 + 0 * RISE,
    "rho": 2200 + 0 * RISE,
    "qp": 80 + 20 * RISE,
    "qs": 50 + 0 * RISE,
}
ARRAYS |= {"epsilon": 0.1 + 0.1 * RISE, "delta": -0.02 * RISE, "gamma": 0.1 * RISE, "tilt": -30 + 5 * RISE}
STIFFNESS = {"c11": 24e9 + 1e9 * RISE, "c13": 9e9, "c15": 1e9, "c33": 20e9, "c55": 5e9}
MODEL = wg.Model(spacing=10.0, q_frequency=12.0, **ARRAYS)
FIBRE = wg.Fibre(x=[20, 120, 200], z=[20, 150, 150], gauge_length=10, channel_spacing=25)
SOURCE = wg.Source(x=63, z=41, wavelet=wg.Ricker(10), kind="force_z")
PERIODIC = wg.Boundary(top="free", sides="periodic")


def assert_holds(model, arrays):
    assert model._arrays.keys() == arrays.keys()
    for name, values in arrays.items():
        np.testing.assert_allclose(model._arrays[name], values, 1e-6, 1e-9, err_msg=name)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {"npz": lambda path, arrays: np.savez(path, **arrays), "mat": savemat, "h5": write_hdf5}


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_archive_gives_all_that_it_holds(suffix):
    WRITERS[suffix](f"model.{suffix}", ARRAYS | {"q_frequency": 12.0})
    model = wg.read_model(f"model.{suffix}", spacing=10)
    assert_holds(model, ARRAYS)
    assert model.q_frequency == 12


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_archive_of_stiffnesses(suffix):
    WRITERS[suffix](f"model.{suffix}", STIFFNESS | {"rho": 2200.0})
    expected = wg.Model(stiffness=STIFFNESS, rho=2200, spacing=10)
    assert_holds(wg.read_model(f"model.{suffix}", spacing=10), expected._arrays)


def test_a_file_or_a_number_for_each():
    np.save("vp.npy", ARRAYS["vp"])
    np.savetxt("delta.txt", ARRAYS["delta"])
    np.savetxt("q.txt", np.where(RISE > 0.5, np.inf, 30))
    model = wg.read_model("vp.npy", spacing=10, fastest="x", epsilon=0.2, delta="delta.txt", qp="q.txt", tilt=-10)
    expected = {"qp": np.where(RISE > 0.5, np.inf, 30), "epsilon": 0.2, "delta": ARRAYS["delta"], "tilt": -10}
    assert_holds(model, {"vp": ARRAYS["vp"], **expected})


def test_a_table():
    columns = {"x": 10 * np.indices(RISE.shape)[1], "z": 10 * np.indices(RISE.shape)[0], **ARRAYS}
    np.savetxt(
        "model.csv", np.transpose([v.ravel() for v in columns.values()]), delimiter=",", header=",".join(columns)
    )
    assert_holds(wg.read_model("model.csv"), ARRAYS)


def test_a_well_log_has_gamma_rays_and_an_azimuth_of_its_own(tmp_path):
    (tmp_path / "log.csv").write_text(
        "depth,vp,vs,rho,gamma,azimuth\n0,2000,900,2000,75,213\n200,2400,1100,2100,110,215\n"
    )
    assert [*wg.read_model("log.csv", shape=(20, 4), spacing=10)._arrays] == ["vp", "vs", "rho"]


def test_a_tilt_that_looks_like_radians_warns():
    np.savez("model.npz", vp=ARRAYS["vp"], epsilon=0.1, tilt=0.7 * RISE)
    with pytest.warns(UserWarning, match="tilt is at most 0.7. It is taken in degrees"):
        wg.read_model("model.npz", spacing=10)


def test_the_q_of_an_earth_model(tmp_path):
    (tmp_path / "earth.nd").write_text("0 5.8 3.2 2.6 1456 600\n15 5.8 3.2 2.6 1456 600\n")
    model = wg.read_model("earth.nd", shape=(4, 4), spacing=1000, qp="earth.nd", qs="earth.nd")
    assert (model.qp == 1456).all() and (model.qs == 600).all()


@pytest.mark.parametrize(
    ("model", "shot"),
    [
        (MODEL, wg.Shot(SOURCE, FIBRE)),
        (
            wg.Model(stiffness=STIFFNESS, rho=2200, spacing=10),
            wg.Shot(
                wg.PlaneWave(z=150, wavelet=wg.Ricker(10), component="ax"), wg.Receivers(x=5, z=0, record=("ax", "exx"))
            ),
        ),
    ],
    ids=["fibre", "plane wave"],
)
def test_a_stored_result_runs_again(model, shot):
    result = wg.simulate(model, shot, 0.2, boundary=PERIODIC, output="run.h5")
    loaded = wg.load_result("run.h5")
    with h5py.File("run.h5") as file:
        assert file.attrs["version"] == 3
    assert_holds(loaded.model, model._arrays)
    assert_holds(wg.read_model("run.h5"), model._arrays)
    assert_same(wg.simulate(loaded.model, loaded.shot, 0.2, boundary=loaded.plan.boundary), result, 0)
    assert model._arrays.keys() <= result.to_xarray().keys() and len(result.to_obspy()) >= 2
    result.save("run.sgy")
    traces = wg.read_traces("run.sgy")
    assert {*traces.component} == {*result.traces}


def test_a_survey_is_not_resumed_with_another_tilt():
    shots = [wg.Shot(wg.Source(x=x, z=41, wavelet=wg.Ricker(10), kind="force_z"), FIBRE) for x in (63, 150)]
    wg.simulate_survey(MODEL, shots, 0.2, boundary=PERIODIC, output="survey.h5")
    assert_same(wg.load_survey("survey.h5")[1], wg.simulate(MODEL, shots[1], 0.2, boundary=PERIODIC), 1e-6)
    with pytest.raises(ValueError, match="model"):
        other = wg.Model(spacing=10.0, q_frequency=12.0, **ARRAYS | {"tilt": 30})
        wg.simulate_survey(other, shots, 0.2, boundary=PERIODIC, output="survey.h5")


def test_a_job(tmp_path):
    np.savez("model.npz", **{name: values for name, values in ARRAYS.items() if name != "tilt"})
    np.save("tilt.npy", ARRAYS["tilt"])
    (tmp_path / "job.toml").write_text(
        "[model]\nvp = 'model.npz'\ntilt = 'tilt.npy'\nq_frequency = 12\nspacing = 10\n[wavelet]\nfrequency = 10\n"
        "[sources]\nplane_wave = 'vz'\nz = 170\n[receivers]\nx = [20, 120, 200]\nz = [20, 150, 150]\n"
        "gauge_length = 10\nchannel_spacing = 25\n[boundary]\ntop = 'free'\nsides = 'periodic'\n"
        "[simulation]\nduration = 0.3\noutput = 'out.h5'\n"
    )
    done = python("-m", "wavegpu", "run", "job.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    shot = wg.Shot(wg.PlaneWave(z=170, wavelet=wg.Ricker(10), component="vz"), FIBRE)
    assert_same(wg.load_survey("out.h5")[0], wg.simulate(MODEL, shot, 0.3, boundary=PERIODIC), 1e-6)
