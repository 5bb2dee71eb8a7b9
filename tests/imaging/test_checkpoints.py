from hypothesis import given
from hypothesis import strategies as st

from wavegpu._imaging.checkpoints import Storage, backward


class Counter:
    """A run whose whole state is the number of samples done."""

    def __init__(self):
        self.done, self.work, self.saved, self.frames = 0, 0, {None: 0}, {}

    def advance_to(self, samples):
        assert samples >= self.done
        self.work, self.done = self.work + samples - self.done, samples

    def save(self, number):
        self.saved[number] = self.done

    def go_back(self, number, samples):
        assert self.saved[number] == samples
        self.done = samples

    def store(self, slots):
        for slot in slots:
            self.advance_to(self.done + 1)
            self.frames[slot] = self.done


def reversed_run(samples, budget, state=3):
    run = Counter()
    order = [
        run.frames[slot]
        for slots in backward(run, Storage.within(budget, samples, 1, state), run.store)
        for slot in slots
    ]
    return run, order


@given(st.integers(1, 300), st.integers(1, 400), st.integers(2, 5))
def test_every_frame_comes_in_reverse_within_the_budget(samples, budget, state):
    run, order = reversed_run(samples, budget, state)
    assert order == list(range(samples, 0, -1))
    assert len(run.frames) + state * (len(run.saved) - 1) <= budget


def test_recomputation_grows_slowly_as_memory_shrinks():
    assert reversed_run(1000, 1000)[0].work == 1000
    assert reversed_run(1000, 120)[0].work < 2000
    assert reversed_run(1000, 30)[0].work < 4000


@given(st.integers(50, 400), st.integers(1, 200))
def test_the_cost_that_the_plan_states_is_that_of_the_run(samples, budget):
    stated = Storage.within(budget, samples, 1, 3).runs
    assert 0.85 * stated <= reversed_run(samples, budget)[0].work / samples <= 1.15 * stated
