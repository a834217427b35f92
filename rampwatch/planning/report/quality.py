"""The section on data quality: what is missing, dropped or suspect."""

import numpy as np
from matplotlib.dates import date2num

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text, number
from rampwatch.planning.report.drawing import as_dates, label, time_axis
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.wording import clock, counted, percent, some
from rampwatch.stream.grid.reasons import dropped_lines

_COLUMNS = ("readings", "usual_step_s", "longest_gap_s", "repeats_pct", "lowest", "mean", "highest")
_MAP_SIZE = (600, 250)


def sections(study: Study) -> list[Section]:
    section = Section(
        "Data quality",
        "The readings passed the same guards as live ones. What they dropped, and what was never there, is "
        "missing from every figure.",
    )
    present = ~np.isnan(study.raw)
    seen = np.flatnonzero(present.any(axis=1))
    each = np.array([_describe(study, i) for i in range(len(study.ids))]).T
    columns = dict(zip(_COLUMNS, each, strict=True))
    coverage = present.sum(axis=0) / max(len(seen), 1)
    dropped = {reason: n for reason, n in study.counts.items() if n and reason != "accepted"}
    section.find(
        f"In the {counted(len(seen), 'tick')} with data, {percent(coverage.mean())} of the values are there, "
        f"and {counted(sum(dropped.values()), 'reading') if dropped else 'no reading'} had to be dropped."
    )
    for line in dropped_lines(study.counts):
        section.find(line)
    _find_gaps(section, study, seen, columns)
    _find_suspects(section, study, columns)
    if present.mean(axis=0).min() < 0.999 and len(present) > 1:
        _draw(section, study)
    section.table(
        "sensors",
        "Each sensor's ticks and normalised values",
        {"sensor": study.ids, "present_pct": 100 * coverage, **columns},
    )
    return [section]


def _describe(study: Study, sensor: int) -> tuple[float, ...]:
    read = ~np.isnan(study.raw[:, sensor])
    rows = np.flatnonzero(read if study.held is None else read & ~study.held[:, sensor])
    steps_s, raw = np.diff(study.time_s[rows]).round(6), study.raw[rows, sensor]
    x = study.x[rows, sensor]
    x = x[~np.isnan(x)]
    # Zeros repeat all night.
    running = raw[1:] != 0
    return (
        len(rows),
        *((np.median(steps_s), steps_s.max() - study.period_s) if len(steps_s) else (np.nan, np.nan)),
        100 * np.mean(np.diff(raw)[running] == 0) if running.sum() >= 30 else np.nan,
        *((x.min(), x.mean(), x.max()) if len(x) else (np.nan,) * 3),
    )


def _find_gaps(section: Section, study: Study, seen: np.ndarray, columns: dict[str, Floats]) -> None:
    site, ids = study.config.site, np.array(study.ids)
    if study.ticks_beyond:
        section.find(
            f"The record is too long to hold. The figures end at {clock(study.time_s[-1], site.timezone)}, "
            f"and only the day classes cover the {duration_text(study.ticks_beyond * site.period_s)} after "
            "that; study those with --from."
        )
    if len(absent := ids[columns["readings"] == 0].tolist()):
        section.find(f"No data from {counted(len(absent), 'sensor')}: {some(absent)}.")
    usual_s, is_held = columns["usual_step_s"], study.resolution.stride[:-1] > 1
    if is_held.any():
        section.find(
            f"Readings of {some(ids[is_held].tolist())} come about every "
            f"{duration_text(np.median(study.resolution.interval_s[:-1][is_held]))}, and each counts until "
            "the next is due. Faster changes can't be seen, and are left out."
        )
    if (is_sparse := ~is_held & (usual_s > max(1.5 * site.period_s, site.stale_s))).any():
        step_s = np.median(usual_s[is_sparse])
        section.find(
            f"Readings of {some(ids[is_sparse].tolist())} come about every {duration_text(step_s)}, which is "
            f"longer than stale_s, so each counts for one tick only. Set period_s = {step_s:g}, a longer "
            "stale_s or, for devices that report only changes, on_change in their feed."
        )
    steps_s = np.diff(study.time_s[seen])
    if len(steps_s) and len(gaps := np.flatnonzero(steps_s > 1.5 * np.median(steps_s))):
        longest = steps_s.argmax()
        section.find(
            f"The record has {counted(len(gaps), 'gap')} in all sensors at once; "
            f"{'the longest' if len(gaps) > 1 else 'it'} lasts "
            f"{duration_text(steps_s[longest] - site.period_s)} from "
            f"{clock(study.time_s[seen[longest]], site.timezone)}."
        )
    if dark := np.count_nonzero(np.isnan(study.value[seen])):
        advice = ' If that is wrong, check the time zone and the place, or set normalise = "rated".'
        section.find(
            f"In {percent(dark / len(seen))} of the ticks the sun is too low for a clear-sky index, and the "
            f"statistics leave them out.{advice * bool(dark > 0.7 * len(seen))}"
        )


def _find_suspects(section: Section, study: Study, columns: dict[str, Floats]) -> None:
    ids = np.array(study.ids)
    if (columns["repeats_pct"] > 10).any() and (repeats := np.nanmedian(columns["repeats_pct"]) / 100) > 0.1:
        section.find(
            f"For the typical sensor, {percent(repeats)} of the values repeat the one before. Where that "
            "comes from a slow or coarse meter, it raises the flatness at the shortest lag."
        )
    alerts = study.results.get("alert")
    if alerts and len(stuck := alerts.select((alerts["kind"] == "stuck") & (alerts["state"] == "firing"))):
        section.find(f"The service flagged as stuck: {some(list(dict.fromkeys(stuck['sensor'])))}.")
    if len(below := ids[columns["lowest"] < -0.001].tolist()):
        section.find(
            f"Values go below zero, down to {number(np.nanmin(columns['lowest']), 2)}, for {some(below)}."
        )
    if study.quantity == "Clear-sky index" and (columns["highest"] > 1.2).any():
        highest = np.nanmax(columns["highest"])
        cause = (
            "Such values are kept: cloud edges cause them, and so does the clear-sky model at low sun."
            if highest <= 2
            else "That is more than cloud edges usually add: check the time zone, the tilts and the ratings."
        )
        section.find(f"The highest clear-sky index is {number(highest)}. {cause}")


def _draw(section: Section, study: Study) -> None:
    time_s, present = study.time_s, ~np.isnan(study.raw)
    steps, bands = min(len(time_s), _MAP_SIZE[0]), min(len(study.ids), _MAP_SIZE[1])
    # Placed by time and not by row, since long gaps have fewer rows than ticks.
    span_s = time_s[-1] - time_s[0] + study.period_s
    column = ((time_s - time_s[0] + study.period_s / 2) / span_s * steps).astype(np.int64)
    starts = np.flatnonzero(np.diff(column, prepend=-1))
    share = np.zeros((steps, len(study.ids)))
    share[column[starts]] = (
        np.add.reduceat(present, starts, dtype=float) / np.diff(starts, append=len(time_s))[:, None]
    )
    worst = np.minimum.reduceat(share, np.arange(bands) * len(study.ids) // bands, axis=1)
    with section.figure("Where values are missing.", height=min(3.6, 1.3 + 0.1 * bands)) as (axes,):
        start, end = date2num(as_dates(np.array([time_s[0], time_s[0] + span_s])))
        extent = (start, end, len(study.ids) + 0.5, 0.5)
        image = axes.imshow(
            100 * (1 - worst.T),
            "Oranges",
            aspect="auto",
            interpolation="nearest",
            extent=extent,
            vmin=0,
            vmax=100,
        )
        axes.figure.colorbar(image, label="Missing (%)", pad=0.01)
        axes.grid(False)
        if bands <= 25:
            axes.set_yticks(np.arange(bands) + 1, [label(name) for name in study.ids], size=7)
        else:
            axes.set_ylabel("Sensor, as listed")
        time_axis(axes, study.config.site.timezone)
