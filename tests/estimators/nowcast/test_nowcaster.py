import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.estimators.nowcast.nowcaster import Nowcaster
from tests.support.forecasts import sky
from tests.support.sites import make_sensors

FIELD = make_sensors(30).layout


def changes(x, layout=FIELD, **options):
    """The forecasts 30 s ahead."""
    nowcaster = Nowcaster(layout, horizons_s=[30], **options)
    return np.array([outlook.change[0] if (outlook := nowcaster.update(row)) else np.nan for row in x])


def skill(change, fleet):
    outcome = (fleet[30:] - fleet[:-30])[600:]
    return 1 - np.linalg.norm(outcome - change[600:-30]) / np.linalg.norm(outcome)


@pytest.mark.parametrize(("speed_ms", "from_deg"), [(5, 20), (10, 135), (15, 290)])
def test_positions_are_what_gives_it_its_skill(speed_ms, from_deg):
    placed, unplaced = make_sensors(150).layout, make_sensors(150).layout
    unplaced.east_m[:] = np.nan
    x = sky(placed, 3000, speed_ms=speed_ms, from_deg=from_deg)
    found = skill(changes(x, placed), x.mean(axis=1))
    assert found > 0.25
    assert found > skill(changes(x, unplaced), x.mean(axis=1)) + 0.15


def test_sensors_outside_the_fleet_inform_it():
    x = sky(FIELD, 3000, from_deg=270)
    weights = 1.0 * (FIELD.east_m > 700)
    fleet = x @ weights / weights.sum()
    alone = skill(changes(np.where(weights, x, np.nan), weights=weights), fleet)
    assert skill(changes(x, weights=weights), fleet) > alone + 0.2


def test_it_is_as_good_as_persistence_on_a_random_walk():
    x = 1 + np.random.default_rng(0).normal(0, 0.003, (10_000, 30)).cumsum(axis=0)
    assert skill(changes(x), x.mean(axis=1)) > -0.01


def test_a_sensor_that_leaves_or_joins_is_no_change():
    x = np.tile(np.linspace(0.2, 1.1, 30), (600, 1))
    x[100:300, :10], x[:400, 25:] = np.nan, np.nan
    assert np.abs(changes(x)).max() < 1e-9


def test_skipped_steps_equal_steps_without_data():
    x = sky(FIELD, 400)
    skipping, waiting = Nowcaster(FIELD), Nowcaster(FIELD)
    for t, row in enumerate(x):
        if 310 <= t < 320:
            assert waiting.update(np.full(30, np.nan)) is None
            continue
        first, second = skipping.update(row, 11 if t == 320 else 1), waiting.update(row)
        np.testing.assert_array_equal([first.change, first.high], [second.change, second.high])


def test_a_block_in_any_memory_layout_gives_what_single_ticks_do():
    x = np.asfortranarray(sky(FIELD, 400))
    x[200:240] = np.nan
    single, outlooks, motions, skills = Nowcaster(FIELD), [], [], []
    for row in x:
        outlook = single.update(row)
        outlooks.append(outlook.change if outlook else np.full(6, np.nan))
        motions.append(single.motion)
        skills.append(single.score.skill)
    found = Nowcaster(FIELD).run(x, marked=range(400))
    np.testing.assert_array_equal(found.outlooks[0], outlooks)
    np.testing.assert_array_equal(found.motions, motions)
    np.testing.assert_array_equal(found.score.skill, skills)
    assert found.motions[199].known and not found.motions[239].known


@pytest.mark.parametrize("shape", [(30,), (5, 29), (5, 30, 1)])
def test_a_block_of_the_wrong_shape_is_refused(shape):
    with pytest.raises(ValueError, match="expected 30 values"):
        Nowcaster(FIELD).run(np.ones(shape))


@pytest.mark.parametrize("marked", [[-1], [5], [2, 2], [3, 1]])
def test_marks_must_be_rising_rows_of_the_block(marked):
    with pytest.raises(ValueError, match="rising row numbers under 5"):
        Nowcaster(FIELD).run(np.ones((5, 30)), marked=marked)


def test_a_night_is_not_learned_as_a_ramp():
    nowcaster = Nowcaster(FIELD)
    for row in sky(FIELD, 900):
        nowcaster.update(row)
    assert nowcaster.motion.known
    before = nowcaster.score.skill
    assert nowcaster.update(np.full(30, np.nan), 100) is None
    assert not nowcaster.motion.known
    outlook = nowcaster.update(np.full(30, 0.1), 10**9)
    assert np.abs(outlook.change).max() < 1e-6
    np.testing.assert_array_equal(nowcaster.score.skill, before)


@settings(max_examples=30)
@given(
    st.integers(1, 8),
    st.sampled_from([0.5, 1, 3, 10, 60, 1800]),
    st.lists(st.floats() | st.floats(-1, 4), min_size=1, max_size=8),
    st.integers(0, 100),
)
def test_any_input_gives_a_finite_ordered_outlook_or_none(count, period_s, values, seed):
    rng = np.random.default_rng(seed)
    nowcaster = Nowcaster(make_sensors(count).layout, period_s)
    for row in rng.choice(values, (400, count)):
        outlook = nowcaster.update(row, int(rng.choice([1, 2, 500], p=[0.9, 0.09, 0.01])))
        assert (outlook is None) == (not ((row >= -1) & (row <= 4)).any())
        if outlook:
            assert np.isfinite([outlook.low, outlook.high]).all()
            assert ((outlook.low < outlook.change) & (outlook.change < outlook.high)).all()


@pytest.mark.parametrize(
    "options", [{"weights": [1]}, {"weights": [0] * 30}, {"period_s": 0}, {"horizons_s": []}]
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(ValueError, match=r"weights|period_s"):
        Nowcaster(FIELD, **options)
