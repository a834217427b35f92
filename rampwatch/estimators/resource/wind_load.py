"""Duration curves, and the load that wind leaves to other plant (Früh 2015, section 5)."""

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats
from rampwatch.estimators.resource.wind_aggregation import moving_mean

# Load moves to the hour before or after, or anywhere within a day.
MANAGEMENT_WINDOWS_S = {"none": 0.0, "hourly": 3 * 3600.0, "daily": 24 * 3600.0}


def duration_curve(values: ArrayLike, time_shares: ArrayLike) -> Floats:
    """The level that is exceeded for each share of the time, gaps left out."""
    series = np.asarray(values, dtype=float)
    series = series[~np.isnan(series)]
    below = 1 - np.asarray(time_shares, dtype=float)
    return np.quantile(series, below) if series.size else np.full_like(below, np.nan)


def wind_capacity_w(demand_w: Floats, output: Floats, energy_share: float) -> float:
    """The rating at which ``output`` makes this share of the demand's energy, over the times both have."""
    both = ~np.isnan(demand_w + output)
    return float(energy_share * demand_w[both].sum() / output[both].sum())


def residual_load(
    demand_w: Floats, output: Floats, energy_share: float, period_s: float, scheduled: bool = False
) -> Floats:
    """Demand less wind that makes ``energy_share`` of its energy. Negative is a surplus.

    With ``scheduled``, plant planned a day ahead supplies the other share of each day's demand, and what
    is left is the balancing need of the paper's Figure 12.
    """
    residual = demand_w - wind_capacity_w(demand_w, output, energy_share) * output
    if scheduled:
        residual -= max(1 - energy_share, 0) * manage_demand(demand_w, period_s, "daily")
    return residual


def manage_demand(load_w: Floats, period_s: float, management: str) -> Floats:
    """The load once it is evened out by ``"hourly"`` or ``"daily"`` management, or ``"none"``."""
    rows = MANAGEMENT_WINDOWS_S[management] / period_s
    return moving_mean(load_w, rows) if rows > 1 else load_w


def required_capacity(load_w: Floats, reliability: float = 0.99) -> float:
    """The capacity that covers a load for this share of the time."""
    return float(np.maximum(duration_curve(load_w, 1 - reliability), 0))
