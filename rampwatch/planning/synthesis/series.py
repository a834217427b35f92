"""Minutes for many sites from their hourly means and a sample of fine data (Kim et al. 2017)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.errors import DataError
from rampwatch.estimators.fluctuation.increments import Moments
from rampwatch.estimators.resource.copula import mixing_matrix
from rampwatch.estimators.resource.markov_hours import (
    MINUTES,
    MinuteModel,
    Synthesiser,
    hourly_means,
    learn_minutes,
)
from rampwatch.estimators.resource.wind_aggregation import fleet_output
from rampwatch.planning.fleet import distance_matrix
from rampwatch.planning.synthesis.inputs import Hours

MAX_COUPLED_SITES = 3000
# An index that cloud enhancement can reach anywhere, even if the training data never did.
_CLOUD_ENHANCEMENT = 1.4
# The coupling of sites is fitted on a sample this large.
_FIT_SITES, _FIT_HOURS = 40, 120


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Synthetic minutes, and what they were made from."""

    training: Hours
    target: Hours
    model: MinuteModel
    minutes: Floats
    """(hours × 60, sites) in the unit of the target's readings."""
    coupling: str
    """How the sites were made to move together, as a sentence."""
    by_month: bool


def synthesise(
    training: Hours,
    target: Hours | None = None,
    order: int = 1,
    states: int | None = None,
    by_month: bool = False,
    seed: int = 0,
    correlation_length_m: float | None = None,
) -> Synthesis:
    """Minutes for the hours of ``target``, or for the training data's own hours.

    Two sites' random numbers have a correlation of exp(−distance / ``correlation_length_m``). Left
    out, that length is fitted to the training data; 0 makes sites independent, as in the paper.
    """
    if training.minutes is None:
        raise DataError(
            f"{training.record.name}: it has no readings a minute or less apart, so there is nothing to "
            "learn from; give fine data first, and hourly means after --hourly"
        )
    target = training if target is None else _comparable(training, target)
    index = training.index(training.minutes)
    model = learn_minutes(index, order, states, training.month if by_month else None)
    if not np.nanmax(np.abs(np.diff(index, axis=0))) > 1e-9:
        raise DataError(
            f"{training.record.name}: its readings never change, so there is nothing to learn from; "
            "give another record, or pick the right column with --column"
        )
    synthesiser = Synthesiser(model)
    correlation, coupling = _couple(synthesiser, training, index, target, correlation_length_m)
    minutes = synthesiser.draw(
        target.targets,
        target.envelope,
        np.random.default_rng(seed),
        target.month,
        None if correlation is None else mixing_matrix(correlation),
        _limit(training, index, target),
    )
    return Synthesis(training, target, model, minutes, coupling, by_month)


def increment_moments(index: Floats, weights: Floats, lag: int = 1) -> tuple[Moments, Moments]:
    """Of the increments over ``lag`` minutes: those of all sites pooled, and those of their weighted mean."""
    steps = index[lag:] - index[:-lag]
    # This needs half of the rating: at dawn a wide fleet is one site, whose steps would pass for its tails.
    return Moments.of(steps.ravel()), Moments.of(fleet_output(steps, weights))


def _limit(training: Hours, index: Floats, target: Hours) -> Floats | float:
    """The most that each site can give in each hour. Scaling an hour up to its energy must not pass it."""
    if not target.record.listed:
        return np.inf
    brightest = np.nan_to_num(target.envelope).reshape(len(target.means), MINUTES, -1).max(axis=1)
    sky = np.nanmax(index, initial=_CLOUD_ENHANCEMENT) * brightest
    # A converter stops at its rating, or at as much over it as the training data shows.
    converts = ~training.record.sensors.is_pyranometer
    over = np.nanmax(index * training.envelope / training.full_scale, initial=1, where=converts)
    return np.where(target.record.sensors.is_pyranometer, sky, np.minimum(sky, over * target.full_scale))


def _comparable(training: Hours, target: Hours) -> Hours:
    """The target, once its index is known to mean what the training data's does."""
    kinds = {
        (h.record.listed, h.follows_sun, bool(h.record.sensors.is_turbine[0])) for h in (training, target)
    }
    if len(kinds) > 1:
        raise DataError(
            "the fine and the hourly data must be of one kind, sun or wind, and described alike: "
            "give both a sensor list with latitudes and longitudes, or neither"
        )
    if target.record.listed:
        return target
    # With no ratings, a site keeps the scale it had in training, and a new one gets the same headroom.
    peak = np.nanmax(target.means, axis=0)
    filled = np.median(np.nanmax(training.means, axis=0) / training.full_scale)
    scale = np.where(peak > 0, peak, 1) / max(filled, 0.01)
    for k, site in enumerate(target.record.sensors.ids):
        if (known := training.record.sensors.index.get(site)) is not None:
            scale[k] = training.full_scale[known]
    return replace(target, full_scale=scale)


def _couple(
    synthesiser: Synthesiser, training: Hours, index: Floats, target: Hours, length_m: float | None
) -> tuple[Floats | None, str]:
    """The correlation of the target sites' random numbers, and a sentence on it."""
    learned, drawn = training.record.sensors, target.record.sensors
    independent = "Sites are drawn independently, as in the paper"
    overstated = "which overstates the smoothing of sites within a few kilometres"
    if len(drawn) == 1 or length_m == 0:
        return None, f"{independent}."
    if max(len(drawn), len(learned)) > MAX_COUPLED_SITES:
        return None, f"{independent}, since there are over {MAX_COUPLED_SITES:,}, {overstated}."
    learned_m, drawn_m = distance_matrix(learned.layout), distance_matrix(drawn.layout)
    if length_m is not None:
        if np.isnan(drawn_m).any():
            raise DataError("--correlation-length-m needs every site's position; give them with --sensors")
        return np.exp(-drawn_m / length_m), f"Sites move together over the length given, {length_m:,.0f} m."
    if len(learned) > 1 and np.isfinite(learned_m).all() and np.isfinite(drawn_m).all() and learned_m.any():
        if length_m := _fit_length(synthesiser, training, index, learned_m):
            return np.exp(-drawn_m / length_m), (
                f"Sites move together over a length of {length_m:,.0f} m, fitted so that the training sites "
                "smooth each other as they were measured to."
            )
    elif set(drawn.ids) <= set(learned.ids):
        # With no positions, the same sites can still be taken as all one unit apart.
        if length := _fit_length(synthesiser, training, index, 1 - np.eye(len(learned))):
            return np.exp((np.eye(len(drawn)) - 1) / length), (
                "With no positions, every pair of sites moves together alike, fitted so that they smooth "
                "each other as they were measured to."
            )
    else:
        return None, f"{independent}, {overstated}; give positions and --correlation-length-m to couple them."
    return None, f"{independent}: the training sites move together no more than their hourly means make them."


def _fit_length(synthesiser: Synthesiser, training: Hours, index: Floats, distance_m: Floats) -> float:
    """The length at which synthetic training sites smooth each other as the real ones do, or 0."""
    rng = np.random.default_rng(0)
    sites = np.sort(rng.permutation(index.shape[1])[:_FIT_SITES])
    by_hour = index.reshape(len(training.start_s), MINUTES, -1)[:, :, sites]
    hours = np.flatnonzero((~np.isnan(by_hour)).any(axis=1).sum(axis=1) > 1)
    distance_m = distance_m[np.ix_(sites, sites)]
    if len(hours) == 0 or not distance_m.any():
        return 0.0
    # Hours are repeated, if they are few, to average the noise of the draws away.
    hours = np.resize(rng.permutation(hours), _FIT_HOURS)
    gap = np.full_like(by_hour[hours], np.nan)
    measured = np.stack([by_hour[hours], gap], axis=1).reshape(-1, len(sites))
    means, envelope = hourly_means(measured), measured * 0 + 1

    def together(minutes: Floats) -> float:
        each, mean = increment_moments(minutes, np.ones(len(sites)))
        return float(mean.std / each.std) if each.std > 0 else 0.0

    def drawn(length_m: float) -> float:
        mixing = mixing_matrix(np.exp(-distance_m / length_m))
        return together(synthesiser.draw(means, envelope, np.random.default_rng(0), mixing=mixing))

    wanted = together(measured)
    low, high = float(distance_m[distance_m > 0].min()) / 5, float(distance_m.max()) * 1000
    if drawn(low) >= wanted:
        return 0.0
    for _ in range(9):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if drawn(middle) < wanted else (low, middle)
    return math.sqrt(low * high)
