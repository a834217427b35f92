"""The nowcast's compiled loop over ticks: the one tick of a live service, or a block of recorded ones."""

import math
from typing import NamedTuple

import numpy as np

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.estimators.nowcast.blend import BlendArrays, drop_pending, issue, refit, settle
from rampwatch.estimators.nowcast.cells import CellArrays, push
from rampwatch.estimators.nowcast.kernel import kernel
from rampwatch.estimators.nowcast.predictors import PredictorArrays, describe, resume

TILT = 0.35
"""How far the interval is skewed down in full sun, and up in full shade."""
Counters = tuple[int, int, int, int, int, int, bool]
"""The steps of the cells and of the motion's patch; the blend's count; the steps last heard, last settled and
of the next motion fit; and whether the map has followed the last fit."""


class Results(NamedTuple):
    """Filled by tick; ``active`` and the blend's ``sums`` by mark."""

    outlooks: Floats
    known: Bools
    fleet: Floats
    active: Bools
    sums: Floats
    marks: Ints
    """By tick, the number of its mark, or −1."""


@kernel
def advance(
    x: Floats, start: int, steps: int, predicts: bool, learns: bool, counters: Counters,
    longest_stride: int, refit_every: int, motion: Floats,
    cells: CellArrays, patch: CellArrays, predictors: PredictorArrays, blend: BlendArrays, results: Results,
) -> tuple[int, bool, Counters]:  # fmt: skip
    """Predict, learn or both for the rows of ``x`` from ``start``, which is ``steps`` after the last tick.

    It stops after a tick at which a slow task is due: to redraw the map if ``followed`` is then true, or else
    to estimate the motion. Returns the first row left, whether a task is due, and the counters.
    """
    step, patch_step, issued, heard_at, settled, refit_at, followed = counters
    outlooks, known, fleet, active, sums, marks = results
    course, t, due = cells.course[:, -1], start, False
    while t < len(x) and not due:
        if predicts:
            step += steps
            known[t] = push(cells, x[t], step, steps)
            value = fleet[t, 0] = cells.level[-1]
            fleet[t, 1] = course[step % len(course)]
            if known[t]:
                if step - heard_at > cells.hold:
                    # Forecasts that fell due during the outage can't be verified, and the sky has changed.
                    drop_pending(blend)
                    settled = step - 1
                    resume(predictors, fleet[t, 1], step)
                stride, heard_at = min(step - heard_at, longest_stride), step
                issued += stride
                variability, to_shade, to_sun = describe(predictors, cells, step, stride)
                tilt = TILT * (to_sun - to_shade) / (to_sun + to_shade + 1e-6)
                # An idle turbine draws power, so zero is the floor only where nothing has been seen under it.
                least, most = 2 * min(value - to_shade, 0.0) - value, max(to_sun, 1 - value) + 0.2
                issue(
                    blend,
                    step,
                    stride,
                    issued,
                    predictors.features,
                    variability,
                    tilt,
                    least,
                    most,
                    outlooks[:, t],
                )
            else:
                for h in range(outlooks.shape[2]):
                    outlooks[0, t, h] = outlooks[1, t, h] = outlooks[2, t, h] = np.nan
        if learns:
            patch_step += steps
            push(patch, x[t], patch_step, steps)
            if heard_at == step:
                settle(blend, course, settled + 1, step)
                refit(blend)
                settled = step
            # The two slow tasks run at different steps, to bound the time that one step takes.
            if not followed or step >= refit_at:
                refit_at, followed = step + refit_every if followed else refit_at, not followed
                # With no reading, no motion and no map, as all night, neither has anything to do.
                due = not (math.isnan(motion[-1]) and math.isnan(cells.level[-1]))
                for c in range(len(predictors.mapped)):
                    due |= predictors.mapped[c] or not math.isnan(cells.level[c])
            if marks[t] >= 0:
                active[marks[t]] = step - heard_at <= cells.hold
                for h in range(len(blend.sums)):
                    for i in range(blend.sums.shape[1]):
                        sums[marks[t], h, i] = blend.sums[h, i]
        t, steps = t + 1, 1
    return t, due, (step, patch_step, issued, heard_at, settled, refit_at, followed)
