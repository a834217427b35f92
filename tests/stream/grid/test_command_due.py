"""When a tick's command is due, under the wall clock."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.stream.grid import TickGrid
from rampwatch.stream.grid.freshness import CLOCK
from tests.support.sites import START_S, synthetic_site

METERED = {"meter": {"topic": "plant/meter"}}
SENSORS, METER = 3, 3


def feed(sensor, times_s, delay_s=0.01):
    """Rows whose value is 100 more than their time."""
    return [(sensor, START_S + t, 100 + t, 0, START_S + t + delay_s) for t in times_s]


def in_order(rows, until_s):
    """With a look at the clock every 50 ms."""
    clock = [(0, START_S + t, 0, CLOCK, START_S + t) for t in np.arange(0.025, until_s, 0.05)]
    return np.array(sorted([*rows, *clock], key=lambda row: row[4]))


def run(rows, until_s=40, **sections):
    """By tick, when it was steered and the tick as it stood; and the same for its closing."""
    grid, steered, closed = TickGrid(synthetic_site(SENSORS, **sections), steers=True), {}, {}
    for row in in_order(rows, until_s):
        for tick in grid.feed(row[None]):
            for found, applies in ((steered, tick.steers), (closed, tick.closed)):
                if applies:
                    found[tick.number - START_S] = round(row[4] - tick.number, 3), tick
    return steered, closed


def steady(sensors=range(SENSORS), every=1, delay_s=0.01):
    return [row for s in sensors for row in feed(s, range(s % every, 40, every), delay_s)]


def test_with_a_meter_the_command_is_due_at_its_reading_whatever_the_sensors_do():
    steered, closed = run(steady(delay_s=0.9) + feed(METER, range(40), 0.1), **METERED)
    assert [steered[t][0] for t in range(10, 35)] == [0.1] * 25
    assert (steered[20][1].values[METER], closed[20][0]) == (120, 0.9)


def test_a_reading_that_missed_its_command_is_new_in_the_next_and_in_its_own_closed_tick():
    steered, closed = run(steady(every=5, delay_s=1.0) + feed(METER, range(40), 0.1), **METERED)
    assert np.isnan(steered[20][1].values[0]) and steered[20][1].current[0]
    assert steered[21][1].standing[0] == closed[20][1].values[0] == 120
    assert np.isnan(closed[21][1].values[0])


def test_a_lost_meter_reading_holds_the_command_for_half_a_period_beyond_its_usual_delay():
    steered, _ = run(steady() + feed(METER, [t for t in range(40) if t != 20], 0.2), **METERED)
    assert 0.5 < steered[20][0] <= 0.7 and steered[22][0] == 0.2


def test_a_meter_that_stays_away_is_not_waited_for():
    steered, _ = run(steady() + feed(METER, range(20), 0.2), **METERED)
    assert [steered[t][0] for t in range(22, 35)] == [0.01] * 13


def test_ticks_between_a_slow_meters_readings_go_by_the_sensors():
    steered, _ = run(steady() + feed(METER, range(0, 40, 5), 0.2), **METERED)
    assert [steered[t][0] for t in range(20, 26)] == [0.2, 0.01, 0.01, 0.01, 0.01, 0.2]


def test_with_no_meter_it_is_due_when_the_sensors_that_are_due_have_reported():
    steered, _ = run(steady(every=3, delay_s=0.2))
    assert [steered[t][0] for t in range(15, 35)] == [0.2] * 20


def test_a_missing_sensor_holds_up_the_closing_and_hardly_the_command():
    steered, closed = run(steady((0, 1)) + feed(2, range(20)))
    assert steered[20][0] <= 0.55 and closed[20][0] > 2
    assert [steered[t][0] for t in range(22, 35)] == [0.01] * 13


@given(st.integers(0, 10_000), st.booleans(), st.lists(st.integers(0, 600), max_size=4))
def test_each_tick_is_steered_once_in_order_and_that_changes_no_closed_tick(seed, metered, cuts):
    random = np.random.default_rng(seed)
    rows = [
        row
        for s, every in enumerate((1, 2, 5.2, 1)[: SENSORS + metered])
        for t in np.arange(random.uniform(0, every), 25, every)
        for row in feed(s, [t] * (random.random() > 0.1), random.uniform(0, 1.5))
    ]
    batch, config = in_order(rows, 30), synthetic_site(SENSORS, **(METERED if metered else {}))

    def ticks(steers, cuts=()):
        grid = TickGrid(config, steers=steers)
        return [tick for part in np.split(batch, sorted(cuts)) for tick in grid.feed(part)]

    found = ticks(True)
    np.testing.assert_equal(ticks(True, cuts), found)
    steered = [tick.number for tick in found if tick.steers]
    assert len(steered) > 25 and set(np.diff(steered)) == {1}
    assert all(tick.steers or tick.number in steered for tick in found)
    closed = [tick[:-2] for tick in found if tick.closed]
    np.testing.assert_equal(closed, [tick[:-2] for tick in ticks(False)])
