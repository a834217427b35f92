"""What a detector is given and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.state import Stateful
from rampwatch.stream.frame import Frame
from rampwatch.stream.history import History

if TYPE_CHECKING:
    from rampwatch.estimators.nowcast.nowcaster import Outlook
    from rampwatch.stream.command import Command

_Change = TypeVar("_Change", float, Floats)


@dataclass(slots=True)
class Finding:
    """A subject that is over its threshold, or not yet clearly under it."""

    over: bool
    """False inside the hysteresis band: that keeps an incident open but starts none."""
    value: float
    """An incident's peak is the value furthest from zero."""
    message: str
    fields: dict[str, float] = field(default_factory=dict)
    """Further fields of the ``alert`` row."""
    is_event: bool = False
    """True if it needs no action, whatever the rule's severity."""
    lasting_message: str = ""
    """The message for later notices, if ``message`` is true only at this tick."""


Findings = Mapping[str, Finding] | None
"""Findings by subject, which becomes the tag ``sensor``. None if the rule cannot be checked at this tick."""


@dataclass(slots=True)
class TickResult:
    """One tick, after its set-point has left."""

    frame: Frame
    command: "Command"
    outlook: "Outlook | None"


class TickDetector(Stateful):
    """Checks one rule at every tick, on the control thread."""

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        self.rule, self.config, self.history = rule, config, history

    def check(self, result: TickResult) -> Findings:
        """The findings at this tick."""
        raise NotImplementedError


def watched(rule: AlertRule, config: SiteConfig) -> Bools:
    """The sensors that a rule is about."""
    sensors = config.sensors
    if rule.group is not None:
        return np.array(sensors.groups) == rule.group
    return (
        np.full(len(sensors), True) if rule.sensor in ("fleet", "*") else np.array(sensors.ids) == rule.sensor
    )


def directed(change: _Change, rule: AlertRule) -> _Change:
    """The size of a change in the rule's direction; negative if it goes the other way."""
    return abs(change) if rule.direction == "both" else change if rule.direction == "up" else -change
