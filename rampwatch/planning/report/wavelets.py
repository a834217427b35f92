"""The section on fluctuations by time scale (Perpiñán et al. 2013, section 3.2)."""

import numpy as np

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.results import FLEET
from rampwatch.core.wording import duration_text, number
from rampwatch.estimators.fluctuation.modwt import filter_width, largest_fluctuation, modwt, multiresolution
from rampwatch.estimators.fluctuation.wavelet import WaveletStats, sample_pairs
from rampwatch.planning.fleet import local_times
from rampwatch.planning.report.drawing import duration_axis, label, plot_series, time_axis
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, GREY, ORANGE
from rampwatch.planning.report.wavelet_pairs import band_text, pair_section
from rampwatch.planning.report.wording import counted

MAX_PAIRS = 2500
_DAY_TICKS = 1000


def sections(study: Study) -> list[Section]:
    section = Section(
        "Fluctuations by time scale",
        "A wavelet transform splits the record into levels, each with changes of twice the period of the one "
        "before. It shows which are large, and which the field averages out (Perpiñán et al. 2013).",
    )
    sensors, most = study.config.sensors, study.config.estimators.wavelet_levels
    if not most:
        return [section.leave_out("wavelet_levels is 0")]
    shown = {study.ids[study.reference]: study.x[:, study.reference]} | (
        {FLEET: study.seamless} if len(sensors) > 1 else {}
    )
    series = np.column_stack(list(shown.values()))
    first = study.resolution.first_level.item(-1)
    first_levels = np.maximum(study.resolution.first_level, first)
    if first > most:
        return [section.leave_out(f"{study.slow_feeds}, which needs wavelet_levels of at least {first}")]
    own = WaveletStats(len(shown), most)
    own.update(series, first_levels[[study.reference, -1][: len(shown)]])
    # The same three degrees of freedom as a correlation needs.
    levels = np.flatnonzero(own.n[:, -1] > 3 * 2.0 ** np.arange(1, most + 1)) + 1
    if not len(levels) or not own.variance[levels - 1, -1].any():
        ticks = filter_width(first) + 3 * 2**first + 1
        return [section.leave_out(f"it needs {ticks} ticks in a row with values that vary")]
    deepest = int(levels[-1])
    if first > 1:
        section.leave_out(study.slow_feeds, f"periods under {duration_text(2**first * study.period_s)}")
    if deepest < most:
        section.leave_out(
            "the record has too few unbroken stretches that long",
            f"periods of {band_text(deepest + 1, study.period_s)} and longer",
        )
    stats = WaveletStats(len(sensors), deepest, sample_pairs(sensors.layout, MAX_PAIRS), sensors.weights)
    stats.update(study.x, first_levels[:-1])
    variance, smoothing = own.variance[levels - 1], stats.smoothing[levels - 1]
    largest = np.column_stack([largest_fluctuation(modwt(values, deepest)) for values in shown.values()])
    largest = np.where(np.isnan(variance), np.nan, largest[levels - 1])
    bands = [band_text(level, study.period_s) for level in levels.tolist()]

    counted_in = int(np.count_nonzero(stats.n[first - 1]))
    _find(section, counted_in, bands, variance[:, -1], smoothing)
    _draw_multiresolution(section, study, shown, levels, bands)
    _draw_levels(section, study, list(shown), levels, variance, largest, smoothing, counted_in)
    columns = {
        "level": levels,
        "periods": bands,
        "variance_sensor": variance[:, 0],
        "largest_sensor": largest[:, 0],
    }
    if len(shown) > 1:
        columns |= {
            "variance_fleet": variance[:, 1],
            "largest_fleet": largest[:, 1],
            "smoothing": smoothing,
            "reduction": stats.reduction[levels - 1],
        }
    section.table("wavelet_levels", f"By level, for {' and the '.join(shown)}", columns)  # type: ignore[arg-type]
    if len(sensors) == 1:
        return [section, Section("Wavelet correlation").leave_out("it needs two sensors")]
    tags = {"sensor": np.repeat(study.ids, len(levels)), "level": np.tile(levels, len(sensors))}
    section.table(
        "wavelet",
        "Every sensor's variance",
        tags | {"variance": stats.variance[levels - 1].T.ravel(), "n": stats.n[levels - 1].T.ravel()},
        False,
    )
    return [section, pair_section(study, stats)]


def _find(section: Section, sensors: int, bands: list[str], variance: Floats, smoothing: Floats) -> None:
    if sensors > 1 and len(known := np.flatnonzero(np.isfinite(smoothing))):
        first, last = known[0], known[-1]
        slowest = f", and by {number(smoothing[last], 2)} for {bands[last]}" if last > first else ""
        section.find(
            f"The fleet divides a sensor's variance by {number(smoothing[first], 2)} for periods of "
            f"{bands[first]}{slowest}. For {counted(sensors, 'independent, equal sensor')} it would be "
            f"{sensors:,}."
        )
    peak = int(variance.argmax())
    section.find(
        f"The {'fleet' if sensors > 1 else 'output'} varies most at periods of {bands[peak]}"
        f"{', the longest that were studied' * (peak == len(bands) - 1)}."
    )


def _most_variable_day(study: Study) -> slice:
    """The rows of the day with the most change; all of them where a day has too few ticks to split."""
    seen = np.flatnonzero(~np.isnan(study.seamless))
    if study.period_s <= 86_400 / _DAY_TICKS:
        day = (
            local_times(study.time_s[seen], study.config.site.timezone)
            .astype("datetime64[D]")
            .astype(np.int64)
        )
        change = np.nan_to_num(np.diff(study.seamless, prepend=np.nan)[seen]) ** 2
        seen = seen[day - day.min() == np.bincount(day - day.min(), change).argmax()]
    return slice(seen[0], seen[-1] + 1)


def _draw_multiresolution(
    section: Section, study: Study, shown: dict[str, Floats], levels: Ints, bands: list[str]
) -> None:
    rows = _most_variable_day(study)
    parts = {
        name: multiresolution(values[rows], levels[-1])[[*(levels - 1), -1]] for name, values in shown.items()
    }
    step = (
        2.2 * max(np.nanquantile(np.abs(p[:-1]), 0.999) for p in parts.values() if np.isfinite(p).any())
        or 1.0
    )
    part = " of the liveliest day" * (not np.isnan(np.delete(study.seamless, rows)).all())
    caption = (
        f"Multiresolution analysis{part}: the levels, drawn {number(step, 2)} apart, add up with the smooth "
        f"rest to the record{', less its faster changes' * bool(levels[0] > 1)}."
    )
    with section.figure(
        caption, rows=2, height=0.9 + 0.2 * len(bands), sharex=True, height_ratios=[len(bands), 2]
    ) as (details, rest):
        for (name, own), colour in zip(parts.items(), (ORANGE, BLUE), strict=False):
            for k, detail in enumerate(own[:-1]):
                plot_series(details, study.time_s[rows], detail - k * step, color=colour, lw=0.6)
            plot_series(rest, study.time_s[rows], own[-1], color=colour, lw=1.2, label=label(name))
        details.set_yticks(-step * np.arange(len(bands)), bands)
        rest.set_ylabel("Rest")
        rest.figure.legend(loc="outside upper right", ncols=2)
        time_axis(rest, study.config.site.timezone)


def _draw_levels(
    section: Section,
    study: Study,
    names: list[str],
    levels: Ints,
    variance: Floats,
    largest: Floats,
    smoothing: Floats,
    sensors: int,
) -> None:
    periods_s = study.period_s * 2.0**levels
    smoothed = len(names) > 1 and np.isfinite(smoothing).any()
    caption = "By level: the mean square and the largest of the coefficients. After Perpiñán's Figure 10."
    with section.figure(caption, 3 if smoothed else 2, height=3.0) as panels:
        for k, (name, colour) in enumerate(zip(names, (ORANGE, BLUE), strict=False)):
            panels[0].plot(
                periods_s,
                np.where(variance[:, k] > 0, variance[:, k], np.nan),
                "o-",
                color=colour,
                label=label(name),
            )
            panels[1].plot(periods_s, largest[:, k], "o-", color=colour)
        panels[0].set(title="Wavelet variance", yscale="log")
        panels[0].legend()
        panels[1].set(title="Largest fluctuation", ylabel=study.quantity, ylim=(0, None))
        if smoothed:
            panels[2].plot(periods_s, smoothing, "o-", color=BLUE)
            panels[2].axhline(sensors, color=GREY, ls="--", lw=1, label="independent")
            panels[2].axhline(1, color=GREY, ls=":", lw=1, label="in step")
            panels[2].set(title="Variance, sensor over fleet", yscale="log")
            panels[2].legend(loc="center left")
        for axes in panels:
            duration_axis(axes, periods_s, "Shortest period of the level", most=4)
