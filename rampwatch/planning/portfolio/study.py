"""A wind consortium's output, from a model or from measurements (Früh 2015)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from rampwatch.config import Sensors
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import DataError
from rampwatch.core.geometry import Layout
from rampwatch.estimators.resource.wind import PowerCurve, Weibull, fit_weibull
from rampwatch.estimators.resource.wind_aggregation import correlation_matrix
from rampwatch.estimators.resource.wind_model import (
    TWO_YEARS_H,
    copula_speeds,
    correlation_at,
    mixture_speeds,
)
from rampwatch.planning.fleet import Fleet, distance_matrix, group_means
from rampwatch.planning.records import Record
from rampwatch.planning.report.wording import percent

MODELS = ("copula", "mixture")
MAX_MODEL_SITES = 1000
MAX_VALUES = 100_000_000
_MAX_SPEED_MS = 75


@dataclass(frozen=True, eq=False)
class Consortium:
    """What the model needs: each site's wind at hub height, and how the winds are correlated."""

    ids: tuple[str, ...]
    layout: Layout
    weights: Floats
    winds: tuple[Weibull, ...]
    correlation: Floats
    """A matrix. The mixture knows only one correlation, and takes the median."""
    curve: PowerCurve

    @classmethod
    def of(
        cls,
        winds: Mapping[str, Weibull],
        sensors: Sensors | None = None,
        correlation: float | None = None,
        curve: PowerCurve | None = None,
    ) -> "Consortium":
        """Sites with these winds, of equal rating unless ``sensors`` lists them.

        With no ``correlation``, each pair's follows from its distance.
        """
        if len(winds) > MAX_MODEL_SITES:
            raise DataError(f"the model takes up to {MAX_MODEL_SITES:,} sites; list a wind farm as one")
        if sensors is None:
            ids, weights = tuple(winds), np.ones(len(winds))
            layout = Layout.from_metres(*np.full((2, len(winds)), np.nan))
        elif sensors.is_turbine.all():
            ids, weights, layout = sensors.ids, sensors.weights, sensors.layout
        else:
            raise DataError("the model is for wind, and the sensor list has other kinds; list only turbines")
        matrix = _correlations(layout, correlation)
        if matrix is None:
            raise DataError(
                "the model needs to know how far apart the sites are; give --distance-km or --correlation, "
                "or every site's position in --sensors"
            )
        return cls(ids, layout, weights, tuple(winds[site] for site in ids), matrix, curve or PowerCurve())

    @property
    def median_correlation(self) -> float:
        pairs = self.correlation[np.triu_indices(len(self.ids), 1)]
        return float(np.median(pairs)) if len(pairs) else 1.0

    def speeds(
        self, model: str, seed: int = 0, hours: int = TWO_YEARS_H, persistence_h: float = 0.0
    ) -> Floats:
        """(hours, sites) drawn by one of MODELS."""
        rng = np.random.default_rng(seed)
        if model == "mixture":
            return mixture_speeds(self.winds, max(self.median_correlation, 0), rng, hours, persistence_h)
        return copula_speeds(self.winds, self.correlation, rng, hours, persistence_h)

    def fleet(self, speeds_ms: Floats) -> Fleet:
        """The output that hourly speeds give."""
        time_s = 3600.0 * np.arange(len(speeds_ms), dtype=float)
        return Fleet(self.ids, self.layout, self.weights, time_s, 3600.0, self.curve(speeds_ms))


def _correlations(layout: Layout, correlation: float | None) -> Floats | None:
    if correlation is not None or len(layout) == 1:
        return np.full((len(layout),) * 2, correlation or 0.0)
    distance_m = distance_matrix(layout)
    return None if np.isnan(distance_m).any() else correlation_at(distance_m)


def on_ticks(record: Record) -> Fleet:
    """A record's readings, as they are, on its own regular ticks."""
    if np.isnan(record.period_s):
        raise DataError(f"{record.name}: it has only one time; give a series")
    if record.is_irregular:
        raise DataError(
            f"{record.name}: its readings come at irregular steps, so they can't stand for equal times; "
            "give means over a fixed period"
        )
    tick = np.round((record.time_s - record.time_s[0]) / record.period_s).astype(np.int64)
    nearly_empty = tick[-1] > max(1_000_000, 100 * len(tick))
    if nearly_empty or (tick[-1] + 1) * len(record.sensors) > MAX_VALUES:
        first, last = record.time_s[[0, -1]].astype(np.int64).astype("datetime64[s]")
        raise DataError(
            f"{record.name}: from {first} to {last} at steps of {record.period_s:g} s is too much to hold; "
            "correct any wrong date, or give 10-minute or hourly means"
        )
    values = group_means(record.values, tick, tick[-1] + 1)
    time_s = record.time_s[0] + record.period_s * np.arange(len(values))
    sensors, timezone = record.sensors, record.config.site.timezone
    return Fleet(sensors.ids, sensors.layout, sensors.weights, time_s, record.period_s, values, timezone)


def measured_power(record: Record) -> Fleet:
    """Measured power as shares of the ratings."""
    fleet = on_ticks(record)
    return replace(fleet, output=fleet.output / record.sensors.full_scale).only(record.sensors.gives_power)


def plausible_speeds(record: Record) -> Record:
    """With a gap for each reading that no wind could give."""
    impossible = (record.values < 0) | (record.values > _MAX_SPEED_MS)
    wrong = impossible.sum(axis=0) > (~np.isnan(record.values)).sum(axis=0) / 2
    if wrong.any():
        raise DataError(
            f"{record.name}: {record.sensors.ids[wrong.argmax()]!r} is mostly outside 0 to {_MAX_SPEED_MS} "
            "m/s; pick the speeds with --column, convert them with --scale, or leave out --speeds if this "
            "is power"
        )
    return record.without(impossible, f"outside 0 to {_MAX_SPEED_MS} m/s")


def measured_speeds(record: Record, shear: float) -> Fleet:
    """Measured speeds at hub height, in m/s."""
    fleet = on_ticks(record)
    weights = fleet.weights if record.listed else np.ones(len(fleet))
    return replace(fleet, weights=weights, output=shear * fleet.output)


def model_of_speeds(speeds: Fleet, curve: PowerCurve, correlation: float | None = None) -> Consortium | str:
    """The model with each site's fitted Weibull and the measured correlations, or why there is none."""
    if len(speeds) > MAX_MODEL_SITES:
        return f"it takes up to {MAX_MODEL_SITES:,} sites"
    winds = tuple(fit_weibull(column) for column in speeds.output.T)
    for site, wind in zip(speeds.ids, winds, strict=True):
        if not wind.shape > 0.5:
            return f"no Weibull distribution of wind fits the speeds of {site}"
    if correlation is None:
        matrix = correlation_matrix(speeds.output[:: -(-speeds.output.size // 2_000_000)])
    else:
        matrix = np.full((len(speeds),) * 2, correlation)
    if np.isnan(matrix).any():
        return "some sites have too few readings in common for a correlation"
    return Consortium(speeds.ids, speeds.layout, speeds.weights, winds, matrix, curve)


def model_of_power(
    fleet: Fleet, shape: float, curve: PowerCurve, correlation: float | None = None
) -> Consortium | str:
    """The model that knows only each site's mean output and position, or why there is none."""
    if len(fleet) > MAX_MODEL_SITES:
        return f"it takes up to {MAX_MODEL_SITES:,} sites"
    matrix = _correlations(fleet.layout, correlation)
    if matrix is None:
        return "it needs every site's position, or --correlation or --distance-km"
    unit_speeds = Weibull(1.0, shape).from_normal(ndtri((np.arange(4000) + 0.5) / 4000))

    def surplus(scale_ms: float, wanted: float) -> float:
        return float(curve(scale_ms * unit_speeds).mean()) - wanted

    # Beyond the best scale, storms cut output again.
    best_ms = max(
        np.linspace(curve.cut_in_ms, curve.cut_out_ms, 50), key=lambda scale_ms: surplus(scale_ms, 0)
    )
    winds = []
    for site, mean in zip(fleet.ids, np.nanmean(fleet.output, axis=0), strict=True):
        if surplus(best_ms, mean) < 0:
            return f"no wind gives the mean output of {site}, {percent(mean)}, with this power curve"
        winds.append(Weibull(brentq(surplus, 1e-9, best_ms, args=(max(mean, 1e-6),)), shape))
    return Consortium(fleet.ids, fleet.layout, fleet.weights, tuple(winds), matrix, curve)
