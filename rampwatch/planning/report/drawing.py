"""Pieces of figures that several sections share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text
from rampwatch.estimators.spatial.decay import DecayFit
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.style import GREY
from rampwatch.planning.report.wording import distance_unit

_TIME_STEPS = 1500
_POINTS_DRAWN = 1200
_LABEL_LETTERS = 28


def label(name: str) -> str:
    """A user's name for a legend, which must leave room for the figure and would skip a leading "_"."""
    name = " ".join(name.split())
    short = name if len(name) <= _LABEL_LETTERS else name[: _LABEL_LETTERS - 1] + "…"
    return f" {short}" if short.startswith("_") else short


def as_dates(time_s: Floats) -> np.ndarray:
    return np.rint(time_s * 1000).astype(np.int64).astype("datetime64[ms]")


def time_axis(axes: Any, timezone: str) -> None:
    """Label an axis of ``as_dates`` in the site's zone."""
    zone = ZoneInfo(timezone)
    locator = AutoDateLocator(zone, minticks=3, maxticks=11)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
    axes.set_xlabel(f"Time ({timezone})")


def plot_series(axes: Any, time_s: Floats, values: Floats, **style: Any) -> None:
    """A line against time. A long series is cut down to the extremes of each step, so no peak is lost."""
    starts = np.arange(0, len(values), max(1, len(values) // _TIME_STEPS))
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    known = ~np.isnan(extremes[:, 0])
    # A feed slower than the grid has no two values in a row to draw a line between.
    marker = "." if not (known[1:] & known[:-1]).any() else ""
    axes.plot(as_dates(time_s[starts].repeat(2)), extremes.ravel(), marker=marker, **{"lw": 0.8, **style})


def duration_axis(axes: Any, durations_s: np.ndarray, name: str, most: int = 6) -> None:
    """A log axis with ticks at some of these durations."""
    ticks, apart = [durations_s[0]], (durations_s[-1] / durations_s[0]) ** (1 / (most + 0.5))
    for duration_s in durations_s[1:]:
        if duration_s > ticks[-1] * apart:
            ticks.append(duration_s)
    axes.set_xscale("log")
    axes.set_xticks(ticks, [duration_text(duration_s) for duration_s in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(name)


@dataclass(frozen=True)
class DecayPanel:
    """Points as distances and values, and fits, each under its name in the legend."""

    title: str
    points: Mapping[str, tuple[Floats, Floats]]
    fits: Mapping[str, DecayFit]


def draw_decays(
    section: Section, caption: str, quantity: str, panels: Sequence[DecayPanel], colours: Mapping[str, Any]
) -> None:
    """A pair statistic against distance, a panel each; unresolved fits are dotted."""
    columns = {4: 2, 5: 3, 6: 3, 9: 3}.get(len(panels), min(4, len(panels)))
    rows = -(-len(panels) // columns)
    farthest_m = max(np.nanmax(distance_m) for panel in panels for distance_m, _ in panel.points.values())
    unit, unit_m = distance_unit(farthest_m)
    shared = quantity.startswith("Correlation")
    with section.figure(caption, columns, rows, 2.9 if rows == 1 else 2.2, sharey=shared) as grid:
        for axes, panel in zip(grid, panels, strict=False):
            _draw_panel(axes, panel, colours, unit_m)
            axes.set(title=panel.title, xlim=(0, 1.03 * farthest_m / unit_m or 1))
            if shared:
                axes.set_ylim(max(-1.05, min(-0.1, axes.dataLim.y0 - 0.05, axes.get_ylim()[0])), 1.05)
        for axes in grid[len(panels) :]:
            axes.remove()
        figure = grid[0].figure
        figure.supxlabel(f"Distance ({unit})", size=9)
        figure.supylabel(quantity, size=9)
        dots = {name for panel in panels for name in panel.points}
        handles = [
            Line2D(
                [],
                [],
                color=colour,
                label=label(name),
                marker="o" * (name in dots),
                ls="" if name in dots else "-",
            )
            for name, colour in colours.items()
        ]
        handles.append(Line2D([], [], color=GREY, ls=":", label="unresolved fit"))
        figure.legend(handles=handles, loc="outside upper right", ncols=min(8, len(handles)))


def _draw_panel(axes: Any, panel: DecayPanel, colours: Mapping[str, Any], unit_m: float) -> None:
    total = sum(len(values) for _, values in panel.points.values())
    size, alpha = (3, 0.7) if total < 400 else (1.8, 0.45)
    for name, (distance_m, values) in panel.points.items():
        drawn = np.random.default_rng(0).random(len(values)) < _POINTS_DRAWN / max(total, 1)
        axes.plot(
            distance_m[drawn] / unit_m, values[drawn], "o", color=colours[name], ms=size, mew=0, alpha=alpha
        )
    distances_m = np.concatenate([distance_m for distance_m, _ in panel.points.values()])
    along_m = np.linspace(np.nanmin(distances_m), np.nanmax(distances_m), 200)
    for name, fit in panel.fits.items():
        if np.isfinite(fit.length_m):
            axes.plot(along_m / unit_m, fit.at(along_m), "-" if fit.resolved else ":", color=colours[name])


def fit_table(fits: Sequence[DecayFit]) -> dict[str, Any]:
    """Fits as the last columns of a table."""
    names = ("length_m", "asymptote", "amplitude", "r2", "resolved", "doubt")
    return {name: [getattr(fit, name) for fit in fits] for name in names}


def resolved_lengths(fits: Sequence[DecayFit | None]) -> Floats:
    """Lengths in metres; NaN where there is no fit or it is unresolved."""
    return np.array([fit.length_m if fit and fit.resolved else np.nan for fit in fits])
