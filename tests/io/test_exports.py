"""Through ObsPy and xarray to MiniSEED, SAC and netCDF, and back."""

import sys
import warnings

import numpy as np
import pytest
import xarray

import wavegpu as wg
from tests.support import BOUNDARIES, small_problem

with warnings.catch_warnings(action="ignore"):
    import obspy

UNITS = {"pressure": "Pa", "vx": "m/s", "uz": "m"}


@pytest.fixture(scope="module", params=[("elastic", (23, 37)), ("scalar", (12, 11, 13))], ids=["2-D", "3-D"])
def result(request):
    options = {"boundary": BOUNDARIES["rigid"], "snapshots": [0.05, 0.1], "energy": request.param[0] == "elastic"}
    with warnings.catch_warnings(action="ignore", category=wg.AccuracyWarning):
        return wg.simulate(*small_problem(*request.param), 0.12, operator="taylor-8", **options)


def test_a_stream_has_each_trace_with_its_position_and_unit(result):
    stream, receivers = result.to_obspy("2020-01-02"), result.shot.receivers
    assert len({trace.id for trace in stream}) == len(stream) == len(receivers) * len(result.traces)
    for trace in stream:
        stats, number = trace.stats, int(trace.stats.station)
        np.testing.assert_array_equal(trace.data, result.traces[stats.quantity][number])
        np.testing.assert_allclose(trace.times(), result.time)
        assert (stats.units, stats.starttime) == (UNITS[stats.quantity], obspy.UTCDateTime(2020, 1, 2))
        assert (stats.coordinates.x, stats.coordinates.z) == (receivers.x[number], receivers.z[number])
    stream.normalize()
    assert np.abs(result.traces["pressure"]).max() != 1


def test_miniseed_and_sac(result, tmp_path):
    stream = result.to_obspy()
    stream.write(tmp_path / "a.mseed", "MSEED")
    for written, loaded in zip(stream.copy().sort(), obspy.read(tmp_path / "a.mseed").sort(), strict=True):
        assert (written.id, written.stats.delta) == (loaded.id, pytest.approx(loaded.stats.delta))
        np.testing.assert_array_equal(written.data, loaded.data)
    stream[-1].write(str(tmp_path / "a.sac"), "SAC")
    (trace,) = obspy.read(tmp_path / "a.sac")
    np.testing.assert_array_equal(trace.data, stream[-1].data)
    assert (trace.stats.sac.user0, trace.stats.sac.user2, trace.stats.sac.kuser0) == (131, 109, stream[-1].stats.units)
    assert trace.stats.sac.get("cmpinc") == (180 if "uz" in result.traces else None)


@pytest.mark.filterwarnings("ignore:Sample spacing")
@pytest.mark.parametrize("origin", [None, "2020-12-31T23:59:59.987654"])
def test_sac_keeps_the_origin_time_of_a_trimmed_trace(result, origin, tmp_path):
    trace, cut = result.to_obspy(origin)[0], result.time[len(result.time) // 2]
    trace.trim(trace.stats.starttime + cut).write(str(tmp_path / "a.sac"), "SAC")
    stats = obspy.read(tmp_path / "a.sac")[0].stats
    assert stats.sac.b - stats.sac.o == pytest.approx(cut, abs=2e-6)
    assert abs(stats.starttime - (obspy.UTCDateTime(origin or 0) + cut)) < 2e-6


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(result, engine, tmp_path):
    result.to_xarray().to_netcdf(tmp_path / "a.nc", engine=engine)
    data = xarray.load_dataset(tmp_path / "a.nc", engine=engine, decode_timedelta=False)
    for name, values in result.traces.items():
        np.testing.assert_array_equal(data[name].transpose("receiver", "time"), values)
        assert data[name].units == UNITS[name]
    np.testing.assert_array_equal(
        [data.receiver_x, data.receiver_z], [result.shot.receivers.x, result.shot.receivers.z]
    )
    np.testing.assert_array_equal(data.time, result.time)
    row = data.snapshot_pressure.sel(snapshot_time=0.1, z=3 * result.model.spacing[0])
    np.testing.assert_array_equal(row, result.snapshots["pressure"][1, 3])
    assert ("energy" in data) == (result.energy is not None)
    if engine == "h5netcdf":
        model = wg.read_model(tmp_path / "a.nc")
        np.testing.assert_array_equal(model.vp, result.model.vp)
        assert model.spacing == result.model.spacing


@pytest.mark.parametrize("name", ["obspy", "xarray"])
def test_a_missing_library_names_its_extra(result, name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"extra `{name}`"):
        getattr(result, f"to_{name}")()
