"""``[control]`` and ``[battery]``."""

from typing import Literal

from pydantic import Field

from rampwatch.config.base import Section
from rampwatch.config.setpoints import SetpointOutput


class ControlSection(SetpointOutput):
    """``[control]``: what to compute. Where and how it is sent is in ``SetpointOutput``."""

    mode: Literal["delayed_feedback", "ramp_limit", "off"] = "delayed_feedback"
    alpha: float = Field(0.5, ge=0, le=1)
    delay_s: float = Field(5.0, gt=0)
    limit_per_min: float = Field(0.1, gt=0)

    def fit_to_period(self, period_s: float) -> None:
        """Fill in defaults that depend on the tick. Raises ValueError("key: cause; remedy")."""


class BatterySection(Section):
    """``[battery]``."""

    capacity_wh: float = Field(gt=0)
    soc_topic: str | None = None
    soc_value: str | None = None
    """Path of the charge in a JSON payload; left out, a bare number or the key soc or value."""
    soc_unit: Literal["fraction", "percent"] = "fraction"
