from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.estimators.resource.markov import MIN_SEEN, Bridge, learn_chain, quantise

LEVELS = np.array([0.2, 0.6, 1.0])
MATRIX = np.array([[0.7, 0.3, 0.0], [0.2, 0.5, 0.3], [0.1, 0.1, 0.8]])


def walk(steps, columns, seed=0):
    """Kim's section 3: the next state is where a uniform number falls in the cumulative row."""
    uniform = np.random.default_rng(seed).random((steps, columns, 1))
    states = np.ones((steps, columns), dtype=np.int64)
    for t in range(1, steps):
        states[t] = (uniform[t] > MATRIX.cumsum(axis=1)[states[t - 1], :-1]).sum(axis=1)
    return states


def draw(chain, steps, mean, paths, history=0, weights=None):
    uniform = np.random.default_rng(1).random((steps, paths))
    weights = np.ones((steps, paths)) if weights is None else np.tile(weights[:, None], paths)
    return Bridge(chain, steps).draw(np.full(paths, history), np.full(paths, mean), weights, uniform)[0]


def test_recovers_a_known_matrix():
    chain = learn_chain(LEVELS, walk(2000, 50))
    assert chain.matrix == pytest.approx(MATRIX, abs=0.01)
    assert chain.occupancy @ MATRIX == pytest.approx(chain.occupancy, abs=0.01)


@given(st.integers(0, 1000), st.integers(1, 3))
def test_rows_equal_a_plain_count_that_spans_no_gap(seed, order):
    states = walk(150, 2, seed)
    states[np.random.default_rng(seed).random(states.shape) < 0.1] = -1
    counts = {}
    for column in states.T.tolist():
        for length in range(1, order + 1):
            for t in range(length, len(column)):
                if min(column[t - length : t + 1]) >= 0:
                    counts.setdefault(tuple(column[t - length : t]), Counter())[column[t]] += 1
    expected = {
        int("".join(str(state + 1) for state in history), 4): [after[j] / after.total() for j in range(3)]
        for history, after in counts.items()
        if len(history) == 1 or after.total() >= MIN_SEEN
    }
    chain = learn_chain(LEVELS, states, order)
    assert dict(zip(chain.histories.tolist(), chain.rows.tolist(), strict=True)) == expected


def test_a_state_that_was_never_left_behaves_like_the_nearest():
    chain = learn_chain(LEVELS, np.array([[0, 1, 0, 1, 1, 2]]).T)
    assert chain.matrix[2] == pytest.approx(chain.matrix[1])


@pytest.mark.parametrize("order", [0, 40])
def test_refuses_an_order_it_cannot_hold(order):
    with pytest.raises(ValueError, match="can't be of order"):
        learn_chain(LEVELS, walk(100, 1), order)


def test_a_wild_reading_does_not_take_the_bins():
    values = np.append(np.random.default_rng(0).random(10_000), [1e6, np.nan])
    levels, states = quantise(values, 10)
    assert levels[:-1] == pytest.approx(np.arange(0.05, 0.9, 0.1), abs=0.01)
    assert states[-2:].tolist() == [9, -1]


def test_paths_are_those_of_the_free_chain_that_happen_to_have_the_mean():
    # Seven steps of these levels fall on the points at which sums are followed, so none is smeared.
    levels, mean = np.array([0, 36, 73.0]), (3 * 36 + 2 * 73) / 7
    free = levels[walk(8, 400_000)[1:]]
    kept = free[:, np.abs(free.mean(axis=0) - mean) < 0.01]
    paths = draw(learn_chain(levels, walk(4000, 50)), 7, mean, 30_000, history=2)
    assert np.abs(paths.mean(axis=0) - mean).max() < 0.5
    paths = paths[:, np.abs(paths.mean(axis=0) - mean) < 0.01]
    for level in levels:
        assert (paths == level).mean(axis=1) == pytest.approx((kept == level).mean(axis=1), abs=0.015)
    assert np.diff(paths, axis=0).std() == pytest.approx(np.diff(kept, axis=0).std(), rel=0.02)


@pytest.mark.parametrize("mean", [0.25, 0.6, 0.95])
def test_paths_meet_a_weighted_mean_by_transitions_that_were_seen(mean):
    weights = np.linspace(0.5, 1.5, 60)
    paths = draw(learn_chain(LEVELS, walk(500, 20)), 60, mean, 200, weights=weights)
    assert np.median(np.abs(np.average(paths, axis=0, weights=weights) - mean)) < 0.008
    assert not ((paths[:-1] == 0.2) & (paths[1:] == 1.0)).any()


def test_only_the_second_order_keeps_a_pattern_of_two_steps():
    states = np.tile([0, 0, 1, 1], 100)[:, None]
    first, second = (draw(learn_chain(LEVELS[:2], states, order), 60, 0.4, 20) for order in (1, 2))
    assert (second[2:] != second[:-2]).all()
    assert np.mean(first[2:] != first[:-2]) == pytest.approx(0.5, abs=0.1)
