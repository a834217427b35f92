"""The tick grid: samples in any order and at any rate go in, ticks come out."""

from rampwatch.stream.grid.reasons import GUARDS as REASONS
from rampwatch.stream.grid.ticks import IRRADIANCE_RANGE_WM2, POWER_RANGE, Tick, TickGrid

__all__ = ["IRRADIANCE_RANGE_WM2", "POWER_RANGE", "REASONS", "Tick", "TickGrid"]
