import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavegpu._numerics.boxes import box_of, cells_in, slices
from wavegpu._planning.balance import MARGIN, AxisCosts, bisect_box, shares_within_memory


def uniform_costs(shape):
    return [AxisCosts(np.zeros(n), np.ones(n, bool), least_width=2, halo_cost=8.0) for n in shape]


@given(st.lists(st.integers(60, 120), min_size=2, max_size=3), st.lists(st.floats(1, 3), min_size=1, max_size=9))
def test_boxes_cover_the_grid_once_in_their_shares(shape, shares):
    boxes, covered = bisect_box(box_of(shape), uniform_costs(shape), np.array(shares)), np.zeros(shape, int)
    for box in boxes:
        covered[slices(box)] += 1
    assert (covered == 1).all()
    assert [cells_in(box) / covered.size for box in boxes] == pytest.approx(np.divide(shares, sum(shares)), rel=0.1)


def test_a_flat_grid_is_cut_where_its_section_is_least():
    boxes = bisect_box(box_of((100, 2000, 300)), uniform_costs((100, 2000, 300)), np.ones(4))
    assert [box[1] for box in boxes] == [range(start, start + 500) for start in range(0, 2000, 500)]


def test_a_full_gpu_hands_its_excess_to_the_others_alike():
    shares = shares_within_memory(np.ones(3), np.array([2.0, 0.1, 0.5]))
    assert shares == pytest.approx([MARGIN / 6, *[(1 - MARGIN / 6) / 2] * 2])
