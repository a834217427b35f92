"""Why readings that arrive are of no use, for the page."""

from collections.abc import Mapping

import numpy as np

from rampwatch.core.arrays import Ints
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid.reasons import CODES, explain


def refusal_codes(frame: Frame, patience_ticks: int) -> Ints:
    """By sensor, why it has had no usable reading for so long though some came; else 0."""
    codes = frame.refused[: len(frame.live)]
    # A last reading that was delivered twice says nothing about the silence after it.
    is_cause = ~frame.current & ~(frame.age <= patience_ticks) & ((codes != CODES["repeat"]) | ~frame.live)
    return codes * is_cause


def commonest_refusal(frame: Frame, codes: Ints) -> str | None:
    """In words. Messages that name no sensor count only while no sensor is current."""
    if codes.any():
        return explain(int(np.bincount(codes[codes > 0]).argmax()))
    return explain(frame.stray) if frame.stray and frame.stale else None


def first_refusal(dropped: Mapping[str, int]) -> str | None:
    """The same from the counts by reason, before the first tick."""
    reason = max(sorted(dropped.keys() & CODES.keys()), key=lambda name: dropped[name], default=None)
    return explain(CODES[reason]) if reason else None
