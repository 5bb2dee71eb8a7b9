"""A new output is one new class, and touches no solver."""

import numpy as np

import wavegpu as wg
from tests.support import COARSE_GRID, COARSE_INTERFACES, THIN_EDGES, job_of, misfit, small_model, small_shot
from wavegpu import _outputs
from wavegpu._backends.protocol import Product, SolverArrays
from wavegpu._outputs.field_view import FieldView
from wavegpu._outputs.output import Output
from wavegpu._running.run import collect_outputs

pytestmark = [THIN_EDGES, COARSE_GRID, COARSE_INTERFACES]

OPTIONS = {
    "operator": "taylor-8",
    "spacing": "model",
    "boundary": wg.Boundary(top="free", sides=wg.PML(6), bottom=wg.PML(6)),
}
DURATION = 0.4  # by then the pulses have passed every cell


class RunningMaximum(Output):
    """The largest absolute pressure that each node of the model has had, in pascals."""

    grid_arrays = 1
    PRODUCTS = tuple(Product(("peak", 0), (SolverArrays.FIELDS, "p"), weight=sign, maximum=True) for sign in (1, -1))

    @staticmethod
    def is_wanted(options):
        return True

    def start(self, run):
        run.solver.reserve(["peak"])

    def next_stop(self, done):
        return done + 1

    def update(self, run, done):
        run.solver.combine(self.PRODUCTS)

    def result(self, run):
        peak = run.solver.collect("peak")
        view = FieldView(self.request.tiers, self.request.model, run.decomposition, run.program.scale, lambda _: peak)
        return {"peak": view["pressure"]}


def add_running_maximum(monkeypatch):
    monkeypatch.setattr(_outputs, "OUTPUTS", [RunningMaximum, *_outputs.OUTPUTS])


def assert_is_the_peak_that_a_callback_sees(**options):
    pressures = []

    def watch(time, fields):
        pressures.append(fields["pressure"])

    job = job_of(small_model(), small_shot(), DURATION, callback=watch, callback_interval=1e-4, **OPTIONS, **options)
    peak = collect_outputs(job)["peak"]
    expected = np.abs(pressures).max(axis=0)
    assert expected[1:].all() and misfit(np.max(pressures, axis=0), expected) > 0.01  # both signs matter
    np.testing.assert_allclose(peak, expected, rtol=1e-5, atol=1e-9 * expected.max())
    return job


def test_a_running_maximum_is_the_peak_that_a_callback_sees(backend, monkeypatch):
    add_running_maximum(monkeypatch)
    assert_is_the_peak_that_a_callback_sees(backend=backend)


def test_a_running_maximum_spans_two_devices(runtime, monkeypatch):
    add_running_maximum(monkeypatch)
    assert assert_is_the_peak_that_a_callback_sees(devices=[0, 1]).decomposition.is_split


def test_the_plan_counts_a_new_outputs_memory(backend, monkeypatch):
    def plan():
        return wg.plan(small_model((200, 300)), small_shot(), DURATION, backend=backend, **OPTIONS)

    without = plan()
    add_running_maximum(monkeypatch)
    one_array = 4 * np.prod(without.shape)
    assert one_array <= plan().memory_bytes - without.memory_bytes < 1.3 * one_array  # rows are padded
