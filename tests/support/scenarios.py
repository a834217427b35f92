"""Site set-ups and plant output that the tests on the bench share."""

import numpy as np
import pytest

SETUPS = {
    "metered": {},
    "meter alone": {"power": False},
    "no meter": {"meter": False, "power": False},
    "grid target": {"control": {"command": "grid_target"}},
}


setups = pytest.mark.parametrize("setup", SETUPS.values(), ids=SETUPS)


def fall(length=200, at=40):
    """From 90 to 50 % over 100 s, which the limit stretches to four minutes."""
    return np.interp(np.arange(length), [at, at + 100], [0.9, 0.5])


def largest_step(series_w):
    return series_w.diff().abs().max()


STATUS = {
    **dict.fromkeys(("allowed_discharge_topic", "allowed_charge_topic", "fault_topic"), "battery"),
    "allowed_discharge_value": "out",
    "allowed_charge_value": "in",
    "fault_value": "fault",
}


HEALTHY = {"out": 1e5, "in": 1e5, "fault": 0}
