"""``[meter]``: the power at the point of interconnection. Positive exports."""

from rampwatch.config.base import Section


class MeterSection(Section):
    """docs/devices.md explains each key."""

    topic: str | None = None
    """Left out, the meter is in recorded files only."""
    format: str | None = None
    value: str | None = None
    time: str | None = None
