"""When ticks close, under the wall clock and under the event clock.

``now_s`` is the site's time, and ``at`` is monotonic.
"""

import math

from rampwatch.config.site import SiteSection
from rampwatch.connectors.store.journal import Event

_SETTLE_S = 1.0
_LONGEST_WAIT_S, _LONGEST_REST_S = 0.1, 0.25


class WallClock:
    """Ticks close when their time is up."""

    def __init__(self, site: SiteSection) -> None:
        self.site = site
        self._awake_at = self._due_s = self._closes_s = math.nan

    def was_away(self, at: float) -> bool:
        """Whether the process has been held up for so long that messages may have piled up."""
        away_s, self._awake_at = at - self._awake_at, at
        return away_s > max(self.site.grace_s, 1.0)

    def on_idle(self, now_s: float, at: float, catching_up: bool, has_steered: bool) -> Event | None:
        """What to tell the pipeline when no message is waiting."""
        if 0 < self._due_s - now_s <= self.site.period_s:
            return None
        period_s = self.site.period_s
        # Half-way between two ticks, a tick ends for readings with no time stamp, and its grace starts. At
        # each quarter period, a command may stop waiting for a feed that is usually late.
        ends = [
            period_s / 2 + self.site.grace_s,
            *(period_s * k / 4 for k in (range(4) if period_s >= 0.5 else [2])),
        ]
        coming_s = [now_s + (end - now_s) % period_s for end in ends]
        may_close = not 0 < self._closes_s - now_s <= period_s
        self._closes_s, self._due_s = coming_s[0], min(coming_s) + 0.001
        if catching_up:
            self._due_s = min(self._due_s, now_s + _LONGEST_WAIT_S)
        # Each event is a write to the journal, so one that can change nothing is left out.
        return Event.CLOCK if may_close or catching_up or not has_steered else None

    def wait_s(self, now_s: float) -> float:
        left_s = self._due_s - now_s
        return min(left_s, _LONGEST_REST_S) if left_s > 0 else 0.01

    def on_connect(self, at: float) -> None:
        self._due_s = self._closes_s = math.nan

    def on_messages(self, at: float) -> None:
        """Messages don't move this clock."""


class EventClock:
    """Ticks close as later data comes. Real time only tells that the data has paused."""

    def __init__(self, site: SiteSection) -> None:
        self.site = site
        self._heard_at = self._patient_until = -math.inf
        self._to_do: list[Event] = []

    def was_away(self, at: float) -> bool:
        return False

    def on_idle(self, now_s: float, at: float, catching_up: bool, has_steered: bool) -> Event | None:
        if not self._to_do:
            return None
        site, quiet_s = self.site, at - self._heard_at
        if self._to_do[0] == Event.SETTLE:
            return self._to_do.pop(0) if quiet_s >= _SETTLE_S else None
        over = quiet_s >= site.period_s + 2 * site.grace_s and at >= self._patient_until
        return self._to_do.pop(0) if over else None

    def wait_s(self, now_s: float) -> float:
        return _LONGEST_WAIT_S

    def on_connect(self, at: float) -> None:
        # After a broker's restart, the publisher may take longer than we did to come back.
        if self._heard_at > -math.inf:
            self._patient_until = at + self.site.stale_s
        self.on_messages(at)

    def on_messages(self, at: float) -> None:
        self._heard_at, self._to_do = at, [Event.SETTLE, Event.FLUSH]
