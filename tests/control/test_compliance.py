import pandas as pd
import pytest

from rampwatch.config.control import ControlSection
from rampwatch.control.compliance import ramp_rule, violations
from tests.support.steering import cloudy, ramps


@pytest.mark.parametrize("definition", ["range", "endpoint", "block_mean"])
def test_each_definition_equals_pandas(definition):
    power = pd.Series(cloudy(2)[:, 0])
    change = {
        "range": ramps(power),
        "endpoint": power.diff(60).abs(),
        "block_mean": power.rolling(60, min_periods=1).mean().diff(60).abs() * (power.index % 60 == 0),
    }[definition]
    found = violations(power, ramp_rule(ControlSection(ramp_definition=definition), 1000, 1))
    assert found.any()
    assert found.tolist() == list(change > 100)


def test_directions_are_judged_apart_and_the_limit_itself_is_allowed():
    rule = ramp_rule(ControlSection(limit_up_w_per_min=50, limit_down_per_min=0.2), 1000, 1)
    assert [violations([500, 500 + step], rule)[1] for step in (50, 51, -200, -201)] == [0, 1, 0, 1]
