"""The load that a consortium leaves to other plant (Früh 2015, Figures 12 and 13)."""

from dataclasses import dataclass

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import listing
from rampwatch.estimators.resource.wind_load import (
    MANAGEMENT_WINDOWS_S,
    duration_curve,
    manage_demand,
    required_capacity,
    residual_load,
    wind_capacity_w,
)
from rampwatch.estimators.resource.wind_model import TWO_YEARS_H
from rampwatch.planning.fleet import Fleet, group_means
from rampwatch.planning.portfolio.study import Consortium, on_ticks
from rampwatch.planning.records import Record
from rampwatch.planning.report.aggregation import TIME_SHARES
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.style import BLUE, GREEN, GREY, ORANGE, PALE

HOUR_S = 3600.0
MIN_HOURS = 48
MAX_SINGLE_SITES = 30
WIND_SHARES = np.linspace(0, 1, 11)
_STYLES = {
    "none": ("no management", BLUE),
    "hourly": ("hourly management", ORANGE),
    "daily": ("daily management", GREEN),
}


@dataclass(frozen=True, eq=False)
class Balance:
    """Hourly demand, and the wind output of the same hours as shares of the rating."""

    demand_w: Floats
    joint: Floats
    alone: Floats
    """(hours, sites), for a sample of the sites."""
    origin: str
    """A sentence on where the wind's hours come from."""

    @classmethod
    def measured(cls, demand: Record, fleet: Fleet) -> "Balance":
        """Over the hours that demand and output have in common."""
        hour, demand_w = _hourly_demand(demand)
        if fleet.period_s > 1.02 * HOUR_S:
            raise DataError(
                "the residual load needs hourly or finer wind data; give that, or leave out --demand"
            )
        row = (fleet.time_s // HOUR_S).astype(np.int64) - hour
        inside = (row >= 0) & (row < len(demand_w))
        output = np.column_stack([fleet.total, _sample(fleet)])[inside]
        output = (
            group_means(output, row[inside], len(demand_w))
            if inside.any()
            else np.full((len(demand_w), 1), np.nan)
        )
        both = ~np.isnan(demand_w + output[:, 0])
        if both.sum() < MIN_HOURS:
            raise DataError(
                f"{demand.name}: it has {both.sum()} hours in common with the wind data and {MIN_HOURS} are "
                "needed; give the demand of the same period"
            )
        origin = f"This rests on the {both.sum():,} hours that demand and wind have in common."
        return cls(np.where(both, demand_w, np.nan), output[:, 0], output[:, 1:], origin)

    @classmethod
    def modelled(
        cls, demand: Record, consortium: Consortium, model: str, persistence_h: float, seed: int = 0
    ) -> "Balance":
        """The demand, repeated for at least four years, against wind drawn with a correlation time."""
        _, demand_w = _hourly_demand(demand)
        # Whole days, so that the daily cycle runs on across each repeat.
        demand_w = np.append(demand_w, np.full(-len(demand_w) % 24, np.nan))
        demand_w = np.tile(demand_w, -(-2 * TWO_YEARS_H // len(demand_w)))
        fleet = consortium.fleet(consortium.speeds(model, seed, len(demand_w), persistence_h))
        origin = (
            f"The wind is drawn by the {model} with a correlation time of {persistence_h:g} h. It has no "
            "seasons and no link to demand; measured wind of the same period has both."
        )
        return cls(demand_w, fleet.total, _sample(fleet), origin)


def _sample(fleet: Fleet) -> Floats:
    return fleet.output[:, :: -(-len(fleet) // MAX_SINGLE_SITES)]


def _hourly_demand(demand: Record) -> tuple[int, Floats]:
    """The first hour, counted from the epoch, and the mean demand of every hour from it on."""
    if len(demand.sensors) > 1:
        names = listing(demand.sensors.ids, 12)
        raise DataError(f"{demand.name}: it has several columns ({names}); pick one with --demand-column")
    ticks = on_ticks(demand)
    hour = (ticks.time_s // HOUR_S).astype(np.int64)
    demand_w = group_means(ticks.output, hour - hour[0], hour[-1] - hour[0] + 1)[:, 0]
    if (
        ticks.period_s > 1.02 * HOUR_S
        or (~np.isnan(demand_w)).sum() < MIN_HOURS
        or not np.nanmean(demand_w) > 0
    ):
        raise DataError(f"{demand.name}: give at least {MIN_HOURS} hours of positive demand, hourly or finer")
    return int(hour[0]), demand_w


def load_section(balance: Balance, wind_share: float = 0.5, scheduled: bool = False) -> Section:
    """Residual load with wind making ``wind_share`` of the energy, and the capacity needed at every share."""
    less = "wind and day-ahead scheduled plant" if scheduled else "wind"
    section = Section(
        "Residual load",
        f"Demand less {less}, in the demand's own unit. Hourly management moves load to the hour before or "
        "after; daily management evens it over 24 hours (Früh 2015).",
    )
    demand_w = balance.demand_w
    makes_energy = [np.nansum(demand_w * 0 + output) > 0 for output in (balance.joint, *balance.alone.T)]
    if not makes_energy[0] or not any(makes_energy[1:]):
        return section.leave_out("the wind makes no energy in the hours that have a demand")
    if (peak := required_capacity(demand_w)) == 0:
        return section.leave_out("there is next to no demand in the hours that have wind data")
    sources = {"consortium": [balance.joint], "single site": list(balance.alone.T[makes_energy[1:]])}

    def loads(source: str, management: str, share: float) -> list[Floats]:
        residuals = (residual_load(demand_w, output, share, HOUR_S, scheduled) for output in sources[source])
        return [manage_demand(residual, HOUR_S, management) for residual in residuals]

    def capacity(source: str, management: str, share: float) -> float:
        return float(np.median([required_capacity(load) for load in loads(source, management, share)]))

    cases = [(source, management) for source in sources for management in MANAGEMENT_WINDOWS_S]
    at_share = {case: loads(*case, wind_share) for case in cases}
    needed = {case: capacity(*case, wind_share) for case in cases}
    by_share = {case: np.array([capacity(*case, share) for share in WIND_SHARES]) for case in cases}
    curves = {
        case: np.array([duration_curve(load, TIME_SHARES) for load in at_share[case]]) for case in cases
    }
    left = {case: f"{needed[case] / peak:.1%}" for case in cases}
    section.find(
        f"With {wind_share:.0%} of the energy from wind, the load left needs {left['consortium', 'none']} "
        f"of the capacity that demand alone needs 99% of the time ({peak:,.6g}): "
        f"{left['consortium', 'hourly']} with hourly management and {left['consortium', 'daily']} with "
        f"daily. With all wind at a typical single site it would be {left['single site', 'none']}."
    )
    rating = wind_capacity_w(demand_w, balance.joint, wind_share)
    section.find(
        f"That share takes a wind rating of {rating / np.nanmean(demand_w):.2f} times the mean demand."
    )
    section.find(balance.origin)
    _draw(section, curves, by_share, peak)

    def absorbed(source: str, management: str) -> float:
        moved = zip(at_share[source, management], at_share[source, "none"], strict=True)
        return float(np.median([required_capacity(after - before) for after, before in moved]))

    section.table(
        "residual_load",
        f"At {wind_share:.0%} wind; for single sites, the median",
        {
            "wind": [source for source, _ in cases],
            "management": [management for _, management in cases],
            "capacity_99_pct": list(needed.values()),
            "absorbed_99_pct": [absorbed(*case) for case in cases],
            "surplus_time_share": [
                float(np.median([np.mean(load[~np.isnan(load)] < 0) for load in at_share[case]]))
                for case in cases
            ],
        },
    )
    names = {case: "_".join(case).replace(" ", "_") for case in cases}
    columns = {names[case]: np.median(curves[case], axis=0) for case in cases}
    section.table(
        "residual_duration", "Duration curves", {"time_share": TIME_SHARES.round(3), **columns}, shown=False
    )
    columns = {names[case]: by_share[case] for case in cases}
    section.table(
        "capacity", "Capacity by share of wind", {"wind_share": WIND_SHARES.round(1), **columns}, shown=False
    )
    return section


def _draw(
    section: Section,
    curves: dict[tuple[str, str], Floats],
    by_share: dict[tuple[str, str], Floats],
    peak: float,
) -> None:
    caption = (
        "Residual load duration curves, and the capacity that covers the load 99% of the time. Both are in "
        "per cent of what demand alone needs. After Früh's Figures 12 and 13."
    )
    with section.figure(caption, columns=2) as (left, right):
        alone = 100 * curves["single site", "none"] / peak
        left.fill_between(
            100 * TIME_SHARES, alone.min(axis=0), alone.max(axis=0), color=PALE, label="single sites"
        )
        right.plot(
            100 * WIND_SHARES,
            100 * by_share["single site", "none"] / peak,
            color=GREY,
            label="typical single site",
        )
        for management, (label, colour) in _STYLES.items():
            left.plot(
                100 * TIME_SHARES, 100 * curves["consortium", management][0] / peak, color=colour, label=label
            )
            right.plot(
                100 * WIND_SHARES, 100 * by_share["consortium", management] / peak, color=colour, label=label
            )
        left.axhline(0, color=GREY, linewidth=0.8)
        left.set(xlabel="Time exceeded (%)", ylabel="Residual load (%)", xlim=(0, 100))
        right.set(xlabel="Energy from wind (%)", ylabel="Capacity (%)", xlim=(0, 100))
        left.legend()
        right.legend()
