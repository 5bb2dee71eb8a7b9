"""The order and the cost of binomial checkpointing."""

from hypothesis import given
from hypothesis import strategies as st

from wavegpu._imaging.checkpoints import Storage, backward


class Counter:
    """A run whose whole state is the number of samples done."""

    def __init__(self):
        self.done = 0
        self.work = 0  # the samples that were computed, in all
        self.checkpoints = {None: 0}
        self.wavefields = {}

    def advance_to(self, samples):
        assert samples >= self.done
        self.work += samples - self.done
        self.done = samples

    def save(self, number):
        self.checkpoints[number] = self.done

    def go_back(self, number, samples):
        assert self.checkpoints[number] == samples
        self.done = samples

    def save_wavefields(self, slots):
        for slot in slots:
            self.advance_to(self.done + 1)
            self.wavefields[slot] = self.done


def reversed_run(samples, budget, checkpoint_size=3):
    run = Counter()
    blocks = backward(run, Storage.within(budget, samples, 1, checkpoint_size), run.save_wavefields)
    order = [run.wavefields[slot] for slots in blocks for slot in slots]
    return run, order


@given(st.integers(1, 300), st.integers(1, 400), st.integers(2, 5))
def test_every_saved_wavefield_comes_in_reverse_within_the_budget(samples, budget, checkpoint_size):
    run, order = reversed_run(samples, budget, checkpoint_size)
    assert order == list(range(samples, 0, -1))
    assert len(run.wavefields) + checkpoint_size * (len(run.checkpoints) - 1) <= budget


def test_recomputation_grows_slowly_as_memory_shrinks():
    assert reversed_run(1000, 1000)[0].work == 1000
    assert reversed_run(1000, 120)[0].work < 2000
    assert reversed_run(1000, 30)[0].work < 4000


@given(st.integers(50, 400), st.integers(1, 200))
def test_the_cost_that_the_plan_states_is_that_of_the_run(samples, budget):
    stated = Storage.within(budget, samples, 1, 3).forward_runs
    assert 0.85 * stated <= reversed_run(samples, budget)[0].work / samples <= 1.15 * stated
