"""Which scans of the plant's output pass, fail or lack data.

Times are whole microseconds since the epoch, so that scans can be counted exactly.
"""

import math
from typing import Literal, get_args

import msgspec
import numpy as np
from numba import njit

from rampwatch.config import SiteConfig
from rampwatch.config.control import RampDefinition
from rampwatch.control.compliance import BLOCK_MEAN, ENDPOINT, RANGE, RampRule, judge, ramp_rule, trail
from rampwatch.core.arrays import Floats, Ints

US = 1_000_000
"""Microseconds in a second."""

MISSING, UNSENT, PASSED, FAILED = range(4)
"""A scan's outcome. UNSENT is missing because the output was modelled on a command that did not leave.
Where one time was scanned twice, the higher stands.
"""

OUTPUT = np.dtype(
    [
        ("time_us", "<i8"),
        ("power_w", "<f8"),  # NaN where there is no evidence of it
        ("shift_w", "<f8"),  # the part of an estimate's change that is sensors leaving or joining
        ("limited", "u1"),  # an index into battery.LIMITS
        ("unsent", "?"),
    ]
)
"""The plant's output at one tick."""

SCAN = np.dtype(
    [
        ("time_us", "<i8"),
        ("outcome", "u1"),
        # The rest is 0 unless the scan failed.
        ("broken", "u1"),  # a bit for each rule that it broke
        ("rule", "u1"),  # the one that it broke by most
        ("ramp_w", "<f4"),  # by that rule; negative for a fall
        ("limited", "u1"),  # the last thing that held the battery back within that rule's window
    ]
)

Basis = Literal["meter", "model", "unconfirmed"]
"""``unconfirmed`` is a model whose rows don't say whether their commands left."""


class Terms(msgspec.Struct, frozen=True):
    """All that decides a scan's outcome."""

    period_s: float
    scan_ticks: int
    tolerance: float
    rules: tuple[RampRule, ...]
    """The first is the limit of ``[control]``. None has a ``step_w``: a limit per second is a rule here."""
    basis: Basis
    assumed: bool = False
    """True for rows older than the tallies, which can only be judged by a later site file."""

    @property
    def period_us(self) -> int:
        return round(self.period_s * US)

    @property
    def scan_us(self) -> int:
        return self.scan_ticks * self.period_us

    @property
    def reach(self) -> int:
        """How many ticks a scan looks at."""
        return max(len(trail(rule)) for rule in self.rules)

    def has_limit(self, limit_w: float) -> bool:
        """Whether a control row with this ``limit_w`` can have been made under these terms."""
        return math.isclose(limit_w, min(self.rules[0].up_w, self.rules[0].down_w))

    def with_limit(self, limit_w: float) -> "Terms":
        """The same, with the first rule scaled to a control row's ``limit_w``."""
        first = self.rules[0]
        tighter_w = min(first.up_w, first.down_w)
        up_w, down_w = (limit_w * (way_w / tighter_w) for way_w in (first.up_w, first.down_w))
        return msgspec.structs.replace(
            self, rules=(first._replace(up_w=up_w, down_w=down_w), *self.rules[1:])
        )


def site_terms(config: SiteConfig) -> Terms:
    """The terms of a site file, for the rows that its service writes."""
    site, rated_w = config.site, config.sensors.plant_rated_w
    first = ramp_rule(config.control, rated_w, site.period_s)
    rules = [first._replace(step_w=math.inf)]
    if first.step_w < math.inf:
        rules.append(RampRule(1, first.step_w, first.step_w, definition=ENDPOINT))
    for window in config.compliance.windows:
        limit_w = window.limit_w or (window.limit or 0.0) * rated_w
        up_w, down_w = (limit_w if window.direction in ("both", way) else math.inf for way in ("up", "down"))
        definition = get_args(RampDefinition).index(window.definition or config.control.ramp_definition)
        rules.append(RampRule(site.ticks(window.window_s), up_w, down_w, definition=definition))
    scan_ticks = site.ticks(config.compliance.scan_s or site.period_s)
    if all(rule.definition == BLOCK_MEAN for rule in rules):
        # Nothing is judged inside a block, and scans there must not pass for free.
        scan_ticks = math.lcm(scan_ticks, math.gcd(*(rule.window for rule in rules)))
    basis: Basis = "meter" if config.meter and config.meter.topic else "model"
    return Terms(site.period_s, scan_ticks, config.compliance.tolerance, tuple(rules), basis)


@njit(cache=True, nogil=True)
def _ramp_one_way(recent_w: Floats, sign: float) -> float:
    """The largest rise (``sign`` 1) or fall (−1) within a record that is newest first."""
    later_w, largest_w = -math.inf, 0.0
    for power_w in recent_w:
        if power_w == power_w:
            later_w = max(later_w, sign * power_w)
            largest_w = max(largest_w, later_w - sign * power_w)
    return largest_w


@njit(cache=True, nogil=True)
def _breaking_ramps(rule: RampRule, newest_first_w: Floats, places: Ints, ticks: Ints, length: int) -> Floats:
    """For the tick at each place, the ramp that breaks ``rule``, negative for a fall; 0 if none does."""
    rising = RampRule(rule.window, rule.up_w, math.inf, math.inf, rule.definition)
    ramps_w = np.zeros(len(places))
    for k in range(len(places)):
        recent_w = newest_first_w[places[k] : places[k] + length]
        _, is_over, ramp_w = judge(rule, recent_w, ticks[k])
        if is_over and rule.definition == RANGE:
            # One window can hold a rise and a fall, each with a limit of its own.
            rise_w, fall_w = _ramp_one_way(recent_w, 1.0), _ramp_one_way(recent_w, -1.0)
            ramps_w[k] = rise_w if rise_w / rule.up_w >= fall_w / rule.down_w else -fall_w
        elif is_over:
            ramps_w[k] = ramp_w if judge(rising, recent_w, ticks[k])[1] else -ramp_w
    return ramps_w


def judge_scans(terms: Terms, earlier: np.ndarray, output: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scans among the ticks of ``output``, and the ``earlier`` for the ticks that follow.

    Both hold ``OUTPUT`` in rising order of time, with no row needed where nothing is known. ``earlier``
    is dropped if time has gone back. A range that is over its limit fails even if its window has gaps.
    """
    if len(earlier) and earlier["time_us"][-1] >= output["time_us"][0]:
        earlier = earlier[:0]
    rows, reach = np.concatenate([earlier, output]), terms.reach
    ticks = (rows["time_us"] + terms.period_us // 2) // terms.period_us
    # Every tick gets a place, but a gap no more than a scan can look across.
    places = np.cumsum(np.minimum(np.diff(ticks, prepend=ticks[0] - reach), reach))
    power_w, last_limited = np.full(places[-1] + 1, np.nan), np.zeros(places[-1] + 1, np.int64)
    power_w[places] = rows["power_w"] - np.cumsum(rows["shift_w"])
    last_limited[places] = np.arange(len(rows)) * (rows["limited"] > 0)
    last_limited = np.maximum.accumulate(last_limited)
    gaps, newest_first_w = np.cumsum(np.isnan(power_w)), power_w[::-1].copy()

    scanned = len(earlier) + np.flatnonzero(ticks[len(earlier) :] % terms.scan_ticks == 0)
    at, scan_ticks = places[scanned], ticks[scanned]
    scans = np.zeros(len(scanned), SCAN)
    scans["time_us"] = scan_ticks * terms.period_us
    lacks_data, worst = np.isnan(power_w[at]), np.zeros(len(scans))
    for number, rule in enumerate(terms.rules):
        wider, length = 1 + terms.tolerance, len(trail(rule))
        allowed = rule._replace(up_w=rule.up_w * wider, down_w=rule.down_w * wider)
        ramps_w = _breaking_ramps(allowed, newest_first_w, places[-1] - at, scan_ticks, length)
        if rule.definition == ENDPOINT:
            has_gap = np.isnan(power_w[at - rule.window])
        else:
            has_gap = gaps[at] > gaps[at - length]
        if rule.definition == BLOCK_MEAN:
            has_gap &= scan_ticks % rule.window == 0
            ramps_w[has_gap] = 0.0
        lacks_data |= has_gap
        ratio = np.abs(ramps_w) / np.where(ramps_w > 0, rule.up_w, rule.down_w)
        scans["broken"] |= (ratio > 0).astype(np.uint8) << number
        worse, worst = ratio > worst, np.maximum(worst, ratio)
        held_back = last_limited[at[worse]]
        scans["rule"][worse], scans["ramp_w"][worse] = number, ramps_w[worse]
        scans["limited"][worse] = rows["limited"][held_back] * (places[held_back] > at[worse] - length)
    scans["outcome"] = np.select(
        [worst > 0, rows["unsent"][scanned], lacks_data], [FAILED, UNSENT, MISSING], PASSED
    )
    return scans, rows[ticks > ticks[-1] - reach]


def once_each(scans: np.ndarray) -> Ints:
    """The places of the scans that count, in order of time. Of two at one time, that is the worse."""
    order = np.lexsort((np.abs(scans["ramp_w"]), scans["outcome"], scans["time_us"]))
    return order[np.diff(scans["time_us"][order], append=np.iinfo(np.int64).min) != 0]
