import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rampwatch.core.errors import DataError
from rampwatch.estimators.resource.copula import mixing_matrix
from rampwatch.estimators.resource.markov_hours import Synthesiser, hourly_means, learn_minutes
from tests.support.planning import cloudy


@pytest.fixture(scope="module")
def synthesiser():
    return Synthesiser(learn_minutes(cloudy(6000, 4), states=24))


def draw(synthesiser, hourly, seed=0, **options):
    envelope = np.ones((60 * len(hourly), hourly.shape[1]))
    return synthesiser.draw(hourly, envelope, np.random.default_rng(seed), **options)


def spread_and_flatness(minutes):
    steps = np.diff(minutes, axis=0).ravel()
    return steps.std(), stats.kurtosis(steps, fisher=False)


@pytest.mark.parametrize("order", [1, 2])
def test_unseen_hours_get_the_spread_and_flatness_of_their_real_minutes(order):
    real = cloudy(6000, 4, seed=1)
    made = draw(Synthesiser(learn_minutes(cloudy(6000, 4), order, 24)), hourly_means(real))
    assert spread_and_flatness(made) == pytest.approx(spread_and_flatness(real), rel=0.08)
    across = np.diff(made, axis=0)[59::60]
    assert across.std() == pytest.approx(np.diff(real, axis=0).std(), rel=0.25)


@given(
    st.lists(st.sampled_from([0, np.nan, 1e-9, 1]) | st.floats(1e-6, 3), min_size=2, max_size=8),
    st.sampled_from([1.0, np.inf]),
    st.integers(0, 99),
)
@settings(max_examples=40)
def test_every_hour_keeps_its_energy(synthesiser, means, limit, seed):
    hourly = np.array(means)[:, None]
    rng = np.random.default_rng(seed)
    envelope = rng.uniform(0.1, 1.2, (60 * len(means), 1))
    envelope[rng.random(len(envelope)) < 0.1] = np.nan
    minutes = synthesiser.draw(hourly, envelope, rng, limit=limit)
    assert hourly_means(minutes) == pytest.approx(hourly, rel=1e-12, nan_ok=True)
    assert (np.isnan(minutes) == np.isnan(envelope + hourly.repeat(60, axis=0))).all()
    assert not (minutes < 0).any()
    assert not (minutes > np.maximum(limit, hourly).repeat(60, axis=0) * (1 + 1e-6)).any()


def test_a_seed_decides_the_minutes(synthesiser):
    hourly = np.full((3, 2), 0.6)
    assert (draw(synthesiser, hourly, 1) == draw(synthesiser, hourly, 1)).all()
    assert (draw(synthesiser, hourly, 1) != draw(synthesiser, hourly, 2)).any()


@pytest.mark.parametrize(("correlation", "smoothing"), [(0, np.sqrt(19)), (1, 1)])
def test_the_sum_of_nineteen_sites_is_as_smooth_as_their_coupling_allows(synthesiser, correlation, smoothing):
    mixing = mixing_matrix(np.where(np.eye(19), 1.0, correlation))
    steps = np.diff(draw(synthesiser, np.full((40, 19), 0.6), mixing=mixing), axis=0)
    assert steps.std() / steps.mean(axis=1).std() == pytest.approx(smoothing, rel=0.06)


def test_each_month_moves_as_it_did():
    restless = cloudy(1800, 2)
    calm = 0.65 + (cloudy(1800, 2, seed=1) - 0.65) / 10
    model = learn_minutes(np.vstack([restless, calm, calm[:60]]), month=np.repeat([1, 7, 8], [30, 30, 1]))
    assert list(model.months) == [1, 7]
    made = draw(Synthesiser(model), np.full((40, 2), 0.65), month=np.repeat([1, 7], 20))
    for minutes, real in ((made[:1200], restless), (made[1260:], calm)):
        assert spread_and_flatness(minutes)[0] == pytest.approx(spread_and_flatness(real)[0], rel=0.25)


def test_a_stuck_sensor_does_not_stand_for_the_hours_above_all_seen():
    index = cloudy(60, 100) / 2
    index[:, 0] = 0.7
    made = draw(Synthesiser(learn_minutes(index, states=24)), np.full((1, 100), 0.8))
    assert 1 < spread_and_flatness(made)[0] / spread_and_flatness(index)[0] < 2


def test_constant_training_data_gives_constant_minutes():
    made = draw(Synthesiser(learn_minutes(np.full((180, 1), 0.5))), np.full((2, 1), 0.3))
    assert made == pytest.approx(0.3)


def test_too_little_to_learn_from():
    with pytest.raises(DataError, match=r"has 59 steps .* 120 are needed"):
        learn_minutes(cloudy(60, 1))
