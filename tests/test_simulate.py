import numpy as np
import pytest

import wavegpu as wg
from tests.support import misfit, pressure, small_model, small_shot


def test_the_time_axis_runs_from_zero_to_the_duration():
    result = wg.simulate(small_model(), small_shot(), 0.3, sample_interval=0.004)
    np.testing.assert_allclose(result.time, np.linspace(0, 0.3, 76))
    assert result.traces["pressure"].shape == (3, 76)
    assert result.traces["pressure"].dtype == np.float32


def test_plan_says_what_simulate_does():
    plan = wg.plan(small_model(), small_shot(), 0.3, spacing="auto")
    assert plan == wg.simulate(small_model(), small_shot(), 0.3, spacing="auto").plan
    assert all(word in str(plan) for word in ("grid", "operator", "points per wavelength", "dt", "steps", "memory"))


def test_sources_add_up():
    shot = small_shot()
    options = {"spacing": "model", "operator": "taylor-8", "sample_interval": 0.002}
    parts = [pressure(small_model(), wg.Shot(source, shot.receivers), 0.3, **options) for source in shot.sources]
    assert misfit(pressure(small_model(), shot, 0.3, **options), sum(parts)) < 3e-4


def test_the_origin_only_shifts_coordinates():
    def run(z, x):
        shot = wg.Shot(wg.Source(x=x + 53, z=z + 41, wavelet=wg.Ricker(20)), wg.Receivers(x=x + 301, z=z + 7))
        return pressure(wg.Model(small_model().vp, 10.0, origin=(z, x)), shot, 0.3)

    assert misfit(run(-120, 620_000), run(0, 0)) < 1e-5


def test_a_callback_sees_the_field_and_can_stop_the_run(backend):
    seen = []

    def watch(time, fields):
        seen.append((time, fields["pressure"][10, 5]))
        return time > 0.15

    shot = wg.Shot(small_shot().sources, wg.Receivers(x=60, z=110))
    options = {"backend": backend, "operator": "taylor-8", "dt": 5e-4, "sample_interval": 5e-4}
    stopped = wg.simulate(
        small_model(), shot, 0.4, callback=watch, callback_interval=0.02, snapshots=[0.1, 0.3], **options
    )
    whole = wg.simulate(small_model(), shot, 0.25, **options)
    times, values = np.transpose(seen)
    assert 0.15 < stopped.time[-1] < 0.17
    assert list(stopped.snapshot_times) == [0.1]
    assert misfit(stopped.traces["pressure"], whole.traces["pressure"][:, : len(stopped.time)]) < 1e-3
    assert misfit(values, np.interp(times, whole.time, whole.traces["pressure"][0])) < 0.01


@pytest.mark.parametrize("progress", [None, True])
def test_the_progress_bar_shows_only_when_wanted(progress, capsys):
    wg.simulate(small_model(), small_shot(), 0.2, progress=progress)
    assert ("0:00:00 left" in capsys.readouterr().err) == bool(progress)


def test_the_figure_has_physical_axes(tmp_path):
    figure = wg.simulate(small_model(), small_shot(), 0.6, snapshots=[0.1]).plot(tmp_path / "shot.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["depth (m)", "depth (m)", "time (s)"]
    assert [path.name for path in tmp_path.iterdir()] == ["shot.png"]


def test_the_slices_of_a_uniform_model_have_one_colour(tmp_path):
    result = wg.simulate(wg.Model(np.full((12, 12, 15), 2000), 10.0), small_shot(3), 0.02)
    images = [axes.images[0] for axes in result.plot(tmp_path / "shot.png").axes[:3]]
    assert len({image.to_rgba(2000.0) for image in images}) == 1
