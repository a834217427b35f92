"""Scans counted by day, week and month, as a statement for the grid operator."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import groupby, pairwise
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.control.battery import LIMITS
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.compliance.scans import FAILED, PASSED, UNSENT, US, Terms

LISTED = 10
"""Of the worst events, and of the longest gaps."""
MAX_DAYS = 3700
_DAY = timedelta(days=1)
_FIRST_DAY: dict[str, Callable[[date], date]] = {
    "day": lambda day: day,
    "week": lambda day: day - day.weekday() * _DAY,
    "month": lambda day: day.replace(day=1),
}

Verdict = Literal["met", "not met", "open", "no scans"]


class NoScansError(RampwatchError):
    """There are no scans to make a statement from."""


@dataclass
class Count:
    """The scans of a stretch of time. Each is passing, failing, excused or missing."""

    scans: int = 0
    passing: int = 0
    failing: int = 0
    excused: int = 0
    bases: set[str] = field(default_factory=set)
    """Whether the passing and failing scans were measured or modelled."""

    def __add__(self, other: "Count") -> "Count":
        return Count(
            self.scans + other.scans,
            self.passing + other.passing,
            self.failing + other.failing,
            self.excused + other.excused,
            self.bases | other.bases,
        )

    @property
    def missing(self) -> int:
        return self.scans - self.passing - self.failing - self.excused

    @property
    def share(self) -> float | None:
        """Of the scans that could be judged, those that passed."""
        return self.passing / (self.passing + self.failing) if self.passing + self.failing else None

    @property
    def least_share(self) -> float | None:
        """The share, had every missing scan failed."""
        return self.passing / (self.scans - self.excused) if self.scans > self.excused else None

    def verdict(self, required_share: float) -> Verdict:
        """Undecided where the missing scans could turn it either way."""
        if not (owed := self.scans - self.excused):
            return "no scans"
        if self.passing / owed >= required_share:
            return "met"
        return "open" if (owed - self.failing) / owed >= required_share else "not met"


class Period(NamedTuple):
    kind: str
    """ "day", "week" or "month". Weeks begin on Monday."""
    start: date
    tally: Count
    whole: bool
    """False if the statement covers only a part of it."""


@dataclass
class InForce:
    """Terms that held from ``start_us`` until the next began."""

    start_us: int
    terms: Terms
    failing: list[int]
    """Scans, for each of the rules."""


@dataclass
class Event:
    """Failing scans that are no further apart than the first rule's window."""

    start_us: int
    end_us: int
    failing: int
    ramp_w: float
    """At the worst scan, as are the fields below. Negative for a fall."""
    limit_w: float
    window_s: float
    limited: str

    @property
    def ratio(self) -> float:
        return abs(self.ramp_w) / self.limit_w


class Span(NamedTuple):
    """Up to ``end_us``, which is not in it."""

    start_us: int
    end_us: int


class Excuse(NamedTuple):
    span: Span
    reason: str


@dataclass
class Statement:
    site: str
    zone: ZoneInfo
    rated_w: float
    required_share: float
    source: str
    span: Span
    total: Count
    periods: list[Period]
    in_force: list[InForce]
    events: list[Event]
    """The worst first."""
    gaps: list[Span]
    """Where no scan could be judged, the longest first."""
    excuses: list[Excuse]
    excused_failures: int
    unsent: int
    """Scans that are missing because the output was modelled on commands that did not leave."""
    caution: str = ""
    """A warning about the data."""

    def local(self, time_us: int) -> datetime:
        return datetime.fromtimestamp(time_us / US, self.zone)

    @property
    def days(self) -> tuple[date, date]:
        """The first and the last."""
        return self.local(self.span.start_us).date(), self.local(self.span.end_us - 1).date()


def midnight_us(day: date, zone: ZoneInfo) -> int:
    """The first moment of a day, also where the clocks skip or repeat its midnight."""
    return round(datetime.combine(day, time(), zone).timestamp()) * US


def span_of_days(config: SiteConfig, first: date | None, last: date | None) -> tuple[int | None, int | None]:
    """The start of one day and the end of another, in the site's zone."""
    for day in filter(None, (first, last)):
        if not 1970 <= day.year <= 2200:
            raise NoScansError(f"{day} is outside 1970 to 2200; write a day like 2026-06-09")
    if first and last and last < first:
        raise NoScansError(f"the last day, {last}, is before the first, {first}; swap them")
    zone = ZoneInfo(config.site.timezone)
    return midnight_us(first, zone) if first else None, midnight_us(last + _DAY, zone) if last else None


def make_statement(
    config: SiteConfig,
    pieces: Iterable[tuple[Terms, np.ndarray]],
    source: str,
    start_us: int | None = None,
    end_us: int | None = None,
) -> Statement:
    """The statement of scans that come in order of time, each once. A scan that is not there is missing.

    An end that is left out is that of the scans.
    """
    counter = _Counter(config, start_us)
    for terms, scans in pieces:
        inside = np.full(len(scans), True) if start_us is None else scans["time_us"] >= start_us
        if end_us is not None:
            inside &= scans["time_us"] < end_us
        if inside.any():
            counter.add(terms, scans[inside])
    if not counter.in_force:
        days = " in those days" if start_us or end_us else ""
        raise NoScansError(f"there is no scan of the plant's output{days} in {source}")
    return counter.close(source, counter.next_us if end_us is None else end_us)


class _Counter:
    def __init__(self, config: SiteConfig, start_us: int | None) -> None:
        self._config, self._zone, self._start_us = config, ZoneInfo(config.site.timezone), start_us
        self._excuses = sorted(
            Excuse(Span(*(round(s * US) for s in period.span_s(config.site.timezone))), period.reason)
            for period in config.compliance.excused
        )
        self._excused = _united([excuse.span for excuse in self._excuses])
        self._edges = np.array(self._excused, np.int64).ravel()
        self._days: dict[date, Count] = {}
        self._events: list[Event] = []
        self._gaps: list[Span] = []
        self._others: Counter[str] = Counter()
        self._gap_from_us = 0
        self.in_force: list[InForce] = []
        self.next_us = 0
        """When the scan after the last one is due."""

    def add(self, terms: Terms, scans: np.ndarray) -> None:
        times, outcome = scans["time_us"], scans["outcome"]
        if not self.in_force:
            self._gap_from_us = int(times[0]) if self._start_us is None else self._start_us
            self.in_force.append(InForce(self._gap_from_us, terms, [0] * len(terms.rules)))
        elif self.in_force[-1].terms != terms:
            self.in_force.append(InForce(int(times[0]), terms, [0] * len(terms.rules)))
        self.next_us = int(times[-1]) + terms.scan_us
        excused = np.searchsorted(self._edges, times, "right") % 2 == 1
        self._others["excused failures"] += int(np.count_nonzero(excused & (outcome == FAILED)))
        self._others["unsent"] += int(np.count_nonzero(~excused & (outcome == UNSENT)))
        self._note_gaps(times[outcome >= PASSED], terms.scan_us)
        judged = scans[~excused & (outcome >= PASSED)]
        self._count_by_day(judged, terms)
        if len(failed := judged[judged["outcome"] == FAILED]):
            for number in range(len(terms.rules)):
                self.in_force[-1].failing[number] += int(np.count_nonzero(failed["broken"] >> number & 1))
            self._note_events(failed, terms)

    def close(self, source: str, end_us: int) -> Statement:
        span, config = Span(self.in_force[0].start_us, end_us), self._config
        first, last = self._day(span.start_us), self._day(span.end_us - 1)
        if (last - first).days >= MAX_DAYS:
            raise NoScansError(f"{first} to {last} is over {MAX_DAYS:,} days; choose the first and last day")
        days = [first + k * _DAY for k in range((last - first).days + 1)]
        self._count_due(days, span)
        if (end_us - self._gap_from_us) >= self.in_force[-1].terms.scan_us:
            self._gaps.append(Span(self._gap_from_us, end_us))
        return Statement(
            site=config.site.name,
            zone=self._zone,
            rated_w=config.sensors.plant_rated_w,
            required_share=config.compliance.required_share,
            source=source,
            span=span,
            total=sum(self._days.values(), Count()),
            periods=list(self._periods(days, span)),
            in_force=self.in_force,
            events=_worst(self._events),
            gaps=_longest(self._gaps),
            excuses=[e for e in self._excuses if e.span.start_us < end_us and e.span.end_us > span.start_us],
            excused_failures=self._others["excused failures"],
            unsent=self._others["unsent"],
        )

    def _day(self, time_us: int) -> date:
        return datetime.fromtimestamp(time_us // US, self._zone).date()

    def _count_by_day(self, judged: np.ndarray, terms: Terms) -> None:
        while len(judged):
            day = self._day(int(judged["time_us"][0]))
            size = max(int(np.searchsorted(judged["time_us"], midnight_us(day + _DAY, self._zone))), 1)
            failing = int(np.count_nonzero(judged["outcome"][:size] == FAILED))
            more = Count(passing=size - failing, failing=failing, bases={terms.basis})
            self._days[day], judged = self._days.get(day, Count()) + more, judged[size:]

    def _count_due(self, days: Sequence[date], span: Span) -> None:
        """Scans are due all the time, at the rate last in force, whether or not there is data."""
        ends_us = [*(each.start_us for each in self.in_force[1:]), span.end_us]
        for day in days:
            count = self._days.setdefault(day, Count())
            whole_day = Span(midnight_us(day, self._zone), midnight_us(day + _DAY, self._zone))
            for each, end_us in zip(self.in_force, ends_us, strict=True):
                scan_us, held = each.terms.scan_us, Span(each.start_us, end_us)
                if due := _scans_in(scan_us, whole_day, held):
                    count.scans += due
                    count.excused += sum(_scans_in(scan_us, whole_day, held, e) for e in self._excused)

    def _periods(self, days: Sequence[date], span: Span) -> Iterator[Period]:
        scan_us = self.in_force[0].terms.scan_us, self.in_force[-1].terms.scan_us
        for kind, first_day in _FIRST_DAY.items():
            for start, group in groupby(days, first_day):
                members = list(group)
                following = members[-1] + _DAY
                is_cut = (
                    _scans_in(scan_us[0], Span(midnight_us(start, self._zone), span.start_us))
                    or _scans_in(scan_us[1], Span(span.end_us, midnight_us(following, self._zone)))
                    or first_day(following) == start
                )
                yield Period(kind, start, sum((self._days[day] for day in members), Count()), not is_cut)

    def _note_gaps(self, judged_us: np.ndarray, scan_us: int) -> None:
        starts_us = np.append(self._gap_from_us, judged_us + scan_us)
        lengths_us, self._gap_from_us = judged_us - starts_us[:-1], int(starts_us[-1])
        found = np.flatnonzero(lengths_us >= scan_us)
        found = found[np.argsort(-lengths_us[found], kind="stable")[:LISTED]]
        self._gaps = _longest([*self._gaps, *(Span(int(starts_us[k]), int(judged_us[k])) for k in found)])

    def _note_events(self, failed: np.ndarray, terms: Terms) -> None:
        times, ramps_w, numbers = failed["time_us"], failed["ramp_w"], failed["rule"]
        up_w, down_w = np.array([(rule.up_w, rule.down_w) for rule in terms.rules]).T
        limits_w = np.where(ramps_w > 0, up_w[numbers], down_w[numbers])
        apart_us = max(terms.rules[0].window * terms.period_us, terms.scan_us)
        for first, end in pairwise([0, *(np.flatnonzero(np.diff(times) > apart_us) + 1), len(failed)]):
            k = first + np.argmax(np.abs(ramps_w[first:end]) / limits_w[first:end])
            event = Event(
                start_us=int(times[first]),
                end_us=int(times[end - 1]),
                failing=int(end - first),
                ramp_w=float(ramps_w[k]),
                limit_w=float(limits_w[k]),
                window_s=terms.rules[numbers[k]].window * terms.period_s,
                limited=LIMITS[failed["limited"][k]],
            )
            if self._events and event.start_us - self._events[-1].end_us <= apart_us:
                begun = self._events.pop()
                whole = begun.start_us, event.end_us, begun.failing + event.failing
                event = max(begun, event, key=lambda each: each.ratio)
                event.start_us, event.end_us, event.failing = whole
            self._events.append(event)
        # The last may yet go on.
        self._events[:-1] = _worst(self._events[:-1])


def _worst(events: Iterable[Event]) -> list[Event]:
    return sorted(events, key=lambda event: (-event.ratio, event.start_us))[:LISTED]


def _longest(gaps: Iterable[Span]) -> list[Span]:
    return sorted(gaps, key=lambda gap: (gap.start_us - gap.end_us, gap.start_us))[:LISTED]


def _united(spans: Sequence[Span]) -> list[Span]:
    """Sorted spans, with overlapping ones merged."""
    united: list[Span] = []
    for span in spans:
        if united and span.start_us <= united[-1].end_us:
            span = Span(united[-1].start_us, max(span.end_us, united.pop().end_us))
        united.append(span)
    return united


def _scans_in(scan_us: int, *spans: Span) -> int:
    """How many multiples of ``scan_us`` lie in all of the spans."""
    start_us, end_us = max(span.start_us for span in spans), min(span.end_us for span in spans)
    return max((end_us - 1) // scan_us - (start_us - 1) // scan_us, 0)
