"""The plant's power when a command takes effect, and the expected tracking error of the output.

The forecast is a regression on the plant's last few changes, learned online. The error grows with the
mean square of those changes (``variance``), so their ratio is learned, and the expected error follows
the weather at once.
"""

import math

import numpy as np

from rampwatch.control.kernel import tick_kernel
from rampwatch.control.records import ESTIMATED, METERED, PREDICTORS, UNLEARNED
from rampwatch.control.trace import at

REGRESSION_TICKS, MISS_TICKS, QUICK_TICKS, SLOW_TICKS = 2000.0, 600.0, 4.0, 120.0
"""Time constants: of the regression, of the error, and of the quick and the slow part of ``variance``."""
RIDGE = 3.0
JUMP = 4.0
"""The largest change that is extrapolated, in multiples of the rms change. Unlike a cloud edge, a trip or a
switched load does not continue.
"""
FIRST_TICKS = 8
"""After a start, these ticks are used only to measure the plant's variability."""
CALM = 2e-4
"""A change per tick, as a share of rated power, that is too small to learn from."""


@tick_kernel
def learn(state: np.void, forecasts: np.ndarray, trace: np.ndarray, settled: int, horizon: float) -> None:
    """Learn from the forecasts that came due up to the tick ``settled``."""
    whole, ahead = int(horizon), math.ceil(horizon)
    for tick in range(
        max(state["learned"] + 1, state["started"] + FIRST_TICKS, settled - len(trace)), settled - ahead + 1
    ):
        state["learned"] = tick
        then, due = at(trace, tick), at(trace, tick + ahead)
        if then["source"] == UNLEARNED:
            continue
        forecast, variance = forecasts[then["source"]], then["variance"]
        sooner, part = at(trace, tick + whole), horizon - whole
        plant_w = sooner["plant_w"] + part * (due["plant_w"] - sooner["plant_w"])
        miss_w = plant_w + sooner["added_w"] + part * (due["added_w"] - sooner["added_w"]) - due["planned_w"]
        if not math.isnan(miss_w):
            forecast["misses"] += 1
            # The error at a sudden onset is capped, since it predicts later errors poorly.
            ratio = min(miss_w**2 / max(variance, due["variance"] / 4), 16 * forecast["miss_ratio"] + 0.01)
            forecast["miss_ratio"] += (ratio - forecast["miss_ratio"]) / min(
                forecast["misses"] + 10, MISS_TICKS
            )

        change_w = plant_w - then["seen_w"]
        # Calm and variable periods get equal weight, and an outlier less.
        weight = 1 / (variance + (change_w - then["forecast_w"]) ** 2 / (9 * (horizon + 1)))
        x, products, moments = then["predictors"], forecast["products"], forecast["moments"]
        for i in range(PREDICTORS):
            weighted = weight * x[i]
            moments[i] += weighted * change_w - moments[i] * (1 / REGRESSION_TICKS)
            for j in range(PREDICTORS):
                products[i, j] += weighted * x[j] - products[i, j] * (1 / REGRESSION_TICKS)
        # The solution moves little from tick to tick, so two Gauss-Seidel sweeps keep up with it.
        weights = forecast["weights"]
        for _ in range(2):
            for i in range(PREDICTORS):
                rest = moments[i] - RIDGE * weights[i]
                for j in range(PREDICTORS):
                    rest -= products[i, j] * weights[j]
                weights[i] += rest / (products[i, i] + RIDGE)


@tick_kernel
def look_ahead(
    rules: np.void,
    state: np.void,
    forecasts: np.ndarray,
    trace: np.ndarray,
    given: np.void,
    metered: bool,
    delay: float,
) -> tuple[float, float]:
    """The plant's change over the loop's whole ``delay``, and the root mean square error to expect."""
    tick, calm = given["index"], (CALM * rules["rated_w"]) ** 2
    now = at(trace, tick)
    most_w = JUMP * math.sqrt(state["quick_variance"] + state["slow_variance"] + calm)
    if tick - state["started"] < FIRST_TICKS:
        most_w = math.inf
    now["step_w"] = min(max(now["seen_w"] - at(trace, tick - 1)["seen_w"], -most_w), most_w)
    state["quick_variance"] += (now["step_w"] ** 2 - state["quick_variance"]) / QUICK_TICKS
    span = min(tick - state["started"] + 1, SLOW_TICKS)
    state["slow_variance"] += (now["step_w"] ** 2 - state["slow_variance"]) / span
    now["variance"] = state["quick_variance"] + state["slow_variance"] / 2 + calm

    # Each predictor is scaled to about one tick's change, so that one ridge penalty suits all.
    x = now["predictors"]
    x[3] = x[4] = 0.0
    for back in range(3):
        x[back] = at(trace, tick - back)["step_w"]
        x[3] += at(trace, tick - 3 - back)["step_w"] / 2
        x[4] += (at(trace, tick - 6 - back)["step_w"] + at(trace, tick - 9 - back)["step_w"]) / 4
    x[5], x[6], x[7], x[8] = (
        given["slope_w"],
        given["drift_w"] / 2,
        given["soon_w"] / 4,
        given["ahead_w"] / 16,
    )
    source = METERED if metered else ESTIMATED
    forecast, change_w = forecasts[source], 0.0
    if forecast["misses"] == 0:
        # A battery that holds a target makes up for the loop's delay itself.
        forecast["miss_ratio"] = (rules["lag"] if rules["holds_target"] else delay) ** 2
    if state["news_tick"] == tick:
        now["source"] = source
        for i in range(PREDICTORS):
            x[i] = min(max(x[i], -2 * most_w), 2 * most_w)
            change_w += forecast["weights"][i] * x[i]
    now["forecast_w"] = change_w
    return change_w, math.sqrt(forecast["miss_ratio"] * now["variance"])
