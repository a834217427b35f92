"""The last tick, as the control thread publishes it to other threads."""

from dataclasses import dataclass

from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.estimators.nowcast.nowcaster import Score
from rampwatch.stream.alerts.base import TickResult
from rampwatch.stream.alerts.engine import Incident


@dataclass(frozen=True)
class TickView:
    """An immutable snapshot of the last tick."""

    result: TickResult
    motion: Motion
    score: Score
    incidents: list[Incident]
    closed_at_s: float
    """When the tick closed, by this machine's clock."""

    @property
    def moment(self) -> TickResult:
        """The released name of ``result``."""
        return self.result
