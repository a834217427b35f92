"""One tick's command to the battery, and what came of it."""

import math
from dataclasses import dataclass, field
from typing import Literal

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Floats


@dataclass(slots=True)
class Command:
    """What storage is to do in one tick and, once that has closed, what came of it. NaN is undefined."""

    setpoint_w: float
    """Positive discharges. Under a grid target, the power that holding it is expected to take."""
    target_w: float
    """The meter value for the battery to hold; NaN releases it."""
    unit_setpoints_w: Floats | None
    """One a sensor, summing to ``setpoint_w``; None unless the site has a ``unit_topic``."""
    curtail_w: float
    ceiling_w: float
    limited: str
    """Which battery limit was reached: "power", "empty", "full", or "" for none."""
    margin_w: float
    """How far the limiter stays inside the limit."""
    operating_mode: str = "auto"
    leaves: bool = True
    """False where the operating mode sends nothing."""
    sent: bool = False
    imagined: bool = False
    """True if no command is meant to be sent, so that the modelled output is hypothetical."""
    stands_in: bool = False
    """True when replaying a site that sends commands: alerts then treat the modelled battery as real."""
    soc: float = math.nan
    """After this tick; NaN for ideal storage."""
    battery_w: float = math.nan
    """The battery's measured power."""
    loop_delay_s: float = math.nan
    """The loop delay, from a change in the plant to the battery's response."""
    troubles: dict[str, str] = field(default_factory=dict)
    """What is wrong with the "battery", and with its reported "charge", in words."""
    basis: Literal["meter", "model"] = "model"
    """Whether the fields below are measured ("meter") or modelled ("model")."""
    plant_w: float = math.nan
    """Before storage; with a meter, less any load behind it."""
    output_w: float = math.nan
    """The power at the point of interconnection."""
    violation: bool = False
    output_ramp_w: float = math.nan
    """The largest minus the smallest output over the ramp window."""
    ramp_w: float = math.nan
    """The output's ramp by the site's definition."""

    @property
    def is_steered(self) -> bool:
        """Whether alerts are to take a battery to be under control."""
        return self.stands_in or not self.imagined


def expects_meter(config: SiteConfig, command: Command) -> bool:
    """Whether the meter should be reporting. It need not in data played to a site that steers."""
    is_played = command.imagined and command.operating_mode == "auto" and bool(config.control.topic)
    return bool(config.meter and config.meter.topic) and not is_played
