"""The cause that is named for a violation, from stored rows."""

from contextlib import closing

import numpy as np
import pytest

from rampwatch.connectors.store.results import ResultStore
from rampwatch.dashboard import causes
from rampwatch.dashboard.history import Period
from rampwatch.stream.pipeline import FLEET_ROWS
from rampwatch.stream.verdicts import CONTROL
from tests.support.sites import START_S, synthetic_site

TICK = np.arange(400)
USUAL = {
    **dict.fromkeys(("setpoint_w", "output_w", "plant_w", "margin_w"), 0.0),
    **{"limit_w": 700.0, "sent": 1, "basis": "meter", "limited": "", "operating_mode": "auto"},
}


def during(first, last, value, otherwise):
    return np.where(np.isin(TICK, range(first, last + 1)), value, otherwise)


def found(folder, alarms=(), topic="command", sensors=10, **fields):
    """The violations of rows that are, unless said otherwise, over the limit from tick 200 to 219."""
    config = synthetic_site(10, control={"mode": "ramp_limit", "topic": topic})
    over = {"violation": during(200, 219, 1, 0), "ramp_w": during(205, 205, 2000, 800)}
    with closing(ResultStore(folder)) as store:
        fleet = FLEET_ROWS.table(START_S + TICK, power_w=1.0, sensors=sensors)
        store.add([fleet, CONTROL.table(START_S + TICK, **USUAL | over | fields)])
        store.flush()
        period = Period(config, store, START_S + 399, 399, 50, causes.FIELDS)
    return causes.violations(config, period, alarms)


def named(result):
    (violation,) = result["violations"]
    return [(each["cause"], each["duration_s"]) for each in violation["causes"]]


def trouble(first, last, sensor="battery"):
    """An alarm, which ends the default clear_s after its last finding."""
    times = {"start_s": START_S + first, "peak_s": START_S + first, "end_s": last and START_S + last + 60}
    return {"name": "battery-response", "kind": "battery_response", "sensor": sensor, **times}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        *(({"limited": during(198, 209, word, "")}, [(word, 12)]) for word in ("empty", "full", "power")),
        *(({"operating_mode": mode, "sent": 0}, [(mode, 80)]) for mode in ("off", "shadow", "manual")),
        ({"sent": during(190, 199, 0, 1)}, [("not_sent", 10)]),
        ({"sent": 0, "topic": None}, [("not_sent", 80)]),
        ({"alarms": [trouble(195, 204)]}, [("not_following", 10)]),
        ({"alarms": [trouble(210, None)], "limited": "full"}, [("full", 70), ("not_following", 10)]),
        ({"alarms": [trouble(195, 204, "charge")]}, [("false_charge", 10)]),
        ({"setpoint_w": np.nan, "sent": np.nan, "operating_mode": "off"}, [("uncontrolled", 80)]),
        ({"sensors": during(180, 199, 0, 10), "basis": "model"}, [("blind", 20)]),
        ({"margin_w": np.nan}, [("feedback", 80)]),
    ],
)
def test_each_cause_is_named_with_how_long_it_held(tmp_path, given, expected):
    assert named(found(tmp_path, **given)) == expected


def test_what_ended_over_a_window_before_is_no_cause_and_the_loop_was_too_slow(tmp_path):
    result = found(tmp_path, [trouble(100, 139)], limited=during(100, 139, "empty", ""))
    assert [cause for cause, _ in named(result)] == ["fast"]
    wanted = {"start_s": START_S + 200, "peak_s": START_S + 205, "duration_s": 20, "ramp_w": 2000}
    assert result["violations"][0].items() >= (wanted | {"limit_w": 700, "basis": "meter"}).items()


@pytest.mark.parametrize("why", [{"topic": None}, {"operating_mode": "shadow"}])
def test_an_imagined_battery_is_judged_on_its_own_limits(tmp_path, why):
    result = found(tmp_path, **why, sent=0, basis="model", limited=during(200, 204, "empty", ""))
    assert (named(result), result["violations"][0]["hypothetical"]) == ([("empty", 5)], True)


def test_of_too_many_violations_the_worst_are_kept_in_time_order(tmp_path, monkeypatch):
    monkeypatch.setattr(causes, "MAX_VIOLATIONS", 2)
    result = found(tmp_path, violation=TICK % 50 == 0, ramp_w=np.where(TICK == 100, 999, TICK))
    assert [each["peak_s"] - START_S for each in result["violations"]] == [100, 350]
    assert (result["violation_count"], result["violation_s"]) == (8, 8)
