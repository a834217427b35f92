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
    """What kept the battery from doing its job: "power", "empty", "full", or "" for nothing."""
    margin_w: float
    """How far the limiter stays inside the limit."""
    operating_mode: str = "auto"
    leaves: bool = True
    """False where the operating mode sends nothing."""
    sent: bool = False
    imagined: bool = False
    """True if no command is meant to leave, so that a modelled output is what would have happened."""
    stands_in: bool = False
    """True in a replay of a site that steers, whose alerts take the imagined battery for the real one."""
    soc: float = math.nan
    """After this tick; NaN for ideal storage."""
    battery_w: float = math.nan
    """Measured."""
    loop_delay_s: float = math.nan
    """From a change in the plant to the battery's answer."""
    troubles: dict[str, str] = field(default_factory=dict)
    """What is wrong with the "battery", and with its reported "charge", in words."""
    basis: Literal["meter", "model"] = "model"
    """What the fields below rest on."""
    plant_w: float = math.nan
    """Before storage; with a meter, less any load behind it."""
    output_w: float = math.nan
    """What the grid got."""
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
