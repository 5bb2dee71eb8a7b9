"""An inversion's folder never gives the result of another call, and a refused call costs nothing that it holds."""

from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.inversion.crosswell import SHOTS, WELL, invert, recorded
from tests.support import slow
from wavegpu._inversion.journal import Journal

pytestmark = pytest.mark.usefixtures("in_empty_folder")

MISTAKES = {
    "dt": {"dt": 0.1},
    "dt in the last band": {"bands": [4, None], "dt": 0.0045, "spacing": "model"},
    "receivers": {"shots": [wg.Shot(shot.sources, wg.Receivers(x=4200, z=WELL.z)) for shot in SHOTS]},
    "memory": {"memory": 1000},
    "weights": {"weights": 0},
    "misfit": {"misfit": lambda traces, data: 1.0},
}


def contents():
    return {path.name: path.read_bytes() for path in Path("run").iterdir()}


def test_a_refused_call_leaves_the_stored_inversion():
    invert(recorded(), output="run", iterations=1)
    before = contents()
    for name, mistake in MISTAKES.items():
        with pytest.raises((ValueError, MemoryError)):
            invert(recorded(), output="run", overwrite=True, **mistake)
        assert contents() == before, name


def test_a_refused_call_does_not_block_the_corrected_one():
    for mistake in MISTAKES.values():
        with pytest.raises((ValueError, MemoryError)):
            invert(recorded(), output="run", **mistake)
    assert len(invert(recorded(), output="run", iterations=1).history) == 2


@pytest.mark.parametrize(
    "setting",
    [{"surfaces": "image"}, slow({"tolerance": 0.2}), slow({"max_frequency": 18}), slow({"estimate_source": False})],
    ids=str,
)
def test_a_rerun_that_adds_or_drops_a_setting_is_refused(setting):
    for folder, first, second in (("added", {}, setting), ("dropped", setting, {})):
        invert(recorded(), output=folder, iterations=1, **first)
        with pytest.raises(FileExistsError, match=next(iter(setting))):
            invert(recorded(), output=folder, iterations=1, **second)


def norm(power):
    """Return the misfit function of the Lp norm with this power."""

    def misfit(traces, data):
        residual = traces - data
        return (abs(residual) ** power).sum() / power, np.sign(residual) * abs(residual) ** (power - 1)

    return misfit


def test_a_rerun_with_another_misfit_function_is_refused():
    first = invert(recorded(), output="run", misfit=norm(2), iterations=1)
    with pytest.raises(FileExistsError, match="misfit"):
        invert(recorded(), output="run", misfit=norm(1.2), iterations=1)
    np.testing.assert_array_equal(invert(recorded(), output="run", misfit=norm(2), iterations=1).history, first.history)


def test_a_resumed_inversion_fits_the_same_source_and_has_the_same_notes(monkeypatch):
    data = -30 * recorded(wg.Ricker(10, 0.1))
    options = {"bands": [8, 14], "threads": 1}
    data[1, 4] = np.nan
    whole = invert(data, **options)
    iterated = Journal.iterated

    def interrupted(journal, *arguments):
        iterated(journal, *arguments)
        if journal.iterations == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "iterated", interrupted)
        invert(data, output="run", **options)
    for _ in ("resumed", "finished"):
        inversion = invert(data, output="run", **options)
        np.testing.assert_array_equal(inversion.model.vp, whole.model.vp)
        assert inversion.notes == whole.notes and {*whole.notes} == {"dead traces", "source"}
