"""Records as whole hours of minutes, with the envelope that each minute's value is measured against."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.estimators.resource.markov_hours import MINUTES, hourly_means
from rampwatch.planning.fleet import Fleet, group_means, local_times
from rampwatch.planning.records import Record
from rampwatch.planning.report.wording import percent
from rampwatch.stream.clear_sky import MIN_IRRADIANCE_WM2, ClearSky

HOUR_S = 3600
MAX_VALUES = 60_000_000
STAMPS = {"start": 0.0, "middle": 0.5, "end": 1.0}
# The sky is worked out this often and interpolated, which is five times quicker than every minute.
_SKY_STEP_S = 300.0
# As shares of full scale: under the first the index is undefined, and the second stands in for twilight.
_DAYLIGHT, _TWILIGHT = MIN_IRRADIANCE_WM2 / 1000, 0.01
_TWILIGHT_MINUTES = 30


@dataclass(frozen=True, eq=False)
class Hours:
    """The hours that have data. Where they don't follow each other, one empty hour stands between."""

    record: Record
    start_s: Floats
    means: Floats
    """(hours, sites), as recorded."""
    minutes: Floats | None
    """(hours × 60, sites), if the record is that fine."""
    full_scale: Floats

    @classmethod
    def of(cls, record: Record, stamped: str = "start") -> "Hours":
        """``stamped`` says where in its interval the time of a reading coarser than a minute stands."""
        record = record.plausible()
        if record.is_irregular:
            note = f"{record.name} has irregular steps. Means of its readings favour the busy times."
            record = replace(record, notes=(*record.notes, note))
        if record.sensors.is_turbine.any() and not record.sensors.is_turbine.all():
            raise DataError(
                f"{record.name}: one chain can't serve both sun and wind; list the sites of one kind"
            )
        period_s = HOUR_S if np.isnan(record.period_s) else record.period_s
        if period_s > 1.02 * HOUR_S:
            raise DataError(
                f"{record.name}: its readings are {period_s / HOUR_S:.3g} hours apart; "
                "give hourly or finer means"
            )
        fine = period_s <= 61
        time_s, offset_s = record.time_s - (0 if fine else STAMPS[stamped] * period_s), 0.0
        if period_s > 0.98 * HOUR_S:
            # Hourly means keep their own hours, which start on the half hour in some zones.
            offset_s = round(time_s[0] / 60) * 60 % HOUR_S
            time_s = offset_s + np.round((time_s - offset_s) / HOUR_S) * HOUR_S
        minute = ((time_s - offset_s) // 60).astype(np.int64)
        with_data = np.unique(minute // MINUTES)
        hours = np.union1d(with_data, with_data[:-1] + 1)
        if len(hours) * MINUTES * len(record.sensors) > MAX_VALUES:
            raise DataError(
                f"{record.name}: {len(hours):,} hours of {len(record.sensors):,} sites are over "
                f"{MAX_VALUES:,} minutes in all; split the file by time or by site"
            )
        row = np.searchsorted(hours, minute // MINUTES)
        minutes = (
            group_means(record.values, row * MINUTES + minute % MINUTES, len(hours) * MINUTES)
            if fine
            else None
        )
        means = group_means(record.values, row, len(hours)) if minutes is None else hourly_means(minutes)
        result = cls(
            record, (offset_s + hours * HOUR_S).astype(float), means, minutes, record.sensors.full_scale
        )
        if not record.listed and minutes is not None:
            largest = np.nanmax(minutes, axis=0)
            result = replace(result, full_scale=np.where(largest > 0, largest, 1))
        result._check_sun()
        return result

    @cached_property
    def time_s(self) -> Floats:
        """The start of each minute."""
        return (self.start_s[:, None] + 60 * np.arange(MINUTES)).ravel()

    @cached_property
    def month(self) -> Ints:
        local = local_times(self.start_s, self.record.config.site.timezone)
        return local.astype("datetime64[M]").astype(np.int64) % 12 + 1

    @property
    def follows_sun(self) -> bool:
        return self.record.config.site.normalise == "clear_sky" and not self.record.sensors.is_turbine.all()

    @cached_property
    def envelope(self) -> Floats:
        """What a clear sky would give in each minute, or else full scale; NaN for a minute not recorded."""
        share: Floats | float = 1.0
        if self.follows_sun:
            share = _with_twilight(_clear_sky_wm2(self.record.config, self.start_s) / 1000, self.means)
        recorded = self.means.repeat(MINUTES, axis=0) if self.minutes is None else self.minutes
        return np.where(np.isnan(recorded), np.nan, share * self.full_scale)

    @cached_property
    def targets(self) -> Floats:
        """The means that minutes can have: 0 in place of a negative one or of one at night."""
        return np.maximum(self.means, 0) * (hourly_means(self.envelope) > 0)

    def index(self, minutes: Floats) -> Floats:
        """Minutes over their envelope; NaN at night and in twilight."""
        return np.maximum(minutes, 0) / np.where(
            self.envelope >= _DAYLIGHT * self.full_scale, self.envelope, np.nan
        )

    def fleet(self, minutes: Floats) -> Fleet:
        """Minutes as shares of full scale, in daylight."""
        sensors, timezone = self.record.sensors, self.record.config.site.timezone
        output = np.where(np.isnan(self.index(minutes)), np.nan, minutes / self.full_scale)
        return Fleet(sensors.ids, sensors.layout, self.weights, self.time_s, 60.0, output, timezone)

    @property
    def weights(self) -> Floats:
        """Each site's share in the sum."""
        return self.record.sensors.weights if self.record.listed else self.full_scale

    def _check_sun(self) -> None:
        """A wrong zone or place puts the readings out of step with the sun."""
        recorded = np.maximum(self.means, 0) / self.full_scale
        if not self.follows_sun or (total := np.nansum(recorded)) == 0:
            return
        night = 1 - np.nansum(self.targets / self.full_scale) / total
        possible = 2 * hourly_means(self.envelope) / self.full_scale + _DAYLIGHT
        excess = np.nansum(np.maximum(recorded - possible, 0)) / total
        if max(night, excess) > 0.02:
            fault = "falls at night" if night > 0.02 else "is over twice what a clear sky gives"
            raise DataError(
                f"{self.record.name}: {percent(max(night, excess))} of its energy {fault}; give the zone of "
                "its times with --file-timezone, and check the sites' latitude, longitude and tilt"
            )


def _clear_sky_wm2(config: SiteConfig, start_s: Floats) -> Floats:
    """By minute and site, for the hours that start at these times; 0 unless the sun is up all the while."""
    coarse = config.model_copy(update={"site": config.site.model_copy(update={"period_s": _SKY_STEP_S})})
    sky = ClearSky.of(coarse, block_ticks=2000)
    assert sky is not None, "a site is normalised by clear sky only if its place is known"
    position = (start_s[:, None] + 60 * np.arange(MINUTES) + 30).ravel() / _SKY_STEP_S
    before = np.floor(position).astype(np.int64)
    ticks = np.union1d(before, before + 1)
    values = np.array([sky.at(tick)[0] for tick in ticks.tolist()])
    row = np.searchsorted(ticks, before)
    first, second = values[row], values[row + 1]
    return np.where((first > 0) & (second > 0), first + (position - before)[:, None] * (second - first), 0)


def _with_twilight(share: Floats, means: Floats) -> Floats:
    """Give a dark hour that has energy, and borders on daylight, some light on that side."""
    hours = np.where(share > 0, np.maximum(share, _TWILIGHT), 0).reshape(len(means), MINUTES, -1)
    lit = np.pad(hours.any(axis=1), ((1, 1), (0, 0)))
    glowing = (~lit[1:-1] & (means > 0))[:, None]
    dusk = _TWILIGHT * np.maximum(1 - np.arange(MINUTES)[:, None] / _TWILIGHT_MINUTES, 0)
    return (hours + glowing * (lit[:-2, None] * dusk + lit[2:, None] * dusk[::-1])).reshape(share.shape)
