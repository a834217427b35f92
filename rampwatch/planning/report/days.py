"""The sections on whole days: the arrowhead diagram (Willemsen 2016) and classes (Perpiñán et al. 2013)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import number
from rampwatch.estimators.fluctuation.day_class import CLASSES, DayModel, comparable_days, fit_day_classes
from rampwatch.estimators.spatial.decay import fit_decay
from rampwatch.planning.report.day_log import Days
from rampwatch.planning.report.drawing import DecayPanel, draw_decays, fit_table, label, resolved_lengths
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, COLOURS, GREEN, GREY, INK, RED
from rampwatch.planning.report.wording import counted, length, percent, some, spread

Pairs = Mapping[tuple[str, str], tuple[Floats, Floats]]
"""Distances and correlations, by class of day and level."""
_CLASS_COLOURS = (BLUE, GREEN, RED)
_SHORTEST_H, _WHOLE_DAY_H = 0.5, 6
_MAX_PANELS = 12
_WEAK_SILHOUETTE = 0.25


def sections(study: Study) -> list[Section]:
    return day_sections(study.days)


def day_sections(days: Days | None, with_decay: bool = True) -> list[Section]:
    """Each day's type and class and, with classes, the decay with distance on each one's typical day."""
    if days is None:
        return [Section("Days").leave_out("no day has a normalised value")]
    brightness = {"cd": days.cd} if np.isfinite(days.cd).any() else {"mean": days.mean}
    variances = {f"variance_{k + 1}": column for k, column in enumerate(days.variance.T)}
    classes, typical = class_section(days.dates, brightness, variances, days.hours)
    found = [_type_section(days), classes]
    pairs = {
        (name, f"level {k + 1}"): (days.pair_distance_m, r)
        for name, day in typical.items()
        for k, r in enumerate(days.pair_r[day])
        if (np.isfinite(r) & (days.pair_distance_m > 0)).any()
    }
    return (
        [*found, decay_section(pairs, "on the typical day of each class")] if pairs and with_decay else found
    )


def _type_section(days: Days) -> Section:
    section = Section(
        "Day type",
        "Cd is a day's irradiation over that of a clear sky, and Vd how much more its irradiance changes. "
        "Both are 1 on a clear day; days of broken cloud have a Vd far above 1 (Willemsen 2016).",
    )
    if days.hours.max() < _SHORTEST_H:
        return section.leave_out("no day has half an hour of data")
    known = np.flatnonzero(np.isfinite(days.cd + days.vd) & (days.vd > 0) & (days.hours >= _SHORTEST_H))
    if not len(known):
        return section.leave_out(
            "it needs solar sensors at a known place, with changing readings in daylight"
        )
    most = known[days.vd[known].argmax()]
    if len(known) == 1:
        section.find(
            f"On {days.dates[most]} the sky gave {percent(days.cd[most])} of a clear sky's light (Cd), and "
            f"changed {number(days.vd[most], 2)} times as much (Vd)."
        )
    else:
        section.find(
            f"Over {len(known):,} days, Cd is {spread(days.cd[known])} and Vd is {spread(days.vd[known])}. "
            f"The most variable day is {days.dates[most]}."
        )
    if partial := [days.dates[k] for k in known if days.hours[k] < _WHOLE_DAY_H]:
        section.find(
            f"There are under {_WHOLE_DAY_H} h of data on {some(partial)}. Vd of part of a day can't be "
            "compared with that of a whole one: near noon a clear sky hardly changes."
        )
    with section.figure("The arrowhead diagram, a dot a day. After Willemsen's Figure 5.", height=2.9) as (
        axes,
    ):
        axes.plot(days.cd[known], days.vd[known], "o", color=BLUE, ms=7 if len(known) < 30 else 4)
        axes.plot(1, 1, "*", color=INK, ms=10)
        notes = [(days.dates[k], days.cd[k], days.vd[k]) for k in (known if len(known) <= 6 else [most])]
        for text, cd, vd in [*notes, ("clear sky", 1, 1)]:
            axes.annotate(text, (cd, vd), xytext=(7, 0), textcoords="offset points", va="center", size=8)
        limits = {
            "xlim": (0, max(1.15, 1.1 * days.cd[known].max())),
            "ylim": (min(0.5, days.vd[known].min() / 2), 3 * max(days.vd[most], 3)),
        }
        axes.set(xlabel="Cd: dark to bright", ylabel="Vd: steady to variable", yscale="log", **limits)
    section.table(
        "day_types", "Days", {"date": days.dates, "hours": days.hours, "cd": days.cd, "vd": days.vd}
    )
    return section


def class_section(
    dates: Sequence[str], others: Mapping[str, Floats], variances: Mapping[str, Floats], hours: Floats | None
) -> tuple[Section, dict[str, int]]:
    """Classes from named features, and the row of each one's typical day.

    The first of ``others`` is the day's brightness. ``hours`` is how much data each day has.
    """
    section = Section(
        "Day classes",
        "Days fall into three classes of fluctuation by their brightness and wavelet variances. The classes "
        "are relative to these days (Perpiñán et al. 2013).",
    )
    columns = {**others, **variances}
    features = np.column_stack(list(columns.values()))
    used, kept = comparable_days(np.ones(len(dates)) if hours is None else hours, features)
    try:
        model = fit_day_classes(features[used][:, kept], range(kept[: len(others)].sum(), kept.sum()))
    except ValueError as error:
        return section.leave_out(str(error)), {}
    rows = np.flatnonzero(used)
    sizes = np.bincount(model.labels, minlength=len(CLASSES))
    section.find(
        f"Of {counted(len(rows), 'day')}, fluctuation is low on {sizes[0]}, medium on {sizes[1]} and high on "
        f"{sizes[2]}. The silhouette is {model.silhouette:.2f}, on a scale from 0 for arbitrary classes to 1 "
        f"for distinct ones{', so these mean little' * (model.silhouette < _WEAK_SILHOUETTE)}."
    )
    if not used.all():
        section.find(f"Left unclassed for lack of data: {counted((~used).sum(), 'day')}.")
    names = [name for name, keep in zip(columns, kept, strict=True) if keep]
    _draw_classes(section, model, names[0], columns[names[0]][used], features[used, len(others) :])
    section.table(
        "classes",
        "Classes",
        {
            "class": CLASSES,
            "days": sizes,
            "typical_day": [dates[row] for row in rows[model.typical]],
            "silhouette": [model.silhouettes[model.labels == k].mean() for k in range(len(CLASSES))],
        },
    )
    labels, silhouettes = np.full(len(dates), "", dtype=object), np.full(len(dates), np.nan)
    labels[rows], silhouettes[rows] = np.array(CLASSES)[model.labels], model.silhouettes
    section.table(
        "days",
        "Each day's class and features",
        {
            "date": dates,
            "class": labels,
            "silhouette": silhouettes,
            **({} if hours is None else {"hours": hours}),
            **columns,
        },
        False,
    )
    return section, dict(zip(CLASSES, rows[model.typical].tolist(), strict=True))


def _draw_classes(section: Section, model: DayModel, name: str, brightness: Floats, variance: Floats) -> None:
    positive = np.where(variance > 0, variance, np.nan)
    levels, total = np.arange(1, variance.shape[1] + 1), np.nansum(variance, axis=1)
    caption = "The classes; bold lines are their typical days. After Perpiñán's Figures 6 to 8."
    with section.figure(caption, 3, height=3.1) as (by_level, scatter, silhouette):
        start = 0
        for k, colour in enumerate(_CLASS_COLOURS):
            members = model.labels == k
            by_level.plot(
                levels, positive[members].T, color=colour, lw=0.5, alpha=min(0.5, 15 / members.sum())
            )
            by_level.plot(
                levels, positive[model.typical[k]], "o-", color=colour, lw=2.2, zorder=3, label=CLASSES[k]
            )
            scatter.plot(
                brightness[members],
                np.where(total > 0, total, np.nan)[members],
                "o",
                color=colour,
                ms=3.5,
                mew=0,
            )
            widths = np.sort(model.silhouettes[members])
            silhouette.stairs(
                widths, start + np.arange(len(widths) + 1), orientation="horizontal", fill=True, color=colour
            )
            start += len(widths)
        by_level.set(xlabel="Level", title="Wavelet variance", yscale="log", xticks=levels)
        by_level.legend()
        scatter.set(xlabel=label(name), title="Sum of the variances", yscale="log")
        silhouette.axvline(model.silhouette, color=GREY, ls="--", lw=1)
        silhouette.set(title="Silhouette", ylabel="Days")


def decay_section(pairs: Pairs, of: str) -> Section:
    """The exponential decay of wavelet correlation for each class and level."""
    section = Section(
        "Decay with distance by class",
        f"Wavelet correlation {of}, fitted as asymptote + amplitude · exp(−d / length) (Perpiñán et al. "
        "2013).",
    )
    fits = {key: fit_decay(*points) for key, points in pairs.items()}
    classes, levels = (list(dict.fromkeys(part)) for part in zip(*fits, strict=True))
    section.find(f"Resolved fits: {sum(fit.resolved for fit in fits.values())} of {len(fits)}.")
    for name in classes:
        if found := [
            f"{length(fit.length_m)} ({key[1]})"
            for key, fit in fits.items()
            if key[0] == name and fit.resolved
        ]:
            section.find(f"{name[:1].upper()}{name[1:]}: {', '.join(found)}.")
    colours = dict(zip(classes, _CLASS_COLOURS if len(classes) <= 3 else COLOURS, strict=False))
    drawn = [key for key in fits if key[0] in colours and (pairs[key][0] > 0).any()]
    panels = [
        DecayPanel(
            label(level),
            {c: pairs[c, j] for c, j in drawn if j == level},
            {c: fits[c, j] for c, j in drawn if j == level},
        )
        for level in list(dict.fromkeys(j for _, j in drawn))[:_MAX_PANELS]
    ]
    if panels:
        draw_decays(
            section,
            "Correlation against distance. After Perpiñán's Figure 4.",
            "Correlation",
            panels,
            colours,
        )
    lengths_m = {name: resolved_lengths([fits.get((name, level)) for level in levels]) for name in colours}
    if 1 < len(levels) <= _MAX_PANELS and np.isfinite(list(lengths_m.values())).sum() > 1:
        with section.figure("Resolved decay lengths. After Perpiñán's Figure 11.", height=2.8) as (axes,):
            for name, values in lengths_m.items():
                axes.plot(values, "o-", color=colours[name], label=label(name))
            axes.set_xticks(range(len(levels)), [label(level) for level in levels])
            axes.set(yscale="log", ylabel="Length (m)")
            axes.legend()
    tags: dict[str, Any] = dict(zip(("class", "level"), zip(*fits, strict=True), strict=True))
    section.table("class_decay", "The fits", tags | fit_table(list(fits.values())))
    return section
