"""A synthesis beside the data it was learned from."""

import calendar
from pathlib import Path
from typing import Any

import numpy as np

from rampwatch.connectors.csv_out import write_csv
from rampwatch.core.arrays import Floats
from rampwatch.core.iso_time import iso_times
from rampwatch.estimators.fluctuation.increments import Moments
from rampwatch.estimators.resource.markov_hours import MINUTES, MONTH_TRANSITIONS, hourly_means
from rampwatch.estimators.resource.wind_aggregation import fleet_output
from rampwatch.planning.fleet import local_times
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.sharing import sharing_section
from rampwatch.planning.report.style import BLUE, GREY, ORANGE, RED
from rampwatch.planning.report.wording import percent
from rampwatch.planning.synthesis.inputs import Hours
from rampwatch.planning.synthesis.series import Synthesis, increment_moments

LAGS_MIN = (1, 5, 15)
_COLOURS = {"training": GREY, "synthetic": BLUE, "held-out": ORANGE}


def sections(result: Synthesis, cap: float | None = None) -> list[Section]:
    """Increments, energy, the chain and the sharing of capacity."""
    target = result.target
    # Real minutes say which sites make up for each other; synthetic ones only follow distance.
    sharing = sharing_section(target.fleet(result.minutes if target.minutes is None else target.minutes), cap)
    if sharing.findings:
        sharing.find(
            f"The shares are chosen on the {'synthetic' if target.minutes is None else 'measured'} minutes."
        )
    return [_increments(result), _energy(result), _chain(result), sharing]


def write_minutes(result: Synthesis, path: Path) -> None:
    """The minutes as a wide CSV file, each stamped with its start in UTC."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    rows = ~np.isnan(result.minutes).all(axis=1)
    write_csv(path, ["time", *result.target.record.sensors.ids], [])
    columns = [pa.array(iso_times(result.target.time_s[rows]))]
    columns += [pa.array(column[rows], from_pandas=True) for column in result.minutes.T]
    table = pa.table(columns, names=[str(k) for k in range(len(columns))])
    with path.open("ab") as file:
        arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))


def _series(result: Synthesis) -> dict[str, tuple[Hours, Floats]]:
    training, target = result.training, result.target
    held_out = None if target is training else target.minutes
    minutes = {"training": training.minutes, "synthetic": result.minutes, "held-out": held_out}
    owners = {"training": training, "synthetic": target, "held-out": target}
    return {name: (owners[name], owners[name].index(m)) for name, m in minutes.items() if m is not None}


def _increments(result: Synthesis) -> Section:
    unit = "the clear-sky index" if result.target.follows_sun else "output as a share of full scale"
    section = Section(
        "Increments",
        f"Changes in {unit}, pooled over the sites and for their sum. Smoothing is a site's spread over the "
        "sum's: √N for N independent sites, 1 for sites in step. A Gaussian has a flatness of 3.",
    )
    series = _series(result)
    rows = [(lag, name) for lag in LAGS_MIN for name in series]
    moments = {
        (lag, name): increment_moments(series[name][1], series[name][0].weights, lag) for lag, name in rows
    }
    smoothing = {
        row: each.std / total.std if total.std > 0 else np.nan for row, (each, total) in moments.items()
    }
    made = moments[1, "synthetic"][0]
    if not made.std > 0:
        return section.leave_out("the synthetic minutes never change in daylight")
    real = {name: moments[1, name][0] for name in series if name != "synthetic"}
    versus = " and ".join(f"{m.std:.3g} and {m.flatness:.3g} in the {name} data" for name, m in real.items())
    section.find(
        f"Synthetic minutes change with a spread of {made.std:.3g} and a flatness of {made.flatness:.3g}, "
        f"against {versus}."
    )
    if "held-out" in real and real["held-out"].std > 0 and not 0.8 < made.std / real["held-out"].std < 1.25:
        section.find(
            f"The synthetic spread is {made.std / real['held-out'].std:.1f} times the real one of these "
            "hours. Hourly means can't tell calm weather from variable: train on days like the ones you "
            "plan for."
        )
    if (sites := result.minutes.shape[1]) > 1:
        measured = [name for name in real if series[name][1].shape[1] > 1]
        versus = "".join(f", {smoothing[1, name]:.2f} in the {name} data" for name in measured)
        section.find(
            f"The sum of {sites} sites is {smoothing[1, 'synthetic']:.2f} times smoother than one "
            f"({np.sqrt(sites):.2f} if independent{versus})."
        )
        section.find(result.coupling)
    _draw_increments(section, series)
    section.table(
        "increments",
        "Increments",
        {
            "lag_s": [60 * lag for lag, _ in rows],
            "data": [name for _, name in rows],
            "std": [float(each.std) for each, _ in moments.values()],
            "flatness": [float(each.flatness) for each, _ in moments.values()],
            "sum_std": [float(total.std) for _, total in moments.values()],
            "sum_flatness": [float(total.flatness) for _, total in moments.values()],
            "smoothing": [float(value) for value in smoothing.values()],
        },
    )
    return section


def _draw_increments(section: Section, series: dict[str, tuple[Hours, Floats]]) -> None:
    with section.figure("Density of the changes from one minute to the next.", columns=2) as panels:
        for axes, title in zip(panels, ("Single sites", "Their sum"), strict=True):
            steps = {name: np.diff(index, axis=0) for name, (_, index) in series.items()}
            if axes is panels[1]:
                steps = {
                    name: fleet_output(steps[name], hours.weights) for name, (hours, _) in series.items()
                }
            steps = {name: step[~np.isnan(step)] for name, step in steps.items()}
            reach = max(np.abs(step).max(initial=1e-9) for step in steps.values())
            edges = np.linspace(-reach, reach, 42)
            for name, step in steps.items():
                if len(step):
                    density = np.histogram(step, edges, density=True)[0]
                    shown = np.where(density > 0, density, np.nan)
                    axes.semilogy((edges[1:] + edges[:-1]) / 2, shown, ".-", color=_COLOURS[name], label=name)
            axes.set(title=title, xlabel="Change in a minute", ylabel="Density")
        panels[0].legend()


def _energy(result: Synthesis) -> Section:
    section = Section("Hourly energy", "Synthetic minutes beside the hourly means that they must keep.")
    target = result.target
    error = np.nanmax(np.abs(hourly_means(result.minutes) - target.targets) / target.full_scale)
    section.find(
        f"All {(~np.isnan(target.means)).sum():,} site-hours keep their energy; the largest error is "
        f"{error:.1g} of full scale."
    )
    if changed := int((np.abs(target.targets - target.means) > 0).sum()):
        moved = np.nansum(np.abs(target.targets - target.means)) / max(
            np.nansum(np.abs(target.means)), 1e-300
        )
        section.find(
            f"{changed:,} of them were negative or at night, and were first set to 0. "
            f"That is {percent(moved)} of the energy."
        )
    index = target.index(result.minutes)
    steps = np.diff(index, axis=0)
    across, within = Moments.of(steps[MINUTES - 1 :: MINUTES].ravel()), Moments.of(steps.ravel())
    if across.std > 0:
        section.find(
            f"Changes across the full hour have a spread of {across.std:.3g}, "
            f"and all changes {within.std:.3g}."
        )
    means, seen = hourly_means(index), result.model.any_month.edges
    outside = ((means < seen[0] - 0.02) | (means > seen[-1] + 0.02)).sum() / max((~np.isnan(means)).sum(), 1)
    if outside > 0.05:
        section.find(
            f"{percent(outside)} of the hours lie beyond the training hours' usual index of {seen[0]:.2f} "
            f"to {seen[-1]:.2f}. They are scaled from the nearest ones seen; more varied training data would "
            "serve them better."
        )
    if not target.follows_sun and not target.record.sensors.is_turbine.all():
        section.find(
            "Clear sky is unknown, so levels are shares of "
            f"{'the rating' if target.record.listed else 'each column’s largest value'}, and night is where "
            "an hour has no energy. For sun, give --sensors with latitudes and longitudes."
        )
    for note in dict.fromkeys(result.training.record.notes + target.record.notes):
        section.find(note)
    _draw_day(section, result)
    return section


def _draw_day(section: Section, result: Synthesis) -> None:
    target = result.target
    fleet = target.fleet(result.minutes)
    day = fleet.local_days()
    movement = np.nansum(np.diff(fleet.output, axis=0, prepend=np.nan) ** 2, axis=1)
    member = np.unique(day, return_inverse=True)[1]
    rows = member == np.bincount(member, movement).argmax()
    site = int((~np.isnan(result.minutes[rows])).sum(axis=0).argmax())
    clock = local_times(target.time_s[rows], fleet.timezone)
    hour = (clock - clock.astype("datetime64[D]")) / np.timedelta64(1, "h")
    hourly = np.where(np.isnan(result.minutes), np.nan, target.targets.repeat(MINUTES, axis=0))
    lines: list[tuple[Floats | None, dict[str, Any]]] = [
        (target.minutes, {"label": "measured", "color": GREY, "linewidth": 0.7, "alpha": 0.6}),
        (result.minutes, {"label": "synthetic", "color": BLUE, "linewidth": 0.9}),
        (hourly, {"label": "hourly mean", "color": RED}),
    ]
    caption = (
        f"The most changeable day, {np.datetime64(int(day[rows][0]), 'D')}. After Kim's Figures 7 and 8."
    )
    with section.figure(caption, rows=min(len(fleet), 2), height=2.5, sharex=True, sharey=True) as panels:
        for values, style in lines:
            if values is not None:
                scaled = 100 * values[rows] / target.full_scale
                for axes, line in zip(
                    panels, (scaled[:, site], fleet_output(scaled, fleet.weights)), strict=False
                ):
                    axes.plot(hour, line, **style)
        for axes, title in zip(panels, (fleet.ids[site], f"Sum of {len(fleet)} sites"), strict=False):
            axes.set(title=title, ylabel="% of full scale")
        panels[-1].set_xlabel(f"Hour ({_zone_name(fleet.timezone)})")
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _zone_name(timezone: str) -> str:
    """The zone Etc/GMT+10 is ten hours behind UTC."""
    return timezone.replace("Etc/GMT+", "UTC−").replace("Etc/GMT-", "UTC+")


def _chain(result: Synthesis) -> Section:
    from matplotlib.colors import LogNorm

    model, chain = result.model, result.model.pooled
    section = Section(
        "Markov chain",
        "How likely each level is in the next minute, given this minute's. Hours are drawn from such chains, "
        "one for each class of hourly mean, after Kim et al. (2017).",
    )
    classes = len(model.any_month.chains)
    section.find(
        f"The chain is of order {chain.order} with {len(chain.levels)} states, learned from "
        f"{model.transitions:,} transitions in {classes} class{'es' * (classes > 1)} of hours."
    )
    if model.months:
        names = ", ".join(calendar.month_name[month] for month in model.months)
        section.find(f"Months with chains of their own: {names}. Any other uses those of all the data.")
    elif result.by_month:
        section.leave_out(f"no month has {MONTH_TRANSITIONS} transitions", "learning by month")
    start, end = np.nonzero(chain.matrix)
    columns = {
        "from_level": chain.levels[start],
        "to_level": chain.levels[end],
        "probability": chain.matrix[start, end],
    }
    section.table("transitions", "First-order transitions", columns, shown=False)
    caption = (
        f"The transition matrix of all the training data, of which {percent((chain.matrix > 0).mean())} "
        "is not zero, and the time spent at each level. After Kim's Figure 3."
    )
    with section.figure(caption, columns=2, height=3.6) as (left, right):
        matrix = np.ma.masked_equal(chain.matrix, 0)
        mesh = left.pcolormesh(chain.levels, chain.levels, matrix, norm=LogNorm(1e-3, 1), cmap="viridis_r")
        left.figure.colorbar(mesh, ax=left, label="Probability", format="%g")
        left.set(xlabel="Next minute", ylabel="This minute")
        top = max(float(chain.levels[-1]), 1e-9)
        for name, (_, index) in _series(result).items():
            if (known := index[~np.isnan(index)]).size:
                edges = np.linspace(0, 1.1 * top, 41)
                right.stairs(
                    np.histogram(known, edges)[0] / known.size, edges, color=_COLOURS[name], label=name
                )
        right.set(xlabel="Level", ylabel="Share of minutes")
        right.legend()
    return section
