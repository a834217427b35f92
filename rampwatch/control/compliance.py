"""Ramp limits, and whether a series keeps to them."""

import math
from typing import NamedTuple, get_args

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.config.control import ControlSection, RampDefinition
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import State, Stateful

RANGE, ENDPOINT, BLOCK_MEAN = range(3)
# A change of exactly the limit must not count because of rounding.
ROUNDING = 1 + 1e-12


class RampRule(NamedTuple):
    """A grid code's ramp limit, in ticks and watts. Infinity means no limit.

    Parameters
    ----------
    window
        The number of ticks between the ends of the window.
    up_w, down_w
        The largest rise and fall over a window, in W.
    step_w
        The largest change from one tick to the next, in W.
    definition
        How a ramp is measured: 0 between any two ticks of the window, 1 between its ends, and 2 between the
        means of successive windows.

    Examples
    --------
    >>> rule = RampRule(window=60, up_w=100e3, down_w=float("inf"))  # only rises are limited
    >>> violations([500e3, 0, 200e3], rule).tolist()
    [False, False, True]
    """

    window: int
    up_w: float
    down_w: float
    step_w: float = math.inf
    definition: int = RANGE


def ramp_rule(control: ControlSection, rated_w: float, period_s: float) -> RampRule:
    """The ``RampRule`` that a site file sets. A period longer than the window takes the window's place.

    Parameters
    ----------
    control
        The site's ``control`` section.
    rated_w
        The plant's rated power, in W.
    period_s
        The time between ticks, in seconds.

    Examples
    --------
    >>> from rampwatch import load_site
    >>> rule = ramp_rule(load_site("config/minimal.toml").control, rated_w=1e6, period_s=1)
    >>> rule.window, rule.up_w  # 10 % of rated power a minute
    (60, 100000.0)
    """
    minutes = max(control.ramp_window_s, period_s) / 60
    return RampRule(
        max(1, math.floor(control.ramp_window_s / period_s + 1e-9)),
        control.rate_w_per_min("up", rated_w) * minutes,
        control.rate_w_per_min("down", rated_w) * minutes,
        (control.limit_w_per_s or math.inf) * period_s,
        get_args(RampDefinition).index(control.ramp_definition),
    )


def trail(rule: RampRule) -> Floats:
    """An empty history, newest first, of as many ticks as the rule needs."""
    return np.full(2 * rule.window if rule.definition == BLOCK_MEAN else rule.window + 1, np.nan)


@njit(cache=True, nogil=True)
def push(recent: Floats, value: float) -> None:
    """Put ``value`` at the head of a record that is kept newest first."""
    for i in range(len(recent) - 1, 0, -1):
        recent[i] = recent[i - 1]
    recent[0] = value


@njit(cache=True, nogil=True)
def _mean(values: Floats) -> float:
    total, count = 0.0, 0
    for value in values:
        if value == value:
            total += value
            count += 1
    return total / count if count else math.nan


@njit(cache=True, nogil=True)
def judge(rule: RampRule, recent_w: Floats, index: int) -> tuple[float, bool, float]:
    """The window's largest minus smallest power, whether tick ``index`` violates the rule, and its ramp
    by the rule's definition. Between the ends of blocks, that is the ramp of the running means.

    ``recent_w`` starts with that tick. A tick without a value has no range and violates nothing.
    """
    now_w = recent_w[0]
    if now_w != now_w:
        return math.nan, False, math.nan
    high_w = low_w = now_w
    rise_w = fall_w = 0.0
    for i in range(1, rule.window + 1):
        then_w = recent_w[i]
        if then_w == then_w:
            high_w, low_w = max(high_w, then_w), min(low_w, then_w)
            rise_w, fall_w = max(rise_w, high_w - then_w), max(fall_w, then_w - low_w)
    if rule.definition == ENDPOINT:
        rise_w = now_w - recent_w[rule.window]
        fall_w = -rise_w
    elif rule.definition == BLOCK_MEAN:
        rise_w = _mean(recent_w[: rule.window]) - _mean(recent_w[rule.window :])
        fall_w = -rise_w
    is_judged = rule.definition != BLOCK_MEAN or index % rule.window == 0
    is_over = is_judged and (rise_w > rule.up_w * ROUNDING or fall_w > rule.down_w * ROUNDING)
    is_over = is_over or abs(now_w - recent_w[1]) > rule.step_w * ROUNDING
    return high_w - low_w, is_over, max(rise_w, fall_w)


@njit(cache=True, nogil=True)
def _judge_series(rule: RampRule, recent_w: Floats, power_w: Floats, first_index: int) -> Bools:
    violated = np.zeros(len(power_w), dtype=np.bool_)
    for i in range(len(power_w)):
        push(recent_w, power_w[i])
        violated[i] = judge(rule, recent_w, first_index + i)[1]
    return violated


def violations(power_w: ArrayLike, rule: RampRule, first_index: int = 0) -> Bools:
    """For each tick of a series, whether it violates a ramp limit.

    Parameters
    ----------
    power_w
        The power at each tick, in W. A tick with NaN violates nothing.
    rule
        The limit.
    first_index
        The first tick's time divided by the period. Block means end at multiples of the window.

    Examples
    --------
    >>> violations([0, 50, 150, 150, 150], RampRule(window=2, up_w=100, down_w=100)).tolist()
    [False, False, True, False, False]
    """
    return _judge_series(rule, trail(rule), np.ascontiguousarray(power_w, dtype=float), first_index)


@njit(cache=True, nogil=True)
def _range_violations(rule: RampRule, series_w: Floats, violated: Bools) -> None:
    """Mark the last ticks of a series where its window holds too large a rise or fall."""
    window, first, up_w, down_w = rule.window, len(series_w) - len(violated), rule.up_w, rule.down_w
    # The series is cut into windows. The extremes of the window before a tick are those from there to the
    # last cut, and those since.
    lows_w, highs_w, until = np.empty(window), np.empty(window), -1
    for cut in range(0, len(series_w), window):
        low_w, high_w = math.inf, -math.inf
        for k in range(window - 1, -1, -1):
            then_w = series_w[cut - window + k] if cut else math.nan
            if then_w == then_w:
                low_w, high_w = min(low_w, then_w), max(high_w, then_w)
            lows_w[k], highs_w[k] = low_w, high_w
        low_w, high_w = math.inf, -math.inf
        for t in range(cut, min(cut + window, len(series_w))):
            now_w = series_w[t]
            if now_w != now_w:
                continue
            if now_w - min(low_w, lows_w[t - cut]) > up_w or max(high_w, highs_w[t - cut]) - now_w > down_w:
                # The ramp counts until its latest start has left the window.
                for start in range(t - 1, max(until - window, -1), -1):
                    if now_w - series_w[start] > up_w or series_w[start] - now_w > down_w:
                        until = start + window
                        break
            low_w, high_w = min(low_w, now_w), max(high_w, now_w)
            if t >= first and t <= until:
                violated[t - first] = True


def failed_scans(rule: RampRule, series_w: Floats, ticks: Ints, scan: int, tolerance: float) -> Bools:
    """For each tick, whether it is a failing scan: one at a multiple of ``scan`` ticks with a ramp above the
    limit times (1 + ``tolerance``). It agrees with ``judge``, in a time that does not grow with the window.

    ``series_w`` holds as many earlier values as ``trail`` has, and then one for each of ``ticks``.
    """
    up_w, down_w, step_w = (limit_w * (1 + tolerance) * ROUNDING for limit_w in rule[1:4])
    window, first = rule.window, len(series_w) - len(ticks)
    now_w = series_w[first:]
    failed = np.abs(now_w - series_w[first - 1 : -1]) > step_w
    if rule.definition == RANGE:
        _range_violations(RampRule(window, up_w, down_w), series_w, failed)
    elif rule.definition == ENDPOINT:
        rise_w = now_w - series_w[first - window : -window]
        failed |= (rise_w > up_w) | (-rise_w > down_w)
    else:
        ends = np.flatnonzero((ticks % window == 0) & ~np.isnan(now_w))
        blocks_w = series_w[(first + ends)[:, None] - np.arange(2 * window)].reshape(-1, 2, window)
        with np.errstate(invalid="ignore"):
            means_w = np.nansum(blocks_w, axis=2) / np.count_nonzero(~np.isnan(blocks_w), axis=2)
        rise_w = means_w[:, 0] - means_w[:, 1]
        failed[ends] |= (rise_w > up_w) | (-rise_w > down_w)
    return failed & (ticks % scan == 0) if scan > 1 else failed


@njit(cache=True, nogil=True)
def _check(
    limits: Floats, recent_w: Floats, index: int, power_w: float, shift_w: float, metered: bool
) -> tuple[float, bool, float]:
    rule = RampRule(int(limits[0]), limits[1], limits[2], limits[3], int(limits[4]))
    if shift_w != 0:
        for i in range(recent_w.shape[1]):
            recent_w[0, i] += shift_w
    push(recent_w[0], power_w)
    push(recent_w[1], power_w if metered else math.nan)
    return judge(rule, recent_w[int(metered)], index)


class RampCheck(Stateful):
    """Judges a series tick by tick. A meter's reading is judged against the meter's readings alone, and
    an estimate against each tick's meter reading or, failing that, its estimate.
    """

    STATE = ("recent_w", "index")

    def __init__(self, rule: RampRule) -> None:
        self._limits = np.array(rule, dtype=float)
        self.recent_w = np.array([trail(rule)] * 2)
        self.index = 0

    def update(self, index: int, power_w: float, shift_w: float, metered: bool) -> tuple[float, bool, float]:
        """As ``judge``. ``shift_w`` is the part of an estimate's change that is not a real ramp."""
        if index != self.index + 1:
            self.forget()
        self.index = index
        return _check(self._limits, self.recent_w, index, power_w, shift_w, metered)

    def forget(self, newest: int | None = None) -> None:
        """Discard the ``newest`` ticks, or all of them."""
        self.recent_w[:, :newest] = np.nan

    def take_estimates(self, other: "RampCheck") -> None:
        """Copy the values of ``other`` for the ticks that have no meter reading."""
        np.copyto(self.recent_w[0], other.recent_w[0], where=np.isnan(self.recent_w[1]))

    def set_state(self, state: State) -> None:
        """Restore ``state``, which may have been saved with another window length."""
        shared = min(self.recent_w.shape[1], state["recent_w"].shape[1])
        self.recent_w[:, :shared], self.index = state["recent_w"][:, :shared], int(state["index"])
