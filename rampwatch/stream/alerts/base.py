"""What a detector is given and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.state import Stateful
from rampwatch.stream.frame import Frame, Frames
from rampwatch.stream.history import History

if TYPE_CHECKING:
    from rampwatch.estimators.nowcast.nowcaster import Outlook
    from rampwatch.stream.command import Command
    from rampwatch.stream.forecast import Outlooks

_Change = TypeVar("_Change", float, Floats)


@dataclass(slots=True)
class Finding:
    """A subject that is over its threshold, or not yet clearly under it."""

    over: bool
    """False inside the hysteresis band: that keeps an incident open but starts none."""
    value: float
    """An incident's peak is the value furthest from zero."""
    message: str | Callable[[], str]
    """Few findings are ever announced, so this may be a function that words it."""
    fields: dict[str, float] = field(default_factory=dict)
    """Further fields of the ``alert`` row."""
    is_event: bool = False
    """True if it needs no action, whatever the rule's severity."""
    lasting_message: Callable[[], str] | None = None
    """Words the message for later notices, if ``message`` is true only at this tick."""

    def text(self) -> str:
        return self.message if isinstance(self.message, str) else self.message()


Findings = Mapping[str, Finding] | None
"""Findings by subject, which becomes the tag ``sensor``. None if the rule cannot be checked at this tick."""
NOTHING: Mapping[str, Finding] = MappingProxyType({})


@dataclass(slots=True)
class TickResult:
    """One tick, after its set-point has left."""

    frame: Frame
    command: "Command"
    outlook: "Outlook | None"


@dataclass(slots=True)
class ClosedTicks:
    """Consecutive ticks after their set-points have left: one live, and more from a recording.

    Only the last can be one with a report due.
    """

    frames: Frames
    commands: "list[Command]"
    outlooks: "Outlooks | None"


class TickDetector(Stateful):
    """Checks one rule at every tick, on the control thread."""

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        self.rule, self.config, self.history = rule, config, history

    def check(self, ticks: ClosedTicks) -> Sequence[Findings]:
        """The findings at each tick."""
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
