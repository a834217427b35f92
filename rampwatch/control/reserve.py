"""Charge management: the output level that leaves the battery best placed for the next ramp.

At a ramp limit r, stored energy E bridges a sudden fall of √(2rE), and headroom E such a rise.
Output is placed so that these two cover the same share of the worst fall and of the worst rise
to provide for. The constants were fitted once, for all sites.
"""

import math

import numpy as np

from rampwatch.control.battery import reserves_j
from rampwatch.control.kernel import tick_kernel

NOWCAST_S = 30.0
"""The horizon of the nowcast that is acted on."""

LEVEL_S, MEAN_S, ENVELOPE_S = 4.0, 300.0, 2000.0
"""Time constants of the plant's present level, of its mean, and of its lowest and highest level."""
SHORT_OF_ENVELOPE = 0.21
"""The share of the envelope's width by which a ramp is expected to stop short of its edge."""
MOMENTUM = 0.5
"""The share of the plant's deviation from its mean by which it is expected to move further."""
TOWARDS_ZERO, TOWARDS_FULL = 0.09, 0.16
"""The shares of the way to no power and to full power that are provided for beyond the envelope."""
LEAST_RAMP = 0.08
"""The smallest fall or rise to provide for, as a share of the rating."""
FOLLOW_NOWCAST, RISK_NOWCAST = 0.9, 0.25
LEAD = 0.33
"""How far output leads its own mean towards the plant's level, which frees the band sooner."""
IDLE, AMPLE, IDLE_WHEN_AMPLE = 0.03, 1.5, 0.2
"""The dead band, as a share of the ramp that the battery can bridge. It widens once that is ample."""
CURTAILED_RISK = 0.3
"""The weight of a rise where curtailment can absorb it."""
BRIGHTEST = 1.3
"""The most power that is provided for, as a share of full power."""
SMALLEST_MOVE = 0.001
"""The smallest power that charge management asks for, as a share of the rating."""


@tick_kernel
def follow_envelope(rules: np.void, state: np.void, power_w: float) -> None:
    """Bring the plant's level, mean and recent extremes up to date. They start as NaN."""
    if math.isnan(state["level_w"]):
        state["level_w"] = state["mean_w"] = state["darkest_w"] = state["brightest_w"] = power_w
    state["level_w"] += (power_w - state["level_w"]) * rules["level_gain"]
    state["mean_w"] += (power_w - state["mean_w"]) * rules["mean_gain"]
    closing = rules["envelope_gain"]
    state["darkest_w"] = min(state["darkest_w"] + (power_w - state["darkest_w"]) * closing, state["level_w"])
    state["brightest_w"] = max(
        state["brightest_w"] + (power_w - state["brightest_w"]) * closing, state["level_w"]
    )


@tick_kernel
def _worst_ramps(rules: np.void, state: np.void, full_w: float, ahead_w: float) -> tuple[float, float]:
    """The fall and the rise to provide for."""
    level_w, width_w = state["level_w"], state["brightest_w"] - state["darkest_w"]
    gross_w, coming_w = level_w + state["load_w"], level_w + RISK_NOWCAST * ahead_w
    momentum_w = MOMENTUM * (level_w - state["mean_w"])
    # While the plant is steady, neither direction is favoured.
    spread = width_w / (width_w + 0.05 * rules["rated_w"])
    fall_w = max(coming_w - state["darkest_w"], 0.0) + spread * TOWARDS_ZERO * gross_w - momentum_w
    rise_w = max(state["brightest_w"] - coming_w, 0.0) + spread * TOWARDS_FULL * max(full_w - gross_w, 0.0)
    short_w, always_w = SHORT_OF_ENVELOPE * width_w, LEAST_RAMP * rules["rated_w"]
    return max(fall_w - short_w, 0.0) + always_w, max(rise_w + momentum_w - short_w, 0.0) + always_w


@tick_kernel
def advise(
    rules: np.void,
    state: np.void,
    soc: float,
    usable: float,
    full_w: float,
    ahead_w: float,
    mean_output_w: float,
) -> float:
    """The battery power that best prepares for what may come; positive discharges.

    ``full_w`` is the plant's clear-sky or rated power, and ``ahead_w`` the nowcast's change, or 0.
    ``usable`` is the share of the limit that the margin leaves.
    """
    per_s, (stored_j, room_j) = usable / rules["period_s"], reserves_j(rules, soc)
    up_rate = min(rules["up_w"] / rules["window"], rules["step_w"]) * per_s
    down_rate = min(rules["down_w"] / rules["window"], rules["step_w"]) * per_s
    rate = min(up_rate, down_rate)
    if rate == math.inf or not 0 < stored_j + room_j < math.inf:
        return 0.0
    level_w, usable_j = state["level_w"], stored_j + room_j
    fall_w, rise_w = _worst_ramps(rules, state, full_w, ahead_w)
    # A ramp with a wider limit takes the energy of a smaller one at the narrower limit.
    fall_w *= math.sqrt(rate / down_rate)
    rise_w *= math.sqrt(rate / up_rate) * (CURTAILED_RISK if rules["curtails"] else 1.0)
    # A move that empties the battery within a few ticks would overshoot and oscillate.
    reach_w = min(math.sqrt(rate * usable_j), usable_j / rules["period_s"] / 2)
    down_w, up_w = reach_w * math.sqrt(2 * stored_j / usable_j), reach_w * math.sqrt(2 * room_j / usable_j)

    move_w = (down_w * rise_w - up_w * fall_w) / (fall_w + rise_w)
    move_w += FOLLOW_NOWCAST * ahead_w + LEAD * (level_w - mean_output_w)
    idle_w = IDLE * reach_w + IDLE_WHEN_AMPLE * max(down_w + up_w - AMPLE * (fall_w + rise_w), 0.0)

    # A battery that would outlast the worst case anyway only drifts back towards half charge.
    drift_w = 60 * rate * (abs(stored_j - room_j) / usable_j - 0.2)
    if move_w > 0:
        worst_w = BRIGHTEST * full_w - level_w - state["load_w"] - math.sqrt(2 * rate * room_j)
    else:
        worst_w = level_w + state["load_w"] - math.sqrt(2 * rate * stored_j)
    towards_half = move_w * (stored_j - room_j) > 0
    size_w = min(abs(move_w) - idle_w, max(worst_w, drift_w if towards_half else 0.0))
    return math.copysign(size_w, move_w) if size_w > SMALLEST_MOVE * rules["rated_w"] else 0.0
