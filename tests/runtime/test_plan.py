import heapq

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jddist.runtime.packs import SHELF
from jddist.runtime.plan import BATCH_SECONDS, Handout


def pieces(efforts, threads, pace=1):
    plan, found = Handout(efforts, [True] * len(efforts)), []
    while plan:
        found.append(plan.take(threads))
        plan.learn(found[-1].indices, pace * sum(efforts[index] for index in found[-1].indices))
    return found


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(0.005, 100), min_size=1, max_size=6), st.integers(1, 200), st.integers(1, 1000))
def test_each_scenario_is_handed_out_once_in_order_and_no_task_is_long(kinds, copies, threads):
    efforts = kinds * copies
    found = pieces(efforts, threads)
    assert [index for piece in found for index in piece.indices] == list(range(len(efforts)))
    for indices, spread in found:
        seconds = sum(efforts[index] for index in indices)
        assert indices[0] // SHELF == indices[-1] // SHELF
        assert seconds <= BATCH_SECONDS * 1.001 or (len(indices) == 1 and (spread or seconds <= 60.001))


def test_a_long_book_takes_few_tasks_which_shrink_towards_its_end():
    sizes = [len(piece.indices) for piece in pieces([0.1] * 1000, 2)]
    assert len(sizes) < 50 and sizes[0] > 40 and sizes[-1] <= 2


def test_a_large_scenario_among_small_ones_is_spread():
    assert [piece.indices for piece in pieces([0.1] * 50 + [30] + [0.1] * 50, 4) if piece.spread] == [[50]]


def test_estimates_that_prove_too_low_are_corrected():
    assert max(len(piece.indices) for piece in pieces([0.01] * 5000, 2, pace=50)[1:]) <= 11


@pytest.mark.parametrize("trades", [2000, 10_000, 10_700, 30_000])
def test_many_threads_get_few_tasks_and_end_together(trades):
    found, ends = pieces([0.1] * trades, 200), [0.0] * 200
    for piece in found:
        heapq.heapreplace(ends, ends[0] + 0.1 * len(piece.indices))
    assert len(found) <= max(220, trades / 18) and max(ends) <= 0.1 * trades / 200 + 1.5
