"""The section on how far ramps are from Gaussian (Anvari et al. 2016, section 3)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.results import FLEET
from rampwatch.core.wording import duration_text, number
from rampwatch.estimators.fluctuation.increments import Moments, fleet_increments, sensor_increments
from rampwatch.estimators.fluctuation.qexponential import density, return_time_s
from rampwatch.estimators.fluctuation.tails import MIN_INCREMENTS, fit_tails, increment_histogram
from rampwatch.planning.report.drawing import duration_axis, label
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, GREY, ORANGE, PALE
from rampwatch.planning.report.wording import counted, spread

_LAGS = (1, 2, 5, 10, 20, 60, 120, 300, 1000)
_SIGMAS = (3, 5, 10, 20)
_YEAR_S = 365.25 * 86_400


def sections(study: Study) -> list[Section]:
    section = Section(
        "Extreme ramps",
        "An increment is the change over a lag. Its flatness is 3 if increments are Gaussian, and higher "
        "where long calm is broken by rare large ramps. The q-exponential describes such tails (Anvari et "
        "al. 2016).",
    )
    steps = {lag: _steps(study, lag) for lag in usable_lags(study)}
    steps = {lag: both for lag, both in steps.items() if _is_usable(both[:, -1])}
    if not steps:
        return [section.leave_out(f"it needs {MIN_INCREMENTS} increments that are not all zero")]
    lags_s = np.array(list(steps)) * study.period_s
    if not study.resolution.shows_lag(study.period_s):
        section.leave_out(study.slow_feeds, f"increments over less than {duration_text(lags_s[0])}")
    names = [study.ids[study.reference], FLEET][: min(2, len(study.ids))]
    shown = _stacked([Moments.of(both) for both in steps.values()])
    each = _stacked([Moments.of(_own_steps(study, lag, slice(None))) for lag in steps])
    each["flatness"][each["n"] < MIN_INCREMENTS] = np.nan
    fits = _stacked([fit_tails(both) for both in steps.values()])

    _find_flatness(section, lags_s, each["flatness"], shown["flatness"][:, -1], len(names) > 1)
    _draw_densities(section, names, dict(zip(lags_s, steps.values(), strict=True)))
    if len(lags_s) > 1:
        _draw_by_lag(section, names, lags_s, shown, each["flatness"], fits)
    tails = {"q_tail": fits["q"], "beta_sigma_tail": fits["beta_sigma"], "r2_tail": fits["r2"]}
    section.table("increments", "Increments by lag", _by_lag(names, lags_s, shown | tails))
    _return_times(section, names, lags_s[0], next(iter(steps.values())))
    if len(names) > 1:
        section.table(
            "sensor_increments", "Increments of every sensor", _by_lag(study.ids, lags_s, each), False
        )
    return [section]


def usable_lags(study: Study) -> list[int]:
    """Lags in ticks, that the feeds can show and of which the record spans at least twenty."""
    lags = {*_LAGS, *map(study.config.site.ticks, study.config.estimators.lags_s)}
    seen = np.flatnonzero(~np.isnan(study.value))
    usual = np.median(np.diff(seen)) if len(seen) > 1 else 0
    shows_lag = study.resolution.shows_lag
    return sorted(lag for lag in lags if 20 * lag <= len(seen) * usual and shows_lag(lag * study.period_s))


def _own_steps(study: Study, lag: int, sensors: slice) -> Floats:
    held = None if study.held is None else study.held[:, sensors]
    return sensor_increments(study.x[:, sensors], lag, held, study.resolution.stride[:-1][sensors])


def _steps(study: Study, lag: int) -> Floats:
    """The increments of the reference sensor and, if there are others, of the fleet."""
    one = _own_steps(study, lag, slice(study.reference, study.reference + 1))
    if len(study.ids) == 1:
        return one
    return np.column_stack([one, fleet_increments(study.x, lag, study.config.sensors.weights)])


def _is_usable(steps: Floats) -> bool:
    return bool(np.count_nonzero(~np.isnan(steps)) >= MIN_INCREMENTS and np.nanmax(np.abs(steps)) > 1e-12)


def _stacked(results: list[Any]) -> dict[str, Floats]:
    return {name: np.array([getattr(result, name) for result in results]) for name in vars(results[0])}


def _by_lag(names: Any, lags_s: Floats, fields: Mapping[str, Floats]) -> dict[str, Any]:
    tags = {"sensor": np.repeat(names, len(lags_s)), "lag_s": np.tile(lags_s, len(names))}
    return tags | {name: values.T.ravel() for name, values in fields.items()}


def _find_flatness(section: Section, lags_s: Floats, each: Floats, fleet: Floats, many: bool) -> None:
    verdict = (
        "far from Gaussian"
        if fleet[0] > 6
        else "heavier-tailed than Gaussian"
        if fleet[0] > 4
        else "close to Gaussian"
    )
    if fleet[0] < 2.4:
        verdict = "more even than Gaussian ones"
    single = (
        f" for the fleet and {spread(each[0])} for single sensors" * bool(many)
        if np.isfinite(each[0]).any()
        else ""
    )
    section.find(
        f"Ramps over {duration_text(lags_s[0])} are {verdict}: their flatness is {number(fleet[0])}{single}, "
        "against 3 for a Gaussian."
    )
    if len(lags_s) > 1:
        section.find(
            f"Over {duration_text(lags_s[-1])} the flatness is {number(fleet[-1])}{' for the fleet' * many}."
        )


def _return_times(section: Section, names: list[str], lag_s: float, steps: Floats) -> None:
    rows = []
    for name, series in zip(names, steps.T, strict=True):
        if not _is_usable(series):
            continue
        moments, fit = Moments.of(series), fit_tails(series)
        for sigmas in _SIGMAS:
            size = sigmas * float(moments.std)
            seen = np.count_nonzero(np.abs(series) > size)
            by_tail = float(return_time_s(size, fit.q, fit.beta, lag_s) / fit.height)
            by_moments = float(return_time_s(size, moments.q, moments.beta, lag_s))
            measured = lag_s * float(moments.n) / seen if seen else np.nan
            rows.append(
                (name, sigmas, size, seen, measured, by_tail, by_moments, lag_s / math.erfc(sigmas / 2**0.5))
            )
    header = ("sensor", "sigmas", "size", "seen", "measured_s", "tail_fit_s", "moments_s", "gaussian_s")
    title = f"Seconds of data between increments over {duration_text(lag_s)} beyond a size"
    section.table("return_times", title, dict(zip(header, zip(*rows, strict=True), strict=True)))
    if often := [row for row in rows[-len(_SIGMAS) :] if row[3] >= 3]:
        name, sigmas, size, seen, measured, by_tail, _, gaussian = often[-1]
        subject = "the fleet" if name == FLEET else name
        fitted = f"The fitted tail expects {_how_often(by_tail)}. " if np.isfinite(by_tail) else ""
        section.find(
            f"In {counted(seen, 'case')}, {subject} changed by over {sigmas} standard deviations "
            f"({number(size, 2)}) within {duration_text(lag_s)}: {_how_often(measured)}. {fitted}A Gaussian "
            f"expects {_how_often(gaussian)}."
        )


def _how_often(interval_s: float) -> str:
    years = interval_s / _YEAR_S
    if years > 1e9:
        return "none in a billion years"
    return "one every " + (f"{number(years, 2)} years" if years > 2 else duration_text(interval_s))


def draw_density(axes: Any, steps: Floats, colour: str, name: str, fits: bool = True) -> None:
    """The histogram of Δ/σ on a log scale and, with ``fits``, both q-exponentials."""
    if not _is_usable(steps):
        return
    count = np.count_nonzero(~np.isnan(steps))
    size, measured = increment_histogram(steps, 2 * int(min(35, max(8, count**0.4))) + 1)
    axes.semilogy(size, measured, "o", color=colour, ms=3, mew=0, label=label(name))
    if fits:
        fit, moments = fit_tails(steps), Moments.of(steps)
        along = np.linspace(-1, 1, 401) * np.abs(size).max()
        tail = np.where(np.abs(along) >= 1, fit.height * density(along, fit.q, fit.beta_sigma), np.nan)
        axes.plot(along, tail, color=colour, lw=1.1, scaley=False)
        axes.plot(
            along,
            density(along, moments.q, moments.beta * moments.std),
            ":",
            color=colour,
            lw=1.1,
            scaley=False,
        )


def draw_gaussian(axes: Any) -> None:
    """Add the Gaussian to densities of Δ/σ, and set the axes to what was measured."""
    lowest = min(line.get_ydata().min() for line in axes.lines if line.get_marker() == "o")
    along = np.linspace(-7, 7, 141)
    axes.set(xlim=axes.get_xlim(), ylim=(lowest / 3, 3), xlabel="Increment (standard deviations)")
    axes.plot(
        along, np.exp(-(along**2) / 2) / math.sqrt(2 * math.pi), "--", color=GREY, lw=1, label="Gaussian"
    )


def _draw_densities(section: Section, names: list[str], steps: Mapping[float, Floats]) -> None:
    lags_s = np.array(list(steps))
    chosen = sorted({lags_s[0], lags_s[np.abs(lags_s - 10 * lags_s[0]).argmin()], lags_s[-1]})
    caption = (
        "Densities of increments. Solid lines are q-exponentials fitted to the tails; dotted ones follow "
        "from the flatness. After Anvari's Figure 2."
    )
    with section.figure(caption, len(chosen)) as panels:
        for axes, lag_s in zip(panels, chosen, strict=True):
            for name, series, colour in zip(names, steps[lag_s].T, (ORANGE, BLUE), strict=False):
                draw_density(axes, series, colour, name)
            draw_gaussian(axes)
            axes.set_title(f"Over {duration_text(lag_s)}")
        panels[0].set_ylabel("Density")
        panels[0].legend(loc="upper right")


def _draw_by_lag(
    section: Section,
    names: list[str],
    lags_s: Floats,
    shown: Mapping[str, Floats],
    each: Floats,
    fits: Mapping[str, Floats],
) -> None:
    caption = (
        "Increments by lag. For q and β, solid lines are from the flatness and dashed ones from the fit to "
        "the tails. After Anvari's Figures 7 to 9."
    )
    with section.figure(caption, 2, 2, 2.5) as (flatness, skewness, q, beta):
        if len(names) > 1:
            low, high = np.fmin.reduce(each, axis=1), np.fmax.reduce(each, axis=1)
            flatness.fill_between(lags_s, low, high, color=PALE, alpha=0.6, lw=0, label="all sensors")
        for k, (name, colour) in enumerate(zip(names, (ORANGE, BLUE), strict=False)):
            flatness.plot(lags_s, shown["flatness"][:, k], "o-", color=colour, label=label(name))
            skewness.plot(lags_s, shown["skewness"][:, k], "o-", color=colour)
            q.plot(lags_s, shown["q"][:, k], "o-", lags_s, fits["q"][:, k], "^--", color=colour)
            by_moments = shown["beta"][:, k] * shown["std"][:, k]
            beta.plot(lags_s, by_moments, "o-", lags_s, fits["beta_sigma"][:, k], "^--", color=colour)
        flatness.axhline(3, color=GREY, ls="--", lw=1, label="Gaussian")
        skewness.axhline(0, color=GREY, ls="--", lw=1)
        flatness.set(title="Flatness", yscale="log")
        flatness.legend()
        skewness.set_title("Skewness (above 0, the largest ramps are rises)")
        q.set_title("q (1 is an exponential tail)")
        beta.set(title="β for Δ/σ", yscale="log" if np.isfinite(fits["beta_sigma"]).any() else "linear")
        for axes in (flatness, skewness, q, beta):
            duration_axis(axes, lags_s, "Lag")
