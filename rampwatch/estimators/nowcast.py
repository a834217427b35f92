"""A forecast of the fleet's normalised value over the next minute."""

from dataclasses import dataclass

from rampwatch.arrays import Floats


@dataclass(frozen=True, slots=True)
class Outlook:
    """The change of the fleet's normalised value from now, by horizon, and its 90 % interval."""

    horizons_s: Floats
    change: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, slots=True)
class Score:
    """How the nowcast has done lately, by horizon; NaN until forecasts have come due."""

    horizons_s: Floats
    skill: Floats
    """1 − RMSE / RMSE of persistence."""
    coverage: Floats
    """The share of outcomes inside the interval."""
    fallback: Floats
    """1 where persistence is being issued instead of the model's forecast, else 0."""
