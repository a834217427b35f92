from dataclasses import replace

import numpy as np
import pytest

from rampwatch.core.errors import DataError
from rampwatch.planning.records import load_plant, read_record
from tests.support.planning import write_sensors, write_series


@pytest.fixture
def plant(tmp_path):
    return load_plant(write_sensors(tmp_path / "sites.csv", 3))


def read(tmp_path, values, plant=None, names=None, columns=(), **flags):
    return read_record([write_series(tmp_path / "data.csv", values, names=names)], plant, flags, columns)


def test_columns_follow_the_list_whatever_their_order_and_case(tmp_path, plant):
    record = read(tmp_path, [[3, 9, 1], [30, 90, 10]], plant, ["S2", "other", "s0"])
    assert record.sensors.ids == ("s0", "s2")
    assert record.values.tolist() == [[1, 3], [10, 30]]
    assert record.period_s == 60
    assert record.notes == (
        "Columns of data.csv that are not in the sensor list were skipped: 'other'.",
        "Sites of the list that have no readings in data.csv: 's1'.",
    )


def test_codes_and_impossible_readings_are_gaps(tmp_path, plant):
    values = np.full((200, 3), 500.0)
    values[5, 0], values[6, 0], values[7, 1], values[:, 2] = -9999, -20, 1e6, -9999
    record = read(tmp_path, values, plant).plausible()
    assert record.sensors.ids == ("s0", "s1")
    assert np.argwhere(np.isnan(record.values)).tolist() == [[5, 0], [7, 1]]
    assert "1 reading(s) that no such site could give" in record.notes[-1]


def test_a_wild_reading_is_not_taken_as_the_rating(tmp_path):
    record = read(tmp_path, [*np.linspace(0, 40, 50), 1e7]).plausible()
    assert record.sensors.rated_w.tolist() == [40]
    assert np.nanmax(record.values) == 40


def test_reporting_on_change_is_told_from_gaps(tmp_path):
    rng = np.random.default_rng(0)
    nights = read(tmp_path, np.where(np.arange(2400) % 24 < 12, np.nan, 1))
    count = len(nights.time_s)
    jitter = replace(nights, time_s=np.arange(count) + rng.uniform(-0.4, 0.4, count))
    on_change = replace(nights, time_s=np.cumsum(rng.lognormal(0, 1.5, count)))
    assert [record.is_irregular for record in (nights, jitter, on_change)] == [False, False, True]


@pytest.mark.parametrize("reading", [0.8, 800_000])
def test_readings_in_another_unit_than_the_ratings(tmp_path, plant, reading):
    with pytest.raises(DataError, match="give --scale"):
        read(tmp_path, [reading] * 5, plant).plausible()


def test_says_which_columns_there_are(tmp_path, plant):
    with pytest.raises(DataError, match="no column 'wind'; choose from 's0', 's1'"):
        read(tmp_path, np.ones((3, 2)), columns=["wind"])
    with pytest.raises(DataError, match=r"none of its columns \('x'\) is in the sensor list"):
        read(tmp_path, np.ones(3), plant, ["x"])


@pytest.mark.parametrize(
    ("longitude", "flags", "zone"),
    [(-158, {}, "Etc/GMT+11"), (140, {}, "Etc/GMT-9"), (3, {}, "UTC"), (3, {"timezone": "CET"}, "CET")],
)
def test_a_solar_day_starts_at_night(tmp_path, longitude, flags, zone):
    (tmp_path / "sun.csv").write_text(f"id,kind,lat,lon\ns0,pyranometer,20,{longitude}\n")
    assert read(tmp_path, np.ones(3), load_plant(tmp_path / "sun.csv"), **flags).config.site.timezone == zone
