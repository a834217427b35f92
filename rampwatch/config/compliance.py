"""``[compliance]``: how the grid operator counts."""

import math

from pydantic import Field

from rampwatch.config.base import Section
from rampwatch.estimators.window import nearest_ticks


class ComplianceSection(Section):
    """docs/configuration.md explains each key."""

    scan_s: float | None = Field(None, gt=0, le=86_400)
    """Scans fall on multiples of this since the epoch. Once loaded it is set, by default to the period."""
    tolerance: float = Field(0.0, ge=0, le=10)
    """A scan fails above the limit times one plus this."""
    required_share: float = Field(1.0, gt=0, le=1)
    """Of the scans, that must pass."""

    def fit_to_period(self, period_s: float) -> None:
        """Fill in the default scan. Raises ValueError("key: cause; remedy")."""
        scan_s = self.scan_s or period_s
        snapped_s = round(period_s * nearest_ticks(scan_s, period_s), 9)
        if not math.isclose(snapped_s, scan_s, abs_tol=1e-9):
            raise ValueError(
                f"scan_s: {scan_s:g} is no multiple of period_s = {period_s:g}, so scans would fall between "
                f"ticks; use {snapped_s:g}, or change period_s"
            )
        self.scan_s = scan_s
