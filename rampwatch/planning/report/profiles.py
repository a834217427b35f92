"""Kim's sections of a study: profiles against distance, and the sharing of capacity."""

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text
from rampwatch.estimators.spatial.profiles import (
    CORRELATIONS,
    DISTANCES,
    MIN_POINTS,
    Trend,
    compare_profiles,
    distance_trend,
    shuffled_p_value,
)
from rampwatch.planning.fleet import Fleet, coarsen
from rampwatch.planning.report.coherence import in_steps
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.sharing import sharing_section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, RED
from rampwatch.planning.report.wording import distance_unit, percent

MAX_SENSORS = 30
MAX_POINTS = 1440
MAX_PAIR_DAYS = 4000
MIN_HOURS = 6
"""Less is a stretch of weather, and no day's profile. A short winter day has this much light."""
MEASURES = DISTANCES + CORRELATIONS
_TITLES = ("Hellinger", "Kullback-Leibler", "Divergence", "Spearman", "Pearson", "Kendall")


def sections(study: Study) -> list[Section]:
    """Daily profiles against distance, and the sharing of capacity."""
    fleet = Fleet.of_study(study)
    return [
        profile_section(fleet),
        sharing_section(in_steps(fleet, 2 ** (study.resolution.first_level.item(-1) - 1))),
    ]


def profile_section(whole: Fleet) -> Section:
    """Three distances and three correlations of daily profiles, each regressed on distance."""
    section = Section(
        "Daily profiles against distance",
        "Whether sensors further apart have less alike days, and so make up for each other. Each day's "
        "output is compared as a density and by correlation, after Kim et al. (2017).",
    )
    fleet = whole.placed_sample(MAX_SENSORS)
    if len(fleet) < 4 or not fleet.distance_m.any():
        return section.leave_out("it needs four sensors with data and with positions apart")
    first, second = np.triu_indices(len(fleet), 1)
    days, block = _day_profiles(fleet, MAX_PAIR_DAYS // len(first))
    if not days:
        return section.leave_out(f"no day has {MIN_HOURS} hours of data, in at least {MIN_POINTS} readings")
    values, infinite = _mean_measures(days, first.tolist(), second.tolist())
    distance_m = fleet.distance_m[first, second]
    trends = [distance_trend(distance_m, measure) for measure in values]
    if np.isnan(trends[0].slope_per_m):
        return section.leave_out("too few pairs of sensors have profiles that vary and differ")
    rng = np.random.default_rng(0)
    shuffled = np.array(
        [shuffled_p_value(fleet.distance_m, first, second, measure, rng) for measure in values]
    )

    slopes = np.array([trend.slope_per_m for trend in trends])
    less_alike = (shuffled < 0.05) & (slopes * np.where(np.isin(MEASURES, DISTANCES), 1, -1) > 0)
    verdict = "grow less alike" if less_alike.sum() > 3 else "do not clearly grow less alike"
    section.find(
        f"Daily profiles {verdict} with distance: {less_alike.sum()} of 6 measures show it at the 5% level. "
        f"For the Hellinger distance, p = {shuffled[0]:.2g}."
    )
    section.find(
        f"This rests on {len(fleet)} of {len(whole)} sensors and {len(days)} day{'s' * (len(days) > 1)}, at "
        f"steps of {duration_text(block * fleet.period_s)}. Pairs share sensors, so the p-value from "
        "shuffling their positions is the one to trust; the t-test's stands beside it in the table."
    )
    if infinite:
        section.leave_out(
            f"it is infinite where one sensor gives nothing and the other runs ({percent(infinite)} of them)",
            "the Kullback-Leibler distance of some pairs on some days",
        )
    _draw(section, distance_m, values, trends, shuffled)
    section.table(
        "profile_trends",
        "Regression on distance",
        {
            "measure": MEASURES,
            "pairs": [trend.pairs for trend in trends],
            "intercept": [trend.intercept for trend in trends],
            "slope_per_km": slopes * 1000,
            "r2": [trend.r2 for trend in trends],
            "p_t_test": [trend.p_value for trend in trends],
            "p_shuffled": shuffled,
        },
    )
    ids = np.array(fleet.ids)
    pairs = {"first": ids[first], "second": ids[second], "distance_m": distance_m}
    section.table(
        "profile_pairs", "Every pair", pairs | dict(zip(MEASURES, values, strict=True)), shown=False
    )
    return section


def _day_profiles(fleet: Fleet, most: int) -> tuple[list[Floats], int]:
    """Up to ``most`` days spread over the record, as (sensors, points), and the rows in a point."""
    rows = np.flatnonzero(~np.isnan(fleet.output).all(axis=1))
    days = np.split(rows, np.flatnonzero(np.diff(fleet.local_days()[rows])) + 1)
    longest = max(map(len, days))
    days = [
        day for day in days if len(day) >= max(MIN_POINTS, longest / 4, MIN_HOURS * 3600 / fleet.period_s)
    ]
    chosen = np.linspace(0, len(days) - 1, min(most, len(days))).round().astype(int)
    block = -(-longest // MAX_POINTS)
    return [coarsen(fleet.output[days[k]], -(-len(days[k]) // block))[0].T for k in chosen], block


def _mean_measures(days: list[Floats], first: list[int], second: list[int]) -> tuple[Floats, float]:
    """(measures, pairs), averaged over days; and how often the Kullback-Leibler distance is infinite."""
    found = [[compare_profiles(day[i], day[j]) for i, j in zip(first, second, strict=True)] for day in days]
    values = np.array([[[pair[name] for pair in day] for name in MEASURES] for day in found])
    finite = np.isfinite(values)
    means = np.where(finite, values, 0).sum(axis=0) / np.where(finite.any(axis=0), finite.sum(axis=0), np.nan)
    return means, float(np.isinf(values).any(axis=1).mean())


def _draw(
    section: Section, distance_m: Floats, values: Floats, trends: list[Trend], p_values: Floats
) -> None:
    unit, unit_m = distance_unit(distance_m.max())
    ends_m = np.array([distance_m.min(), distance_m.max()])
    caption = (
        "Distances between the daily profiles of each pair (above) and their correlations (below), with "
        "the least-squares line. After Kim's Figures 11 and 13."
    )
    with section.figure(caption, columns=3, rows=2, height=2.6, sharex=True) as panels:
        for axes, title, measure, trend, p in zip(panels, _TITLES, values, trends, p_values, strict=True):
            axes.plot(distance_m / unit_m, measure, ".", color=BLUE, alpha=0.5)
            axes.plot(ends_m / unit_m, trend.intercept + trend.slope_per_m * ends_m, color=RED)
            axes.set_title(title if np.isnan(p) else f"{title}, p = {p:.2g}")
        for axes in panels[3:]:
            axes.set_xlabel(f"Distance ({unit})")
