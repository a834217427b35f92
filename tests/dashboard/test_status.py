import json
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rampwatch.dashboard import summary
from tests.support.sites import START_S, make_sensors, synthetic_site


def status(warm, config=None, kinds=(), age_s=0, command=None, **frame):
    """The summary of a real tick, changed as given."""
    service, result = warm.service, warm.service.tick.result
    command = replace(result.command, **{"violation": False, "ramp_w": 0.0} | (command or {}))
    result = replace(result, frame=replace(result.frame, **frame), command=command)
    changed = SimpleNamespace(
        config=config or service.config,
        tick=replace(service.tick, result=result, closed_at_s=time.time() - age_s),
        incidents=[{"id": kind, "kind": kind, "severity": "info"} for kind in kinds],
        **{
            name: getattr(service, name)
            for name in ("health", "alerts", "simulated", "operation", "compiling")
        },
    )
    found = summary(changed)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    return found["freshness"], found["condition"]


@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        ({}, ("live", "calm")),
        ({"kinds": ["silent"]}, ("live", "calm")),
        ({"command": {"ramp_w": 700.0}}, ("live", "unsettled")),
        ({"current": np.arange(12) < 6}, ("live", "partial")),
        ({"current": np.arange(12) < 11}, ("live", "calm")),
        ({"current": np.arange(12) < 6, "stale": True, "command": {"basis": "meter"}}, ("live", "calm")),
        ({"kinds": ["extreme", "ramp_expected"]}, ("live", "expected")),
        ({"kinds": ["ramp", "ramp_expected"]}, ("live", "ramping")),
        ({"kinds": ["ramp"], "command": {"violation": True}}, ("live", "violation")),
        ({"clear_sky_wm2": np.zeros(12)}, ("live", "night")),
        ({"clear_sky_wm2": np.zeros(12), "stale": True}, ("asleep", "night")),
        ({"clear_sky_wm2": np.zeros(12), "age_s": 600}, ("stopped", "unknown")),
        ({"clear_sky_wm2": np.full(12, 600.0), "stale": True}, ("stale", "unknown")),
    ],
)
def test_freshness_and_condition(warm, change, wanted):
    assert status(warm, **change) == wanted


def test_turbines_do_not_sleep(warm):
    config = synthetic_site(make_sensors(12, ["turbine"] + ["inverter"] * 11), site={"clock": "event"})
    assert status(warm, config, clear_sky_wm2=np.zeros(12), stale=True) == ("stale", "unknown")


def test_under_the_wall_clock_a_backlog_is_not_live(warm):
    assert status(warm, synthetic_site(12), time_s=time.time() - 600) == ("stopped", "unknown")
    assert status(warm, time_s=START_S - 5e8) == ("live", "calm")
