"""Charge management: where output should stand for the battery to outlast the next ramp.

At a ramp limit r, a charge E bridges a sudden fall of √(2rE), and as much room bridges such a rise.
Output is placed so that these two reaches cover the same share of the fall and of the rise that
are to be feared. docs/control.md derives it. The constants were fitted once, for all sites.
"""

import math
from typing import NamedTuple

from numba import njit

from rampwatch.arrays import Floats

NOWCAST_S = 30.0
"""The horizon of the nowcast that is acted on."""

LEVEL_S, MEAN_S, ENVELOPE_S = 4.0, 300.0, 2000.0
"""Memories of the plant's present level, of its mean, and of its lowest and highest level."""
SHORT_OF_ENVELOPE = 0.21
"""The share of the envelope's width by which a ramp is expected to stop short of its edge."""
MOMENTUM = 0.5
"""A plant above its mean is likelier to rise on than to fall back, by this share of the distance."""
TOWARDS_ZERO, TOWARDS_FULL = 0.09, 0.16
"""The shares of the way to no power and to full power that are feared beyond the envelope."""
ALWAYS_FEARED = 0.08
"""Either way, as a share of the rating."""
FOLLOW_NOWCAST, FEAR_NOWCAST = 0.9, 0.25
LEAD = 0.33
"""How far output leads its own mean towards the plant's level, which frees the band sooner."""
IDLE, AMPLE, IDLE_WHEN_AMPLE = 0.03, 1.5, 0.2
"""The battery rests unless a move is this share of its reach; more so once reach is ample."""
CURTAILED_FEAR = 0.3
"""The weight of a rise that curtailment can take."""
BRIGHTEST = 1.3
"""The most power that is provided for, as a share of full power."""
SMALLEST_MOVE = 0.001
"""As a share of the rating."""

LEVEL, MEAN, LOWEST, HIGHEST = range(4)


class Stakes(NamedTuple):
    """What charge management knows of the plant. An infinite rate means no limit."""

    period_s: float
    rated_w: float
    up_w_per_s: float
    down_w_per_s: float
    curtail: bool


@njit(cache=True, nogil=True)
def follow_envelope(envelope: Floats, power_w: float, period_s: float) -> None:
    """Bring the plant's level, mean and recent extremes up to date. They start as NaN."""
    if math.isnan(envelope[LEVEL]):
        envelope[:] = power_w
    for i, memory_s in enumerate((LEVEL_S, MEAN_S, ENVELOPE_S, ENVELOPE_S)):
        envelope[i] += (power_w - envelope[i]) * -math.expm1(-period_s / memory_s)
    envelope[LOWEST] = min(envelope[LOWEST], envelope[LEVEL])
    envelope[HIGHEST] = max(envelope[HIGHEST], envelope[LEVEL])


@njit(cache=True, nogil=True)
def _feared(stakes: Stakes, envelope: Floats, full_w: float, ahead_w: float) -> tuple[float, float]:
    """The fall and the rise to provide for."""
    level_w, width_w = envelope[LEVEL], envelope[HIGHEST] - envelope[LOWEST]
    coming_w = level_w + FEAR_NOWCAST * ahead_w
    momentum_w = MOMENTUM * (level_w - envelope[MEAN])
    # A plant that has never moved gives no reason to prefer either way.
    unrest = width_w / (width_w + 0.05 * stakes.rated_w)
    fall_w = max(coming_w - envelope[LOWEST], 0.0) + unrest * TOWARDS_ZERO * level_w - momentum_w
    rise_w = max(envelope[HIGHEST] - coming_w, 0.0) + unrest * TOWARDS_FULL * max(full_w - level_w, 0.0)
    short_w, always_w = SHORT_OF_ENVELOPE * width_w, ALWAYS_FEARED * stakes.rated_w
    return max(fall_w - short_w, 0.0) + always_w, max(rise_w + momentum_w - short_w, 0.0) + always_w


@njit(cache=True, nogil=True)
def advise(
    stakes: Stakes,
    envelope: Floats,
    stored_j: float,
    room_j: float,
    full_w: float,
    ahead_w: float,
    mean_output_w: float,
) -> float:
    """The battery power that best prepares for what may come; positive discharges.

    ``full_w`` is the plant's clear-sky or rated power, and ``ahead_w`` the nowcast's change, or 0.
    """
    rate = min(stakes.up_w_per_s, stakes.down_w_per_s)
    if rate == math.inf or stored_j + room_j <= 0:
        return 0.0
    level_w, usable_j = envelope[LEVEL], stored_j + room_j
    fall_w, rise_w = _feared(stakes, envelope, full_w, ahead_w)
    # A ramp with a wider limit takes the energy of a smaller one at the narrower limit.
    fall_w *= math.sqrt(rate / stakes.down_w_per_s)
    rise_w *= math.sqrt(rate / stakes.up_w_per_s) * (CURTAILED_FEAR if stakes.curtail else 1.0)
    # A move that empties the battery within a few ticks would overshoot and swing.
    reach_w = min(math.sqrt(rate * usable_j), usable_j / stakes.period_s / 2)
    down_w, up_w = reach_w * math.sqrt(2 * stored_j / usable_j), reach_w * math.sqrt(2 * room_j / usable_j)

    move_w = (down_w * rise_w - up_w * fall_w) / (fall_w + rise_w)
    move_w += FOLLOW_NOWCAST * ahead_w + LEAD * (level_w - mean_output_w)
    idle_w = IDLE * reach_w + IDLE_WHEN_AMPLE * max(down_w + up_w - AMPLE * (fall_w + rise_w), 0.0)

    # A battery that would outlast the worst case anyway only drifts back towards half charge.
    drift_w = 60 * rate * (abs(stored_j - room_j) / usable_j - 0.2)
    if move_w > 0:
        worst_w = BRIGHTEST * full_w - level_w - math.sqrt(2 * rate * room_j)
    else:
        worst_w = level_w - math.sqrt(2 * rate * stored_j)
    towards_half = move_w * (stored_j - room_j) > 0
    size_w = min(abs(move_w) - idle_w, max(worst_w, drift_w if towards_half else 0.0))
    return math.copysign(size_w, move_w) if size_w > SMALLEST_MOVE * stakes.rated_w else 0.0
