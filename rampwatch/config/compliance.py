"""``[compliance]``: how the grid operator counts."""

from pydantic import Field

from rampwatch.config.base import Section


class ComplianceSection(Section):
    """docs/sizing.md explains each key."""

    scan_s: float | None = Field(None, gt=0, le=86_400)
    """Scans fall on multiples of this since the epoch. Left out, every tick is a scan."""
    tolerance: float = Field(0.0, ge=0, le=10)
    """A scan fails above the limit times one plus this."""
    required_share: float = Field(1.0, gt=0, le=1)
    """Of the scans, that must pass."""
