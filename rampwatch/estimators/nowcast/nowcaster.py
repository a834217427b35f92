"""A forecast of the fleet's normalised value over the next minute, from its own sensors' past."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.core.kernels.calls import is_interpreting
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.blend import Blend, Score
from rampwatch.estimators.nowcast.cells import one_tick, positions_m
from rampwatch.estimators.nowcast.motion import CloudMotion, Motion
from rampwatch.estimators.nowcast.predictors import Predictors, whole_steps
from rampwatch.estimators.nowcast.ticks import Results, advance

HORIZONS_S = (5.0, 10.0, 20.0, 30.0, 45.0, 60.0)
REFIT_S = 60.0
LONGEST_HOLD_S = 120.0
SLOWEST_FEED_S = 10.0
"""A longer time with no reading at all is an outage, not a polling interval."""


@dataclass(frozen=True, slots=True)
class Outlook:
    """A forecast of the change of the fleet's normalised value from now. Each array has an entry a horizon.

    Attributes
    ----------
    horizons_s
        How far ahead, in seconds.
    change
        The expected change, in the unit of the values.
    low, high
        The bounds of its 90 % interval.

    Examples
    --------
    >>> outlook = Nowcaster(Layout.from_metres([0], [0]), horizons_s=[10, 30]).update([0.8])
    >>> outlook.horizons_s.tolist(), bool((outlook.low <= outlook.high).all())
    ([10.0, 30.0], True)
    """

    horizons_s: Floats
    change: Floats
    low: Floats
    high: Floats


class Nowcasts(NamedTuple):
    """What ``Nowcaster.run`` found in a block of ticks."""

    outlooks: Floats
    """Change, low and high, by tick and horizon; NaN where there is no outlook."""
    known: Bools
    """By tick, whether there is one."""
    fleet: Floats
    """By tick, ``Nowcaster.fleet``."""
    active: Bools
    motions: list[Motion]
    score: Score
    """This and the two before: the properties of those names after each marked tick."""


class Nowcaster(Stateful):
    """Forecasts the weighted mean of normalised values, such as the clear-sky index, and learns online.

    Call ``update`` once a period; or ``predict`` and, once the forecast has been acted on, ``learn``.
    ``run`` takes many recorded ticks at once, with the same results.

    Parameters
    ----------
    layout
        The sensors' positions.
    period_s
        The time between ticks, in seconds.
    weights
        Each sensor's weight in the fleet's mean; equal by default. A sensor of weight 0 informs the
        forecast without being part of the fleet.
    horizons_s
        How far ahead to forecast, in seconds; rounded to the period. ``HORIZONS_S`` runs from 5 to 60.
    hold_s
        For how many seconds a sensor's last reading is held when no new one comes.

    Examples
    --------
    >>> nowcaster = Nowcaster(Layout.from_metres([0, 200, 0], [0, 0, 200]), horizons_s=[10])
    >>> for _ in range(60):
    ...     outlook = nowcaster.update([0.8, 0.8, 0.8])
    >>> abs(float(outlook.change[0])) < 0.001  # a steady sky is forecast to stay so
    True
    """

    STATE = ("_predictors", "_clouds", "_blend", "_motion", "_refit_at", "_followed", "_heard_at", "_settled")

    def __init__(
        self,
        layout: Layout,
        period_s: float = 1.0,
        *,
        weights: ArrayLike | None = None,
        horizons_s: Sequence[float] = HORIZONS_S,
        hold_s: float = 30.0,
    ) -> None:
        shares = np.ones(len(layout)) if weights is None else np.asarray(weights, dtype=float)
        if shares.shape != (len(layout),) or not (np.all(shares >= 0) and 0 < shares.sum() < math.inf):
            raise ValueError("weights need one number a sensor, none negative and not all zero")
        if not period_s > 0 or len(horizons_s) == 0 or not min(horizons_s) > 0:
            raise ValueError("period_s and at least one horizon must be given, all above zero")
        horizons = whole_steps(horizons_s, period_s)
        self.horizons_s = np.round(horizons * float(period_s), 9)
        self._hold = max(1, round(min(hold_s, max(LONGEST_HOLD_S, 3 * period_s)) / period_s))
        self._longest_stride = max(1, round(SLOWEST_FEED_S / period_s))
        self._refit_every = max(2, round(REFIT_S / period_s))
        self._predictors = Predictors(positions_m(layout), shares, period_s, horizons, self._hold)
        self._cells = self._predictors.cells
        self._clouds = CloudMotion(layout, period_s, hold_s=self._hold * period_s)
        self._blend = Blend(horizons, self._predictors.prior, period_s, self._hold)
        self._motion = np.array(Motion())
        self._followed = True
        self._refit_at = self._settled = 0
        self._heard_at = -self._hold - 1
        self._tick = self._results(np.array([-1]), 0)

    @property
    def active(self) -> bool:
        """Whether a sensor of the fleet has had a value within ``hold_s``."""
        return self._cells.step - self._heard_at <= self._hold

    @property
    def motion(self) -> Motion:
        """The latest estimate, renewed every minute."""
        return Motion(*self._motion.tolist()) if self.active else Motion()

    @property
    def fleet(self) -> tuple[float, float]:
        """The mean of the latest readings, and the running sum of changes that the outlook continues."""
        return self._cells.level.item(-1), self._cells.fleet_course

    @property
    def score(self) -> Score:
        return self._blend.score()

    def update(self, x: ArrayLike, steps: int = 1) -> Outlook | None:
        """``predict``, then ``learn``."""
        outlook = self.predict(x, steps)
        self.learn(x, steps)
        return outlook

    def predict(self, x: ArrayLike, steps: int = 1) -> Outlook | None:
        """The outlook from one value a sensor, NaN where missing, ``steps`` periods after the last call.

        None if no sensor of the fleet has a value.
        """
        self._advance(self._cells.checked(one_tick(x)), 0, steps, self._tick, learns=False)
        if not self._tick.known[0]:
            return None
        rows = self._tick.outlooks.copy()
        return Outlook(self.horizons_s, rows[0, 0], rows[1, 0], rows[2, 0])

    def learn(self, x: ArrayLike, steps: int = 1) -> None:
        """Do the slower work for the values just given to ``predict``."""
        self._advance(self._cells.checked(one_tick(x)), 0, steps, self._tick, predicts=False)

    def run(self, x: ArrayLike, steps: int = 1, marked: ArrayLike = ()) -> Nowcasts:
        """``update`` for each row of ``x``, the first ``steps`` periods after the last call.

        ``marked`` are rising row numbers, after which the motion and the score are noted.
        """
        x, marked = self._cells.checked(np.asarray(x, dtype=float)), np.asarray(marked, dtype=np.int64)
        if (np.diff(marked, prepend=-1, append=len(x)) <= 0).any():
            raise ValueError(f"marked must be rising row numbers under {len(x)}")
        marks = np.full(len(x), -1)
        marks[marked] = np.arange(len(marked))
        results = self._results(marks, len(marked))
        done, since, estimates = 0, [0], [Motion(*self._motion.tolist())]
        while done < len(x):
            done = self._advance(x, done, 1 if done else steps, results)
            since.append(done - 1)
            estimates.append(Motion(*self._motion.tolist()))
        latest, unknown = (np.searchsorted(since, marked, "right") - 1).tolist(), Motion()
        motions = [estimates[k] if on else unknown for k, on in zip(latest, results.active, strict=True)]
        return Nowcasts(*results[:4], motions, self._blend.score(results.sums))

    def _results(self, marks: Ints, marked: int) -> Results:
        ticks, sums = len(marks), self._blend.arrays().sums
        return Results(
            np.empty((3, ticks, len(self.horizons_s))), np.empty(ticks, bool), np.empty((ticks, 2)),
            np.empty(marked, bool), np.empty((marked, *sums.shape)), marks,
        )  # fmt: skip

    def _advance(
        self, x: Floats, start: int, steps: int, results: Results, predicts: bool = True, learns: bool = True
    ) -> int:
        """Work from row ``start`` up to the next slow task, and do that. Returns the first row left."""
        cells, patch, blend = self._cells, self._clouds.cells, self._blend
        counters = (
            cells.step,
            patch.step,
            blend.count,
            self._heard_at,
            self._settled,
            self._refit_at,
            self._followed,
        )
        done, due, counted = advance(
            x, start, steps, predicts, learns, counters, self._longest_stride, self._refit_every,
            self._motion, cells.arrays(), patch.arrays(), self._predictors.arrays(), blend.arrays(), results,
        )  # fmt: skip
        cells.step, patch.step, blend.count, self._heard_at, self._settled, self._refit_at = counted[:-1]
        self._followed = counted[-1]
        if due and self._followed:
            self._predictors.follow(self.motion)
        elif due and not is_interpreting():  # As plain Python the fit would hold up commands for seconds.
            self._motion[:] = self._clouds.estimate()
        return done
