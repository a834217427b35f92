"""Detects register values that are not readings: codes for "no value", and wrapped negative numbers.

Such a value can also be a true reading, so the test is whether it continues its series. No other value is
checked for jumps, so a cloud edge or a trip passes at once.
"""

import math

import numpy as np
from numba import njit

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import SENTINELS
from rampwatch.core.arrays import Floats
from rampwatch.stream.grid.reasons import ACCEPTED, IMPOSSIBLE, NAN, SENTINEL, WRAPPED

# The columns of a feed's limits.
LOW, HIGH, FULL_SCALE = range(3)

_CODES = (*SENTINELS, 6553.5, -3276.8)
"""Includes 65535 and -32768 as they arrive from a gateway that scales by 0.1."""
_CODES_IN_A_ROW = 10
_CONTINUOUS = 0.15
# In shares of full scale:
_NEGLIGIBLE, _IDLE_DRAW, _IDLE, _SMALL_STEP, _OVER_RATED = 0.01, 0.005, 0.02, 0.05, 1.1


def register_spans(config: SiteConfig) -> Floats:
    """A row for each register that may lie behind a reading: its span and its step, in W or W/m²."""
    feeds = [*config.feeds, *([config.meter] if config.meter else [])]
    scales = {1.0, abs(config.files.scale or 1.0), *(abs(feed.scale) for feed in feeds)}
    # Units and scale factors are powers of ten, so only a scale's significant digits give new spans.
    digits = {round(scale / 10 ** math.floor(math.log10(scale)), 12) for scale in scales}
    steps = [
        (bits, each * 10.0**power)
        for each in sorted(digits)
        for bits, finest in ((16, -2), (32, -3))
        for power in range(finest, 4)
    ]
    return np.array([(2**bits * step, step) for bits, step in steps])


@njit(cache=True, nogil=True)
def _unwrap(feed: np.void, value: float, limits: Floats, spans: Floats) -> tuple[float, int, float]:
    """Undo a register wrap if a value has jumped by a whole span. Returns as ``judge_value`` does."""
    # A feed in the wrong unit can take any value, so it is not unwrapped.
    if not math.isnan(feed["impossible"]):
        return value, ACCEPTED, 0.0
    last, full_scale, size = feed["value"], limits[FULL_SCALE], abs(value)
    is_implausible = size > _OVER_RATED * full_scale or value < limits[LOW]
    for k in range(len(spans)):
        span, step = spans[k, 0], spans[k, 1]
        short = span - size
        if not 0 < short <= span / 2 or abs(short / step - np.rint(short / step)) > 0.02:
            continue
        signed = -math.copysign(np.rint(short / step) * step, value)
        if not limits[LOW] <= signed <= limits[HIGH]:
            continue
        idle = _IDLE * min(full_scale, span)
        # A whole number is weak evidence of a register in fractions, so it needs a quiet series.
        was_idle = abs(last) <= idle and (step >= 1 or value != np.rint(value) or feed["change"] <= idle)
        if is_implausible or feed["span"] == span:
            if abs(signed - last) <= _SMALL_STEP * min(full_scale, span):
                return signed, ACCEPTED, span
            if short <= idle:
                # After production, a value that keeps changing is a trip; a constant one is an error code.
                is_reading = math.isnan(last) or abs(signed - feed["doubted"]) > 0
                return signed, ACCEPTED if is_reading else WRAPPED, span
        elif short <= min(_IDLE_DRAW * full_scale, idle) and was_idle:
            return signed, ACCEPTED, 0.0
    return value, ACCEPTED, 0.0


@njit(cache=True, nogil=True, inline="always")
def judge_value(
    feed: np.void, value: float, is_code: bool, limits: Floats, spans: Floats
) -> tuple[float, int, float]:
    """The corrected value, the reason for refusing it, and the span of a confirmed register wrap, or 0."""
    if not math.isfinite(value):
        return value, NAN, 0.0
    jump, size, fault, span = abs(value - feed["value"]), abs(value), ACCEPTED, 0.0
    for code in _CODES:
        is_code |= value == code
    if is_code:
        room = min(max(3 * feed["change"], 0.02 * size), 0.2 * size, _SMALL_STEP * limits[FULL_SCALE])
        fault = ACCEPTED if jump <= room and feed["codes"] < _CODES_IN_A_ROW else SENTINEL
    elif not jump <= _CONTINUOUS * size and size > _NEGLIGIBLE * limits[FULL_SCALE]:
        value, fault, span = _unwrap(feed, value, limits, spans)
    if fault == ACCEPTED and not limits[LOW] <= value <= limits[HIGH]:
        fault = SENTINEL if is_code else IMPOSSIBLE
    return value, fault, span


@njit(cache=True, nogil=True, inline="always")
def note_value(feed: np.void, sent: float, value: float, fault: int, span: float, is_code: bool) -> None:
    """Record the result of ``judge_value`` for the raw value ``sent``."""
    if fault == ACCEPTED:
        for code in _CODES:
            is_code |= sent == code
        jump = abs(value - feed["value"])
        feed["change"] = max(0.9 * feed["change"], 0.0 if math.isnan(jump) else jump)
        feed["value"], feed["span"] = value, span
        feed["codes"] = feed["codes"] + 1 if is_code else 0
        feed["unwrapped"] += value != sent
    feed["doubted"] = value if fault == WRAPPED else math.nan
    feed["impossible"] = value if fault == IMPOSSIBLE else math.nan
