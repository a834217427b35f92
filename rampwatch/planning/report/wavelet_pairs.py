"""The section on wavelet correlation by distance and by lag (Perpiñán et al. 2013, sections 3.3 and 4.2)."""

from typing import Any

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text
from rampwatch.estimators.fluctuation.modwt import cross_correlation, fisher_interval, modwt
from rampwatch.estimators.fluctuation.wavelet import WaveletStats
from rampwatch.estimators.spatial.decay import DecayFit, fit_decay
from rampwatch.planning.report.drawing import (
    DecayPanel,
    draw_decays,
    duration_axis,
    fit_table,
    label,
    resolved_lengths,
)
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, INK, shades
from rampwatch.planning.report.wording import distance_unit, length

_LAGGED_LEVELS = 4
_IN_SECONDS = 300


def band_text(level: int, period_s: float) -> str:
    """The periods that a level holds."""
    ends_s = 2**level * period_s, 2 ** (level + 1) * period_s
    low, high = ((f"{s:g} s" if ends_s[1] < _IN_SECONDS else duration_text(s)).split() for s in ends_s)
    return " ".join([*(low[:1] if low[1] == high[1] else low), "to", *high])


def pair_section(study: Study, stats: WaveletStats) -> Section:
    """From ``stats`` of all sensors over the whole record."""
    section = Section(
        "Wavelet correlation",
        "How alike two sensors are at each level, against their distance and against a shift in time "
        "(Perpiñán et al. 2013).",
    )
    correlation, layout = stats.correlation, study.config.sensors.layout
    distance_m = layout.separation(stats.first, stats.second)[0]
    known = ~np.isnan(correlation.r)
    if not known.any():
        return section.leave_out("no two sensors have unbroken stretches in common that vary")
    levels = np.flatnonzero((known & (distance_m > 0)).any(axis=1))
    fits = {int(k) + 1: fit_decay(distance_m, correlation.r[k]) for k in levels}
    bands = {level: band_text(level, study.period_s) for level in range(1, len(known) + 1)}
    medians = {int(k) + 1: np.nanmedian(correlation.r[k]) for k in np.flatnonzero(known.any(axis=1))}
    first, last = min(medians), max(medians)
    slowest = f", and {medians[last]:z.2f} for {bands[last]}" if last > first else ""
    section.find(
        f"The median pair has a correlation of {medians[first]:z.2f} for periods of {bands[first]}{slowest}."
    )
    if resolved := [level for level, fit in fits.items() if fit.resolved]:
        ends = [
            f"{length(fits[level].length_m)} for {bands[level]}"
            for level in sorted({resolved[0], resolved[-1]})
        ]
        section.find(
            f"The decay length is resolved at {len(resolved)} of {len(fits)} levels: {' and '.join(ends)}."
        )
    if fits:
        panels = [
            DecayPanel(bands[j], {"pair": (distance_m, correlation.r[j - 1])}, {"fit": fit})
            for j, fit in fits.items()
        ]
        caption = "Wavelet correlation against distance, by level. After Perpiñán's Figure 4."
        draw_decays(section, caption, "Correlation", panels, {"pair": BLUE, "fit": INK})
        tags: dict[str, Any] = {
            "level": list(fits),
            "periods": [bands[level] for level in fits],
            "median_r": [medians[level] for level in fits],
        }
        section.table(
            "wavelet_decay",
            "The fits: r = asymptote + amplitude · exp(−d / length)",
            tags | fit_table(list(fits.values())),
        )
    else:
        section.leave_out("it needs the sensors' positions", "the decay with distance")
    _draw_lengths_and_lags(section, study, fits, _lagged(section, study, len(known)))
    level, pair = np.nonzero(known)
    ids = np.array(study.ids)
    pairs = {
        "sensor": ids[stats.first[pair]],
        "other": ids[stats.second[pair]],
        "level": level + 1,
        "distance_m": distance_m[pair],
    }
    columns = {name: values[known] for name, values in vars(correlation).items()}
    section.table("wavelet_correlation", "Pairs, with 95 % intervals", pairs | columns, shown=False)
    return section


def _partner(study: Study) -> int | None:
    """A sensor with data at a middling distance from the reference, if possible in line with the wind."""
    others = np.flatnonzero(
        (~np.isnan(study.x)).sum(axis=0) >= (~np.isnan(study.x[:, study.reference])).sum() / 2
    )
    others = others[others != study.reference]
    if not len(others):
        return None
    distance_m, azimuth_deg = study.config.sensors.layout.separation(study.reference, others)
    if not (distance_m > 0).any():
        return int(others[0])
    typical_m = np.median(distance_m[distance_m > 0])
    cost = np.abs(distance_m / typical_m - 1)
    if np.isfinite(study.wind_from_deg):
        cost += 5 * np.abs(np.sin(np.radians(azimuth_deg - study.wind_from_deg)))
        return int(others[np.nanargmin(cost)])
    # At equal distance, the sensor in line with the wind is the one that differs most.
    near = others[np.argsort(cost)[:6]]
    differences = np.nan_to_num(study.x[:, near] - study.x[:, [study.reference]])
    return int(near[differences.std(axis=0).argmax()])


def _lagged(section: Section, study: Study, levels: int) -> tuple[str, Floats, dict[int, Floats]] | None:
    """The pair's title, the shifts in seconds, and the cross-correlation by level."""
    partner = _partner(study)
    if partner is None:
        return None
    finest = study.resolution.first_level[[study.reference, partner, -1]].max().item()
    deepest = min(levels, max(7, finest))
    reach = min(2**deepest, len(study.x) // 4)
    first, second = (modwt(study.x[:, i], deepest) for i in (study.reference, partner))
    shown = range(max(finest, deepest - _LAGGED_LEVELS + 1), deepest + 1)
    curves = {level: cross_correlation(first[level - 1], second[level - 1], reach) for level in shown}
    counts = {level: np.isfinite(first[level - 1] + second[level - 1]).sum() for level in shown}
    # A sensor with gaps may have a handful of coefficients left, which correlate with anything.
    curves = {j: r for j, r in curves.items() if np.isfinite(r[reach]) and counts[j] > 3 * 2**j}
    if not curves:
        section.leave_out(
            "its two sensors have no unbroken stretch in common that varies", "the lagged correlation"
        )
        return None
    shifts_s = np.arange(-reach, reach + 1) * study.period_s
    names = study.ids[study.reference], study.ids[partner]
    # The best of many shifts is high by chance too, so only the low end of its interval counts.
    sure = {j: float(fisher_interval(np.nanmax(r), counts[j], j)[0]) for j, r in curves.items()}
    level = max(curves, key=lambda j: sure[j] - max(0.5, curves[j][reach]))
    r, peak = curves[level], int(np.nanargmax(curves[level]))
    if sure[level] > max(0.5, r[reach]):
        lag_s = abs(shifts_s[peak])
        lag = f"{lag_s:g} s" if lag_s < _IN_SECONDS else duration_text(lag_s)
        leader, follower = names if peak > reach else names[::-1]
        section.find(
            f"{follower} follows {leader} by {lag}: for periods of "
            f"{band_text(level, study.period_s)}, that shift raises their correlation from {r[reach]:z.2f} "
            f"to {r[peak]:.2f}."
        )
    columns = {"shift_s": shifts_s, **{f"level_{j}": r for j, r in curves.items()}}
    section.table(
        "cross_correlation", f"Correlation of {names[0]} with later values of {names[1]}", columns, False
    )
    return f"{label(names[0])} with later values of {label(names[1])}", shifts_s, curves


def _draw_lengths_and_lags(
    section: Section,
    study: Study,
    fits: dict[int, DecayFit],
    lagged: tuple[str, Floats, dict[int, Floats]] | None,
) -> None:
    lengths_m = resolved_lengths(list(fits.values()))
    captions = ["Resolved decay lengths by level, after Perpiñán's Figure 11."] * bool(
        np.isfinite(lengths_m).any()
    )
    captions += ["Lagged cross-correlation of one pair, by level."] * (lagged is not None)
    if not captions:
        return
    with section.figure(" ".join(captions), len(captions), height=3.1) as panels:
        if np.isfinite(lengths_m).any():
            unit, unit_m = distance_unit(np.nanmax(lengths_m))
            periods_s = study.period_s * 2.0 ** np.array(list(fits))
            panels[0].plot(periods_s, lengths_m / unit_m, "o-", color=INK)
            duration_axis(panels[0], periods_s, "Shortest period of the level", most=5)
            panels[0].set(yscale="log", title=f"Decay length ({unit})")
        if lagged:
            title, shifts_s, curves = lagged
            unit, unit_s = ("h", 3600) if shifts_s[-1] > 7200 else ("s", 1)
            for (level, r), colour in zip(curves.items(), shades(len(curves)), strict=True):
                panels[-1].plot(shifts_s / unit_s, r, color=colour, label=band_text(level, study.period_s))
            panels[-1].set(title=title, xlabel=f"Shift ({unit})", ylabel="Correlation", ylim=(-1, 1))
            panels[-1].legend(loc="lower center", ncols=2)
