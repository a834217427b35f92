"""``[compliance]``: how the grid operator counts."""

import math
from datetime import datetime
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from rampwatch.config.base import Section
from rampwatch.config.control import RampDefinition
from rampwatch.core.ticks import snap_to_period


class FurtherWindow(Section):
    """``[[compliance.windows]]``: a limit that scans must keep besides that of ``[control]``."""

    window_s: float = Field(gt=0, le=3600)
    limit: float | None = Field(None, gt=0)
    """The change allowed over the whole window, as a share of the plant's rating."""
    limit_w: float | None = Field(None, gt=0)
    direction: Literal["both", "up", "down"] = "both"
    definition: RampDefinition | None = None
    """Left out, that of ``[control]``."""

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if (self.limit is None) == (self.limit_w is None):
            raise ValueError("give either limit, as a share of the plant's rating, or limit_w")
        return self


class ExcusedPeriod(Section):
    """``[[compliance.excused]]``: scans from ``start`` up to ``end`` neither pass nor fail."""

    start: datetime
    end: datetime
    reason: str = Field(min_length=1)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise ValueError("only one of start and end has a UTC offset; give it for both or for neither")
        if self.end <= self.start:
            raise ValueError("end is not after start; write times like 2026-06-09T10:00:00")
        return self

    def span_s(self, timezone: str) -> tuple[float, float]:
        """In epoch seconds. Times with no offset are in ``timezone``."""
        zone = self.start.tzinfo or ZoneInfo(timezone)
        end = self.end.replace(tzinfo=self.end.tzinfo or zone)
        return self.start.replace(tzinfo=zone).timestamp(), end.timestamp()


class ComplianceSection(Section):
    """docs/compliance.md explains each key."""

    scan_s: float | None = Field(None, gt=0, le=86_400)
    """Scans fall on multiples of this since the epoch. Once loaded it is set, by default to the period."""
    tolerance: float = Field(0.0, ge=0, le=10)
    """A scan fails above the limit times one plus this."""
    required_share: float = Field(1.0, gt=0, le=1)
    """The share of scans that must pass."""
    windows: list[FurtherWindow] = Field(default_factory=list, max_length=6)
    excused: list[ExcusedPeriod] = Field(default_factory=list)

    def fit_to_period(self, period_s: float) -> None:
        """Fill in the default scan. Raises ValueError("key: cause; remedy")."""
        self.scan_s = self.scan_s or period_s
        _check_whole_ticks("scan_s", self.scan_s, period_s)
        for window in self.windows:
            _check_whole_ticks("windows: window_s", window.window_s, period_s)


def _check_whole_ticks(key: str, duration_s: float, period_s: float) -> None:
    snapped_s = snap_to_period(duration_s, period_s)
    if not math.isclose(snapped_s, duration_s, abs_tol=1e-9):
        raise ValueError(
            f"{key}: {duration_s:g} is no multiple of period_s = {period_s:g}, so it would end between "
            f"ticks; use {snapped_s:g}, or change period_s"
        )
