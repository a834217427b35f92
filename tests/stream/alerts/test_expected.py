import re
from types import SimpleNamespace

import numpy as np
import pytest

from rampwatch.core.results import RowBuffer
from rampwatch.estimators.nowcast.nowcaster import Outlook
from rampwatch.stream.alerts.base import ClosedTicks
from rampwatch.stream.alerts.watch import TickAlerts
from rampwatch.stream.forecast import Outlooks
from rampwatch.stream.frame import Frames
from rampwatch.stream.history import History
from rampwatch.stream.recording import frames_from_array
from tests.support.sites import START_S, synthetic_site

NO_METER = SimpleNamespace(basis="model")
HORIZONS = np.array([5, 10, 20, 30, 45, 60])
SECONDS = np.arange(700)
# From 200 s on, 0.8 % of rated a second: more than 10 % has gone at 213 s.
FALL = np.interp(SECONDS, [200, 240], [0.8, 0.48])


def alerts(x, margin=0.0, sight_s=60, change=None, **rule):
    """The rows of a 4 kW plant whose forecast is exact for ``sight_s`` and flat beyond."""
    config = synthetic_site(4, alerts=[{"name": "soon", "kind": "ramp_expected", **rule}])
    history, rows = History(config.sensors.weights), RowBuffer()
    watch = TickAlerts(config, history)
    for t, frame in enumerate(frames_from_array(config, START_S, np.outer(x[:-60], [1000] * 4))):
        ahead = x[t + np.minimum(HORIZONS, sight_s)] - x[t] if change is None else np.full(6, change)
        outlook = Outlook(1.0 * HORIZONS, ahead, ahead - margin, ahead + margin)
        watch.check(ClosedTicks(Frames.of(frame), [NO_METER], Outlooks.of(outlook)), rows)
    return [row | {"time": row["time"] - START_S} for table in rows.drain() for row in table.records()]


def warnings(*args, **options):
    return [row for row in alerts(*args, **options) if row["state"] == "firing"]


def test_one_ramp_gives_one_warning_with_size_direction_and_lead():
    firing, resolved = alerts(FALL)
    assert (firing["time"], firing["lead_s"], firing["sensor"]) == (153, 60, "fleet")
    assert (firing["value"], firing["size_w"]) == pytest.approx((-0.104, -416))
    assert firing["message"] == "A fall of 416 W (10.4 % of rated) over 60 s is expected in 60 s"
    assert (resolved["state"], resolved["time"]) == ("resolved", 212 + 30)
    assert resolved["value"] == pytest.approx(-0.32)
    assert re.search(r"over 60 s, forecast for 10:03:\d\d$", resolved["message"])


def test_what_has_already_happened_counts_towards_the_ramp():
    (warning,) = warnings(FALL, sight_s=5)
    assert (warning["time"], warning["lead_s"]) == (208, 5)


def test_the_lead_lies_between_horizons():
    (warning,) = warnings(FALL, margin=0.3)
    assert warning["time"] + warning["lead_s"] == pytest.approx(213, abs=1)
    assert warning["lead_s"] not in HORIZONS


def test_an_unsure_forecast_warns_later_or_not_at_all():
    assert warnings(FALL, margin=0.1)[0]["time"] == 162
    assert warnings(FALL, margin=0.4) == []


@pytest.mark.parametrize("x", [np.full(700, 0.8), np.interp(SECONDS, [100, 500], [0.9, 0.3])])
def test_no_warning_of_a_change_that_stays_under_the_threshold(x):
    assert alerts(x) == []


def test_persistence_warns_of_nothing():
    assert alerts(np.interp(SECONDS, [200, 210, 230, 240], [0.8, 0.3, 0.3, 0.8]), change=0.0) == []


@pytest.mark.parametrize(("direction", "signs"), [("both", [-1, 1]), ("down", [-1]), ("up", [1])])
def test_a_turn_gets_a_warning_of_its_own(direction, signs):
    dip = np.interp(SECONDS, [200, 230, 250, 280], [0.8, 0.4, 0.4, 0.8])
    assert [np.sign(row["value"]) for row in warnings(dip, direction=direction)] == signs


def test_a_threshold_in_watts_gives_a_value_in_watts():
    (warning,) = warnings(FALL, threshold_w=1000)
    assert (warning["time"], warning["value"]) == (172, pytest.approx(-1024))


def test_a_window_shorter_than_the_lead_holds_only_its_own_part():
    assert warnings(FALL, window_s=10) == []
    first = warnings(FALL, window_s=15)[0]
    assert (first["time"], first["value"]) == (153, pytest.approx(-0.104))


def test_a_window_longer_than_the_horizons():
    (warning,) = warnings(np.interp(SECONDS, [200, 600], [0.9, 0.62]), window_s=180)
    assert warning["time"] + warning["lead_s"] == 343
