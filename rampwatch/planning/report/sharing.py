"""The section on how to share capacity among sites."""

import math

import numpy as np

from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.wording import duration_text
from rampwatch.estimators.fluctuation.modwt import modwt
from rampwatch.estimators.spatial.sharing import (
    daily_variance_reduction,
    fluctuation_covariance,
    least_variance_shares,
)
from rampwatch.planning.fleet import Fleet
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.style import BLUE, GREY, INK
from rampwatch.planning.report.wording import percent

MAX_SITES = 2500
MAX_VALUES = 10_000_000
MIN_COEFFICIENTS = 30
# By default a site may hold this many equal shares.
DEFAULT_CAP_SHARES = 3


def sharing_section(whole: Fleet, cap: float | None = None) -> Section:
    """The shares that leave the least fluctuation, with at most ``cap`` of all capacity on a site."""
    section = Section(
        "Sharing capacity",
        "The shares of capacity that leave the least variance in the sum at the finest wavelet level, "
        f"periods of {duration_text(2 * whole.period_s)} to {duration_text(4 * whole.period_s)}. Beside it "
        "stands Kim's variance reduction (TWVR): 1 a day for independent sites, and less for sites that "
        "move together.",
    )
    if not 2 <= len(whole) <= MAX_SITES:
        return section.leave_out(f"it needs from 2 to {MAX_SITES:,} sites with data")
    details = _finest_details(whole.output)
    usable = _usable(whole.output, details)
    if usable.sum() < 2:
        return section.leave_out(f"fewer than two sites fluctuate over {MIN_COEFFICIENTS + 7} steps in a row")
    fleet, details = whole.only(usable), details[:, usable]
    cap = cap or min(DEFAULT_CAP_SHARES / len(fleet), 1)
    if cap * len(fleet) < 1 - 1e-9:
        return section.leave_out(f"{len(fleet)} usable sites can't hold all capacity at {cap:.1%} each")

    covariance = fluctuation_covariance(details)
    rated, best = fleet.weights / fleet.weights.sum(), least_variance_shares(covariance, cap)
    options = {"as rated": rated, "equal": np.full(len(fleet), 1 / len(fleet)), "least fluctuation": best}
    spread = np.sqrt(np.maximum([shares @ covariance @ shares for shares in options.values()], 0))
    day, mean_output = fleet.local_days(), np.nanmean(fleet.output, axis=0)
    reductions = [daily_variance_reduction(fleet.output, shares, day) for shares in options.values()]
    if spread[0] > 0:
        section.find(
            f"With at most {cap:.1%} of capacity on a site, the best sharing uses {(best > 1e-6).sum()} of "
            f"{len(fleet)} sites and leaves {percent(spread[2] / spread[0])} of the fluctuation as rated."
        )
        section.find(_check_on_unseen(details, rated, cap))
    if not usable.all():
        section.leave_out(
            "a site with little data, little output or no fluctuation would take capacity without earning it",
            f"{(~usable).sum()} of the {len(whole)} sites from the sharing of capacity",
        )
    _draw(section, fleet.ids, rated, best, cap)
    section.table(
        "sharing",
        "Fluctuation and mean output, as shares of all capacity",
        {
            "sharing": list(options),
            "fluctuation_std": spread,
            "mean_output": [float(shares @ mean_output) for shares in options.values()],
            "twvr": [float(days.sum()) if len(days) else None for days in reductions],
            "days": [len(days) for days in reductions],
        },
    )
    by_site = {
        "rated_share": rated,
        "best_share": best,
        "own_fluctuation_std": np.sqrt(covariance.diagonal()),
    }
    section.table("shares", "Share of each site", {"site": fleet.ids, **by_site}, shown=False)
    return section


def _finest_details(output: Floats) -> Floats:
    """Level 1 of the MODWT, thinned evenly in time to a bounded size."""
    stride = -(-output.size // MAX_VALUES)
    blocks = np.array_split(output, min(stride, output.shape[1]), axis=1)
    details = np.hstack([modwt(block, 1)[0, ::stride].copy() for block in blocks])
    return details[~np.isnan(details).all(axis=1)]


def _usable(output: Floats, details: Floats) -> Bools:
    counts = (~np.isnan(details)).sum(axis=0)
    mean = np.nansum(output, axis=0) / np.maximum((~np.isnan(output)).sum(axis=0), 1)
    enough = counts >= max(MIN_COEFFICIENTS, np.median(counts) / 2)
    return enough & (np.nansum(details**2, axis=0) > 0) & (mean > np.median(mean) / 4)


def _check_on_unseen(details: Floats, rated: Floats, cap: float) -> str:
    """Validate the optimum on held-out data, since it also fits the noise."""
    odd = np.arange(len(details)) * 8 // len(details) % 2 == 1
    chosen = least_variance_shares(fluctuation_covariance(details[~odd]), cap)
    unseen = fluctuation_covariance(details[odd])
    if rated @ unseen @ rated <= 0:
        return "Half of the record has no fluctuation, so the shares could not be tried on unseen data."
    left = math.sqrt(max(float(chosen @ unseen @ chosen), 0) / (rated @ unseen @ rated))
    verdict = "so expect about that" if left < 0.95 else "so there is little or nothing to gain"
    return f"Shares chosen on half of the record leave {percent(left)} on the other half, {verdict}."


def _draw(section: Section, ids: tuple[str, ...], rated: Floats, best: Floats, cap: float) -> None:
    order = np.argsort(-best.round(9), kind="stable")
    rank = np.arange(1, len(ids) + 1)
    with section.figure("Each site's share of capacity.", height=3.0) as (axes,):
        if len(ids) <= 40:
            axes.bar(rank, 100 * best[order], color=BLUE, label="Least fluctuation")
            axes.set_xticks(
                rank, [ids[i][:16] for i in order], rotation=60, ha="right", rotation_mode="anchor"
            )
        else:
            axes.fill_between(rank, 100 * best[order], step="mid", color=BLUE, label="Least fluctuation")
            axes.set_xlabel("Sites, by their best share")
        axes.plot(rank, 100 * rated[order], "_", color=INK, markersize=8, label="As rated")
        axes.axhline(100 * cap, color=GREY, linestyle="--", linewidth=1, label="Cap")
        axes.set_ylabel("Share (%)")
        axes.figure.legend(loc="outside upper right", ncols=3)
