"""From hourly means to minutes with Markov chains (Kim et al. 2017, section 4).

Minutes are arrays of (hours × 60, sites) and hourly means of (hours, sites). The chains run on an
index: a value over its envelope, which is what a clear sky or the rating would give.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.estimators.resource.markov import Bridge, Chain, learn_chain, quantise

MINUTES = 60
MIN_TRANSITIONS = 120
# The transitions that a month, and each class of hours within it, needs to have its own chain.
MONTH_TRANSITIONS = 600
_CLASS_TRANSITIONS = 600
_MAX_CLASSES = 6
# Drawing takes 0.25 MB for each state of each class.
_MAX_CLASS_STATES = 2000
# The share of hours ignored at each extreme, since those may come from a stuck sensor.
_ODD_HOURS = 0.02
# Output fades in and out over this many minutes beside an hour with none, and so does a correction.
_FADE_MINUTES = 12


def hourly_means(minutes: Floats) -> Floats:
    """The mean over the minutes present in each hour; NaN if there are none."""
    hours = minutes.reshape(-1, MINUTES, minutes.shape[1])
    with np.errstate(invalid="ignore"):
        return np.nansum(hours, axis=1) / (~np.isnan(hours)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class HourChains:
    """A chain for each class of hours, since overcast, broken and clear hours move differently."""

    edges: Floats
    """The mean indices that part the classes, between the lowest and the highest usually seen."""
    chains: tuple[Chain, ...]


@dataclass(frozen=True, eq=False)
class MinuteModel:
    """What was learned from fine data."""

    pooled: Chain
    """One chain for all the data: Kim's transition matrix."""
    any_month: HourChains
    months: Mapping[int, HourChains]
    transitions: int


def learn_minutes(
    index: Floats, order: int = 1, states: int | None = None, month: Ints | None = None
) -> MinuteModel:
    """Learn from an index by minute, all sites together. With each hour's ``month``, also by month."""
    ends = np.zeros(index.shape, dtype=bool)
    ends[1:] = ~np.isnan(np.diff(index, axis=0))
    transitions = int(ends.sum())
    if transitions < MIN_TRANSITIONS:
        raise DataError(
            f"the training data has {transitions} steps from one minute to the next (in daylight, for sun) "
            f"and {MIN_TRANSITIONS} are needed; give a longer record, or check its time zone"
        )
    count = states or int(np.clip(transitions ** (1 / (order + 1)), 24, 100))
    levels, state = quantise(index, count)
    pooled = learn_chain(levels, state, order)
    hour_mean = hourly_means(index).repeat(MINUTES, axis=0)
    most_classes = min(_MAX_CLASSES, max(_MAX_CLASS_STATES // len(levels), 1))

    def by_class(where: Bools) -> HourChains:
        classes = int(np.clip(where.sum() // _CLASS_TRANSITIONS, 1, most_classes))
        shares = np.clip(np.linspace(0, 1, classes + 1), _ODD_HOURS, 1 - _ODD_HOURS)
        edges = np.quantile(hour_mean[where], shares, method="nearest")
        # Each inner edge is the mean of some hour, which belongs to the class above: none is empty.
        edges = np.append(np.unique(edges[:-1]), edges[-1])
        member = np.searchsorted(edges[1:-1], hour_mean, side="right")
        chosen = (where & (member == k) for k in range(len(edges) - 1))
        return HourChains(edges, tuple(learn_chain(levels, state, order, c, pooled) for c in chosen))

    months = {}
    if month is not None:
        for number in np.unique(month).tolist():
            within = ends & (month == number).repeat(MINUTES)[:, None]
            if within.sum() >= MONTH_TRANSITIONS:
                months[number] = by_class(within)
    return MinuteModel(pooled, by_class(ends), months, transitions)


class Synthesiser:
    """Draws minutes from a model. Keep it for several draws: it holds tables that take time to make."""

    def __init__(self, model: MinuteModel) -> None:
        self.model = model
        self._month: tuple[int, list[Bridge]] = (0, [])

    @cached_property
    def _any_month(self) -> list[Bridge]:
        return [Bridge(chain, MINUTES) for chain in self.model.any_month.chains]

    def _chains(self, month: int) -> tuple[Floats, list[Bridge]]:
        if month not in self.model.months:
            return self.model.any_month.edges, self._any_month
        # A month's tables take 150 MB at 100 states, so only the latest month's are kept.
        if self._month[0] != month:
            self._month = month, [Bridge(chain, MINUTES) for chain in self.model.months[month].chains]
        return self.model.months[month].edges, self._month[1]

    def draw(
        self,
        hourly: Floats,
        envelope: Floats,
        rng: np.random.Generator,
        month: Ints | None = None,
        mixing: Floats | None = None,
        limit: Floats | float = np.inf,
    ) -> Floats:
        """Minutes whose mean in each hour is ``hourly``.

        A minute is 0 where the envelope is 0 or the hour's mean is not positive, and NaN where either
        is NaN. ``mixing``, from ``copula.mixing_matrix``, makes sites move together; without it they
        are independent, as in the paper. No minute exceeds its hour's ``limit`` unless the mean needs it.
        """
        sites = hourly.shape[1]
        missing = np.isnan(envelope) | np.isnan(hourly).repeat(MINUTES, axis=0)
        weights = np.where(missing, 0, envelope).reshape(-1, MINUTES, sites) * _fade(hourly)
        totals = hourly * (~missing).reshape(weights.shape).sum(axis=1)
        weight_sums = weights.sum(axis=1)
        paths = np.zeros_like(weights)
        history = np.zeros(sites, dtype=np.int64)
        for hour in np.arange(len(hourly)):
            lit = weight_sums[hour] > 0
            history[~lit] = 0
            if not lit.any():
                continue
            edges, bridges = self._chains(0 if month is None else int(month[hour]))
            # An hour beyond those usually seen is drawn as the nearest of them, and scaled afterwards.
            index = np.clip(totals[hour] / np.where(lit, weight_sums[hour], 1), edges[0], edges[-1])
            member = np.where(lit, np.searchsorted(edges[1:-1], index, side="right"), -1)
            normal = rng.standard_normal((MINUTES, sites))
            uniform = ndtr(normal if mixing is None else normal @ mixing)
            for k in np.unique(member[lit]):
                these = member == k
                paths[hour][:, these], history[these] = bridges[k].draw(
                    history[these], index[these], weights[hour][:, these], uniform[:, these]
                )
        # A path that stays at a level of zero could not be scaled up to its energy.
        minutes = _keep_energy(np.maximum(paths, 1e-6) * weights, totals, limit)
        return np.where(missing, np.nan, minutes.reshape(-1, sites))


def _edge_ramp() -> Floats:
    """Rises smoothly from 0 at the start of an hour to 1, as (minutes, 1)."""
    return np.sin(np.pi / 2 * np.minimum((np.arange(MINUTES)[:, None] + 0.5) / _FADE_MINUTES, 1))


def _fade(hourly: Floats) -> Floats:
    """(hours, minutes, sites): 0 in an hour with no energy, fading to 1 in the hours beside it."""
    empty = np.pad(hourly <= 0, ((1, 1), (0, 0)))[:, None]
    ramp = _edge_ramp()
    return (
        np.where(empty[1:-1], 0.0, 1.0) * np.where(empty[:-2], ramp, 1) * np.where(empty[2:], ramp[::-1], 1)
    )


def _keep_energy(minutes: Floats, totals: Floats, limit: Floats | float) -> Floats:
    """Scale (hours, minutes, sites) to its hourly totals, by a factor that has no step between hours."""
    sums = minutes.sum(axis=1)
    lit = sums > 0
    wanted = np.where(lit, totals, 0)
    log_ratio = np.log(np.where(lit, wanted, 1) / np.where(lit, sums, 1))
    # Two hours meet at the milder of their corrections, so a large one doesn't spill into its neighbour.
    padded = np.pad(np.where(lit, log_ratio, np.nan), ((1, 1), (0, 0)), constant_values=np.nan)
    low, high = np.fmin(padded[:-1], padded[1:]), np.fmax(padded[:-1], padded[1:])
    meeting = np.nan_to_num(np.clip(0, low, high))[:, None]
    along = (np.arange(MINUTES)[:, None] + 0.5) / MINUTES
    minutes = minutes * np.exp(meeting[:-1] * (1 - along) + meeting[1:] * along)

    # The remaining energy error is corrected inside the hour, by a factor that is 1 at both ends.
    hour, site = np.nonzero(lit)
    rows, wanted = minutes[hour, :, site], wanted[hour, site]
    cap = np.maximum(np.broadcast_to(limit, lit.shape)[hour, site], wanted / (rows > 0).sum(axis=1))[:, None]
    bump = (_edge_ramp() * _edge_ramp()[::-1]).ravel()
    lower, upper = np.full(len(rows), -600.0), np.full(len(rows), 600.0)
    for _ in range(32):
        power = (lower + upper) / 2
        scaled = np.minimum(rows * np.exp(power[:, None] * bump), cap)
        short = scaled.sum(axis=1) < wanted
        lower, upper = np.where(short, power, lower), np.where(short, upper, power)
    scaled = np.minimum(rows * np.exp(upper[:, None] * bump), cap)
    minutes[hour, :, site] = scaled * (wanted / scaled.sum(axis=1))[:, None]
    return minutes
