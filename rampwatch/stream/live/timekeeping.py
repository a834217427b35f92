"""What the passing of real time means to the pipeline, under each of the two clocks."""

import logging
import math

from rampwatch.config.site import SiteSection
from rampwatch.connectors.store.journal import Event

log = logging.getLogger(__name__)

_SET_BACK_S = 60.0
_SETTLE_S = 1.0
_LONGEST_WAIT_S = 0.1


class WallClock:
    """Ticks close when their time is up."""

    def __init__(self, site: SiteSection) -> None:
        self._site = site
        self._awake_s = self._due_s = math.nan

    def on_wake(self, now_s: float, head_s: float) -> Event | None:
        """What to tell the pipeline before the messages just read."""
        away_s, self._awake_s = now_s - self._awake_s, now_s
        if head_s > now_s + self._site.period_s + _SET_BACK_S:
            log.warning(
                "this machine's clock is %.0f s behind the last tick, so the windows start afresh",
                head_s - now_s,
            )
            self._due_s = math.nan
            return Event.RESTART
        return Event.RESUMED if away_s > max(self._site.grace_s, 1.0) else None

    def on_idle(self, now_s: float, catching_up: bool) -> Event | None:
        """What to tell it when no message is waiting."""
        if 0 < self._due_s - now_s <= self._site.period_s:
            return None
        period_s = self._site.period_s
        # The middle between two ticks ends one for readings with no time, and starts its grace.
        # The quarters between are when a command stops waiting for a feed that is usually late.
        ends = [
            period_s / 2 + self._site.grace_s,
            *(period_s * k / 4 for k in (range(4) if period_s >= 0.5 else [2])),
        ]
        self._due_s = min(now_s + (end - now_s) % period_s for end in ends) + 0.001
        if catching_up:
            self._due_s = min(self._due_s, now_s + _LONGEST_WAIT_S)
        return Event.CLOCK

    def wait_s(self, now_s: float) -> float:
        left_s = self._due_s - now_s
        return min(left_s, _LONGEST_WAIT_S) if left_s > 0 else 0.01

    def on_connect(self, now_s: float) -> None:
        self._due_s = math.nan

    def on_messages(self, now_s: float) -> None:
        """Messages don't move this clock."""


class EventClock:
    """Ticks close as later data comes. Real time only tells that the data has paused."""

    def __init__(self, site: SiteSection) -> None:
        self._site = site
        self._heard_s = self._patient_until_s = -math.inf
        self._to_do: list[Event] = []

    def on_wake(self, now_s: float, head_s: float) -> Event | None:
        return None

    def on_idle(self, now_s: float, catching_up: bool) -> Event | None:
        if not self._to_do:
            return None
        site, quiet_s = self._site, now_s - self._heard_s
        if self._to_do[0] == Event.SETTLE:
            return self._to_do.pop(0) if quiet_s >= _SETTLE_S else None
        over = quiet_s >= site.period_s + 2 * site.grace_s and now_s >= self._patient_until_s
        return self._to_do.pop(0) if over else None

    def wait_s(self, now_s: float) -> float:
        return _LONGEST_WAIT_S

    def on_connect(self, now_s: float) -> None:
        # After a broker's restart, the publisher may take longer than we did to come back.
        if self._heard_s > -math.inf:
            self._patient_until_s = now_s + self._site.stale_s
        self.on_messages(now_s)

    def on_messages(self, now_s: float) -> None:
        self._heard_s, self._to_do = now_s, [Event.SETTLE, Event.FLUSH]
