"""The section on correlation against distance after low- and high-pass filtering."""

from dataclasses import replace

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text
from rampwatch.estimators.resource.wind_aggregation import correlation_matrix, filtered_correlations
from rampwatch.estimators.spatial.profiles import Trend, distance_trend
from rampwatch.planning.fleet import Fleet, coarsen, group_means
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.style import BLUE, RED
from rampwatch.planning.report.wording import distance_unit

MAX_SITES = 40
MAX_ROWS = 40_000
MAX_WINDOWS = 9
_HOUR, _DAY = 3600, 86_400
_WINDOWS_S = np.array(
    [0.1, 0.3, 1, 3, 10, 30, 60, 180, 600, 1800, _HOUR]
    + [_HOUR * hours for hours in (2, 6, 12)]
    + [_DAY * days for days in (1, 3, 7, 30, 90, 365)]
)


def in_steps(fleet: Fleet, rows: int) -> Fleet:
    """With the means of so many rows each, for feeds that show nothing faster."""
    if rows == 1:
        return fleet
    time_s = fleet.time_s[::rows]
    output = group_means(fleet.output, np.arange(len(fleet.time_s)) // rows, len(time_s))
    return replace(fleet, time_s=time_s, period_s=rows * fleet.period_s, output=output)


def coherence_section(whole: Fleet, quantity: str) -> Section:
    """Früh's Figures 4 and 5, for whatever ``quantity`` the fleet's output holds."""
    section = Section(
        "Coherence by time scale",
        f"The correlation of {quantity} against distance, for what a moving mean keeps (low-pass) and what "
        "it takes away (high-pass). Changes that are uncorrelated cancel in the sum (Früh 2015).",
    )
    fleet = whole.placed_sample(MAX_SITES)
    if len(fleet) < 3 or not fleet.distance_m.any():
        return section.leave_out("it needs three sites with data and with positions apart")
    seen = np.flatnonzero(~np.isnan(fleet.output).all(axis=1))
    values, block = coarsen(fleet.output[seen[0] : seen[-1] + 1], MAX_ROWS)
    step_s = block * fleet.period_s
    windows_s = _WINDOWS_S[(2 * step_s <= _WINDOWS_S) & (len(seen) * fleet.period_s / 8 >= _WINDOWS_S)]
    if len(windows_s) == 0:
        return section.leave_out("the record is too short to filter")
    windows_s = windows_s[
        np.linspace(0, len(windows_s) - 1, min(MAX_WINDOWS, len(windows_s))).round().astype(int)
    ]
    pairs = np.triu_indices(len(fleet), 1)
    distance_m = fleet.distance_m[pairs]
    level, change = correlation_matrix(values)[pairs], correlation_matrix(np.diff(values, axis=0))[pairs]
    if np.isnan(distance_trend(distance_m, level).slope_per_m):
        return section.leave_out("too few pairs of sites vary, at different distances")
    filtered = np.array([[r[pairs] for r in filtered_correlations(values, w / step_s)] for w in windows_s])
    trends = [[distance_trend(distance_m, r) for r in both] for both in filtered]
    medians = np.array([[_median(r) for r in both] for both in filtered])

    steps = f" and {_median(change):z.2f} in its changes over {duration_text(step_s)}"
    section.find(
        f"The median pair has a correlation of {_median(level):z.2f} in {quantity}"
        f"{steps if np.isfinite(change).any() else ''}."
    )
    if independent := int(np.cumprod(medians[:, 1] < 0.1).sum()):
        section.find(
            f"What a moving mean over {duration_text(windows_s[independent - 1])} takes away is nearly "
            "independent for most pairs (median correlation under 0.1), and so largely cancels in the sum."
        )
    if len(fleet) < len(whole):
        section.find(f"This rests on {len(fleet)} of the {len(whole)} sites.")
    unit, unit_m = distance_unit(distance_m.max())
    with section.figure("Correlation of each pair. After Früh's Figure 4.", height=3.0) as (axes,):
        axes.plot(distance_m / unit_m, level, "o", color=BLUE, alpha=0.5, label=quantity)
        axes.plot(
            distance_m / unit_m,
            change,
            ".",
            color=RED,
            alpha=0.6,
            label=f"changes over {duration_text(step_s)}",
        )
        axes.set(xlabel=f"Distance ({unit})", ylabel="Correlation")
        axes.legend()
    _draw_trends(section, windows_s, trends)
    flat = [trend for both in trends for trend in both]
    section.table(
        "coherence",
        "Regression of correlation on distance, by filter",
        {
            "window_s": windows_s.repeat(2),
            "filter": ["low-pass", "high-pass"] * len(windows_s),
            "median_r": medians.ravel(),
            "intercept": [trend.intercept for trend in flat],
            "slope_per_km": [trend.slope_per_m * 1000 for trend in flat],
            "r2": [trend.r2 for trend in flat],
        },
        shown=False,
    )
    return section


def _median(values: Floats) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _draw_trends(section: Section, windows_s: Floats, trends: list[list[Trend]]) -> None:
    caption = (
        "The line through correlation against distance, by length of the moving mean. After Früh's Figure 5."
    )
    shown = (
        ("Goodness of fit, r²", "r2", 1),
        ("Correlation nearby", "intercept", 1),
        ("Slope per km", "slope_per_m", 1000),
    )
    with section.figure(caption, columns=3, height=3.0) as panels:
        for axes, (title, field, factor) in zip(panels, shown, strict=True):
            for k, (label, marker, colour) in enumerate((("low-pass", "o-", BLUE), ("high-pass", "^-", RED))):
                line = [factor * getattr(both[k], field) for both in trends]
                axes.plot(np.log(windows_s), line, marker, color=colour, label=label)
            axes.set_xticks(np.log(windows_s), [duration_text(w) for w in windows_s], rotation=60)
            axes.set_title(title)
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
