import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.estimators.resource.wind_load import (
    duration_curve,
    manage_demand,
    required_capacity,
    residual_load,
)

HOURS = np.arange(240)
DEMAND = 40 + 10 * np.sin(2 * np.pi * HOURS / 24)


def test_duration_curve_is_the_sorted_series():
    values = np.random.default_rng(0).random(101)
    assert duration_curve([*values, np.nan], np.linspace(0, 1, 101)) == pytest.approx(np.sort(values)[::-1])
    assert np.isnan(duration_curve([np.nan], [0.5])).all()


def test_capacity_covers_the_load_99_per_cent_of_the_time():
    assert required_capacity(np.arange(1001.0)) == pytest.approx(990)
    assert required_capacity(-DEMAND) == 0


@given(st.floats(0, 2), st.integers(0, 100))
def test_wind_makes_its_share_of_the_energy(share, seed):
    output = np.random.default_rng(seed).random(240)
    output[seed] = np.nan
    residual = residual_load(DEMAND, output, share, 3600)
    assert np.nansum(residual) == pytest.approx((1 - share) * np.delete(DEMAND, seed).sum(), abs=1e-6)


def test_steady_wind_and_scheduled_plant_leave_the_daily_cycle():
    residual = residual_load(DEMAND, np.full(240, 0.3), 0.5, 3600, scheduled=True)
    assert residual[12:-12] == pytest.approx(DEMAND[12:-12] - 40)


def test_management_evens_out_what_is_faster_than_its_window():
    assert manage_demand(DEMAND, 3600, "none") is DEMAND
    three_hours = np.convolve(DEMAND, np.ones(3) / 3, "valid")
    assert manage_demand(DEMAND, 3600, "hourly")[1:-1] == pytest.approx(three_hours)
    assert manage_demand(DEMAND, 3600, "daily")[12:-12] == pytest.approx(40)
    assert manage_demand(DEMAND.repeat(4), 900, "daily")[48:-48] == pytest.approx(40)
