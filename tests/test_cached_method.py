"""The decorator that keeps a method's recent results in its object."""

import gc
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from wavegpu._basics.cached_method import cached_method


@dataclass(frozen=True)
class Ramp:
    slope: float

    @cached_method(2)
    def samples(self, count):
        return self.slope * np.arange(count)

    @cached_method(100)
    def total(self, count):
        return self.total(count - 1) + self.samples(count)[-1] if count else 0.0

    @cached_method(2)
    def wait_at(self, barrier):
        return barrier.wait(timeout=30)


def test_the_least_recently_used_result_is_dropped():
    ramp = Ramp(2.0)
    three, four = ramp.samples(3), ramp.samples(4)
    assert ramp.samples(3) is three
    ramp.samples(5)
    assert ramp.samples(3) is three
    assert ramp.samples(4) is not four


def test_results_are_freed_with_their_object_and_need_no_garbage_collection():
    gc.disable()
    try:
        ramp = Ramp(2.0)
        samples = weakref.ref(ramp.samples(3))
        assert samples() is not None
        del ramp
        assert samples() is None
    finally:
        gc.enable()


def test_the_object_can_still_be_pickled_and_replaced():
    ramp = Ramp(2.0)
    ramp.samples(3)
    unpickled = pickle.loads(pickle.dumps(ramp))
    assert unpickled == ramp
    assert list(unpickled.samples(3)) == [0, 2, 4]
    assert list(replace(ramp, slope=1.0).samples(3)) == [0, 1, 2]


def test_recursive_and_nested_calls_work_from_many_threads():
    counts = [*range(60)] * 10
    with ThreadPoolExecutor(8) as pool:
        totals = list(pool.map(Ramp(2.0).total, counts))
    assert totals == [count * (count - 1) for count in counts]


def test_a_running_method_does_not_hold_up_another_thread():
    barrier = threading.Barrier(2)
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(Ramp(2.0).wait_at, [barrier, barrier])) == {0, 1}


def test_arguments_may_be_passed_by_keyword():
    class Powers:
        @cached_method(4)
        def of(self, base, exponent=2):
            return [base**exponent]

    powers = Powers()
    assert (powers.of(2), powers.of(2, exponent=3)) == ([4], [8])
    assert powers.of(2, exponent=3) is powers.of(2, exponent=3)
