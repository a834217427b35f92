"""The output of a set of sites, as Kim's and Früh's analyses take it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.estimators.resource.wind_aggregation import fleet_output
from rampwatch.planning.report.study import Study


@dataclass(frozen=True, eq=False)
class Fleet:
    """Rows are ``period_s`` apart, with a column a site and NaN for a gap."""

    ids: tuple[str, ...]
    layout: Layout
    weights: Floats
    """The ratings, in any unit."""
    time_s: Floats
    period_s: float
    output: Floats
    """As a share of each site's rating."""
    timezone: str = "UTC"

    @classmethod
    def of_study(cls, study: Study, values: Floats | None = None) -> "Fleet":
        """The sensors that give the plant's power and have data; in daylight, where that is known.

        ``values`` are taken in place of their output.
        """
        sensors = study.config.sensors
        if values is None:
            values = study.raw / sensors.full_scale
            values[np.isnan(study.x)] = np.nan
        timezone = study.config.site.timezone
        fleet = cls(
            sensors.ids, sensors.layout, sensors.weights, study.time_s, study.period_s, values, timezone
        )
        return fleet.only(sensors.gives_power & ~np.isnan(values).all(axis=0))

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def total(self) -> Floats:
        """The joint output, as a share of the rating present."""
        return fleet_output(self.output, self.weights)

    @cached_property
    def placed(self) -> Bools:
        """Which sites have a position."""
        return np.isfinite(self.layout.east_m + self.layout.north_m)

    @cached_property
    def distance_m(self) -> Floats:
        return distance_matrix(self.layout)

    def only(self, chosen: Bools) -> "Fleet":
        """The fleet of some of the sites."""
        if chosen.all():
            return self
        return replace(
            self,
            ids=tuple(name for name, keep in zip(self.ids, chosen, strict=True) if keep),
            layout=part_of_layout(self.layout, np.flatnonzero(chosen)),
            weights=self.weights[chosen],
            output=self.output[:, chosen],
        )

    def placed_sample(self, most: int) -> "Fleet":
        """Up to ``most`` of the sites that have a position, the same ones every time."""
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(self.placed))[:most]
        return self.only(np.isin(np.arange(len(self)), chosen))

    def local_days(self) -> Ints:
        """The number of each row's day in the site's time zone."""
        return local_times(self.time_s, self.timezone).astype("datetime64[D]").astype(np.int64)


def part_of_layout(layout: Layout, index: Ints) -> Layout:
    lat, lon = (None if axis is None else axis[index] for axis in (layout.lat_deg, layout.lon_deg))
    return Layout(layout.east_m[index], layout.north_m[index], lat, lon)


def distance_matrix(layout: Layout) -> Floats:
    sites = np.arange(len(layout))
    return layout.separation(sites[:, None], sites)[0]


def local_times(time_s: Floats, timezone: str) -> np.ndarray:
    """What the clocks of a zone show, as numpy datetimes."""
    import pandas as pd

    utc = pd.DatetimeIndex(np.floor(time_s).astype(np.int64).astype("datetime64[s]"), tz="UTC")
    return utc.tz_convert(timezone).tz_localize(None).to_numpy()


def group_means(values: Floats, group: Ints, groups: int) -> Floats:
    """The mean of the rows in each group, over those present. ``group`` ascends from 0."""
    means = np.full((groups, values.shape[1]), np.nan)
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    present = np.isfinite(values)
    counts = np.add.reduceat(present, starts, axis=0, dtype=np.int32)
    sums = np.add.reduceat(np.where(present, values, 0), starts, axis=0)
    means[group[starts]] = sums / np.where(counts > 0, counts, np.nan)
    return means


def coarsen(values: Floats, most: int) -> tuple[Floats, int]:
    """Means over as few rows each as leave at most ``most`` of them, and that number of rows."""
    size = -(-len(values) // most)
    if size <= 1:
        return values, 1
    return group_means(values, np.arange(len(values)) // size, -(-len(values) // size)), size
