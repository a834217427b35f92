"""The section on tuning delayed feedback (Anvari et al. 2016, section 5)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rampwatch.control.feedback import flatness_before_after, flatness_lag, plant_steps, setpoints
from rampwatch.control.tuning import Tuning, tune
from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text, number, with_prefix
from rampwatch.estimators.fluctuation.increments import Moments
from rampwatch.estimators.fluctuation.tails import MIN_INCREMENTS
from rampwatch.planning.report.drawing import duration_axis
from rampwatch.planning.report.increments import draw_density, draw_gaussian, usable_lags
from rampwatch.planning.report.overview import violating_ticks
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, GREEN, GREY, RED
from rampwatch.planning.report.wording import percent

_SLOWEST_S = 60.0
_DELAY_TICKS, _FEWEST_DELAYS = 20, 4
_NONE, _BEST, _CONFIGURED, _METERED = "no storage", "best feedback", "as configured", "as metered"
_COLOURS = {_NONE: GREY, _BEST: BLUE, _CONFIGURED: GREEN, _METERED: GREEN}


def sections(study: Study) -> list[Section]:
    section = Section(
        "Storage by delayed feedback",
        "Storage takes a share α of the power and gives it back T seconds later, which thins the tails of "
        "the ramps (Anvari et al. 2016). It enforces no ramp limit: rampwatch size finds the battery for "
        "that.",
    )
    if study.period_s > _SLOWEST_S:
        return [
            section.leave_out(f"it works over seconds, and ticks are {duration_text(study.period_s)} apart")
        ]
    if study.stride * study.period_s > _SLOWEST_S:
        return [section.leave_out(f"it works over seconds, and {study.slow_feeds}")]
    # A night's zeros would count as calm, and make the flatness depend on the season.
    power_w = np.where(np.isnan(study.x), np.nan, study.unit_power_w)
    stride = 1 if _shows_papers_lag(study) else study.stride
    lag = stride * flatness_lag(stride * study.period_s)
    steps = plant_steps(power_w, lag) if len(power_w) > MIN_INCREMENTS else np.empty(0)
    enough = np.count_nonzero(~np.isnan(steps)) >= MIN_INCREMENTS * stride
    delays_s = stride * study.period_s * np.arange(1, max(_DELAY_TICKS // stride, _FEWEST_DELAYS) + 1)
    tuning = tune(power_w[::stride], stride * study.period_s, delays_s=delays_s) if enough else None
    if tuning is None or np.isnan(tuning.alpha):
        over = duration_text(lag * study.period_s)
        return [
            section.leave_out(f"it needs {MIN_INCREMENTS} changes of the plant's power over {over} that vary")
        ]

    storage_w = {
        _NONE: np.zeros(len(power_w)),
        _BEST: setpoints(power_w, tuning.alpha, tuning.delay_s, study.period_s),
    }
    over_limit = [violating_ticks(study, given_w) for given_w in storage_w.values()]
    if actual := _actual_storage(study):
        name, storage_w[name], output_w, violating = actual
        over_limit.append(violating)

    def steps_by_storage(lag: int) -> dict[str, Floats]:
        own = plant_steps(power_w, lag)
        found = {name: own + plant_steps(given_w, lag) for name, given_w in storage_w.items()}
        if _METERED in found:
            # The sensors' readings are older than the battery's, so their sum is not what the grid got.
            found[_METERED] = plant_steps(output_w, lag) + 0 * own
        return found

    delivered = steps_by_storage(lag)
    table: dict[str, Any] = {
        "storage": list(storage_w),
        "flatness": [float(Moments.of(changes).flatness) for changes in delivered.values()],
        "largest_step_w": [np.fmax.reduce(np.abs(changes)) for changes in delivered.values()],
        "power_w": [np.abs(given_w).max() for given_w in storage_w.values()],
        "energy_wh": [np.ptp(given_w.cumsum()) * study.period_s / 3600 for given_w in storage_w.values()],
        "ticks_over_limit": over_limit,
        "basis": ["meter" if name == _METERED else "model" for name in storage_w],
    }
    _find(section, study, tuning, table)
    _draw(section, study, tuning, steps_by_storage, delivered)
    section.table("feedback", f"Steps over {duration_text(tuning.lag_s)}, and what storage must give", table)
    alphas, delays_s = np.meshgrid(tuning.alphas, tuning.delays_s, indexing="ij")
    grid = {"alpha": alphas.ravel(), "delay_s": delays_s.ravel(), "flatness": tuning.grid.ravel()}
    section.table("feedback_tuning", "Flatness by α and T", grid, shown=False)
    return [section]


def _shows_papers_lag(study: Study) -> bool:
    return study.resolution.shows_lag(flatness_lag(study.period_s) * study.period_s)


def _actual_storage(study: Study) -> tuple[str, Floats, Floats, int] | None:
    """Name, power, output and ticks in violation, of the metered battery or else the site file's."""
    control = study.results.get("control")
    if not control:
        return None
    metered = control["basis"] == "meter"
    name = _METERED if metered.mean() > 0.5 else _CONFIGURED
    control = control.select(metered == (name == _METERED))
    storage_w, output_w = np.zeros(len(study.time_s)), np.full(len(study.time_s), np.nan)
    rows = np.searchsorted(study.time_s, control.time_s - study.period_s / 2)
    output_w[rows] = control["output_w"]
    storage_w[rows] = np.nan_to_num(control["output_w"] - control["plant_w"])
    # A meter with no record of the battery's power doesn't say what storage did.
    if name == _METERED and not storage_w.any():
        return None
    return name, storage_w, output_w, int(np.nansum(control["violation"]))


def _find(section: Section, study: Study, tuning: Tuning, table: dict[str, Any]) -> None:
    flatness, largest_w, control = table["flatness"], table["largest_step_w"], study.config.control
    pair, over = f"α = {tuning.alpha:g} and T = {tuning.delay_s:g} s", duration_text(tuning.lag_s)
    change = f"the flatness of power over {over} from {number(flatness[0])} to {number(flatness[1])}"
    if flatness[1] < 0.98 * flatness[0]:
        section.find(f"The best setting, {pair}, lowers {change}.")
    else:
        section.find(f"Delayed feedback hardly thins the tails here: at best, {pair} take {change}.")
    section.find(
        f"With it the largest step goes from {with_prefix(largest_w[0], 'W')} to "
        f"{with_prefix(largest_w[1], 'W')}. Ideal storage would need {with_prefix(table['power_w'][1], 'W')} "
        f"({percent(table['power_w'][1] / study.config.sensors.plant_rated_w)} of the rating) and "
        f"{with_prefix(table['energy_wh'][1], 'Wh')}."
    )
    if tuning.delay_s == tuning.delays_s[-1]:
        section.find("That delay is the longest tried, so a longer one may do better.")
    fixed = f"α = {control.alpha:g} and T = {control.delay_s:g} s"
    if _CONFIGURED in table["storage"] and np.isfinite(flatness[2]):
        plain = control.mode == "delayed_feedback" and not control.self_tune
        section.find(
            f"The site file's controller ({fixed if plain else control.mode}) leaves a flatness of "
            f"{number(flatness[2])}."
        )
    if _METERED in table["storage"] and np.isfinite(flatness[2]):
        section.find(f"The battery's recorded power leaves a flatness of {number(flatness[2])}.")
    if not _shows_papers_lag(study):
        section.find(
            "The best setting is for storage that acts at once. Steered by feeds this slow it acts late, and "
            f"may enlarge steps under {over}, which they can't show."
        )
        section.leave_out(study.slow_feeds, f"feedback's effect on steps under {over}")
    elif study.quantity == "Clear-sky index":
        weighted = study.x * study.config.sensors.weights
        before, after = flatness_before_after(weighted, control.alpha, control.delay_s, study.period_s)
        if np.isfinite(before + after):
            section.find(
                f"On the clear-sky index, which the paper uses, {fixed} take the flatness from "
                f"{number(before)} to {number(after)}."
            )


def _draw(
    section: Section,
    study: Study,
    tuning: Tuning,
    steps_by_storage: Callable[[int], dict[str, Floats]],
    delivered: dict[str, Floats],
) -> None:
    lags = [lag for lag in usable_lags(study) if lag <= 120]
    lags_s, over = np.array(lags) * study.period_s, duration_text(tuning.lag_s)
    by_storage = [{name: Moments.of(s).flatness for name, s in steps_by_storage(lag).items()} for lag in lags]
    caption = (
        "Flatness by α and T with the best marked, and the plant's ramps with and without storage. After "
        "Anvari's Figure 15."
    )
    with section.figure(caption, 3, height=3.2) as (grid, by_lag, densities):
        mesh = grid.pcolormesh(tuning.delays_s, tuning.alphas, tuning.grid, cmap="YlGnBu_r")
        grid.figure.colorbar(mesh, ax=grid, pad=0.01)
        grid.plot(tuning.delay_s, tuning.alpha, "*", color=RED, mec="white", ms=13)
        grid.set(xlabel="Delay T (s)", ylabel="Share α", title=f"Flatness over {over}")
        grid.grid(False)
        for name in delivered:
            flatness = [found[name] for found in by_storage]
            by_lag.plot(
                lags_s, flatness, "o-" if name in (_NONE, _BEST) else "^--", color=_COLOURS[name], label=name
            )
            if name in (_NONE, _BEST):
                draw_density(densities, delivered[name], _COLOURS[name], name, fits=False)
        duration_axis(by_lag, lags_s, "Lag", most=4)
        by_lag.set_title("Flatness by lag")
        by_lag.legend()
        draw_gaussian(densities)
        densities.set_title(f"Density over {over}")
