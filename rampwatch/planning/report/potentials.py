"""The section on jumpy and diffusive behaviour against field size (Anvari et al. 2016, section 4)."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from rampwatch.core.arrays import Floats
from rampwatch.core.results import FLEET
from rampwatch.core.wording import duration_text, number
from rampwatch.estimators.fluctuation.memory import autocorrelation, correlation_time
from rampwatch.estimators.fluctuation.potential import (
    MIN_BARRIER,
    MIN_SAMPLES,
    Potential,
    effective_potential,
)
from rampwatch.estimators.spatial.field_size import NestedGroups, critical_group
from rampwatch.planning.report.drawing import label
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, INK, ORANGE, RED
from rampwatch.planning.report.wording import counted, length, percent

_HIGHEST_U = 5.0


def sections(study: Study) -> list[Section]:
    section = Section(
        "Jumpy or diffusive",
        "The effective potential, −ln of how often each value occurs, has a well for each state that the "
        "output dwells in. With two wells it jumps between them; with one it wanders. Larger fields lose the "
        "barrier between the wells (Anvari et al. 2016).",
    )
    sensors = study.config.sensors
    groups = NestedGroups.around(sensors.layout, study.reference)
    means = groups.means(study.x, sensors.weights)
    potential = effective_potential(means)
    if np.isnan(potential.wells[-1]) or not np.nanstd(means[:, -1]) > 1e-9:
        return [section.leave_out(f"it needs {MIN_SAMPLES} values that vary")]
    correlation = autocorrelation(means, len(means) // 2)
    memory_s = correlation_time(correlation, study.period_s)
    r_next = correlation[min(study.stride, len(correlation) - 1)]
    ends = {0: study.ids[study.reference]} | ({-1: FLEET} if len(sensors) > 1 else {})
    ends = {k: name for k, name in ends.items() if np.isfinite(potential.wells[k])}

    _find(section, study, groups, potential, ends, memory_s[-1])
    if remembered := [
        f"{duration_text(memory_s[k])} for {_named(k, name)}"
        for k, name in ends.items()
        if np.isfinite(memory_s[k])
    ]:
        section.find(
            f"The correlation time, after which a value is mostly forgotten, is {' and '.join(remembered)}."
        )
    _draw_ends(section, study, means, potential, r_next, ends)
    if len(groups.sensors) > 2:
        _draw_sizes(section, study, groups, potential, memory_s)
    else:
        section.leave_out("it needs three sensors", "the potential against field size")
    summary = {name: getattr(potential, name) for name in ("wells", "barrier", "tipping_point")}
    section.table(
        "field_size",
        f"Groups of neighbours about {study.ids[study.reference]}",
        {
            "sensors": groups.sensors,
            "size_m": groups.size_m,
            **summary,
            "correlation_time_s": memory_s,
            "r_next": r_next,
        },
    )
    points = potential.x.shape[1]
    curves = {"sensors": groups.sensors.repeat(points), "x": potential.x.ravel(), "u": potential.u.ravel()}
    section.table("potentials", "The potentials", curves, shown=False)
    return [section]


def _named(group: int, name: str) -> str:
    return "the fleet" if group else name


def _find(
    section: Section,
    study: Study,
    groups: NestedGroups,
    potential: Potential,
    ends: dict[int, str],
    memory_s: float,
) -> None:
    state, critical = critical_group(potential.wells)
    if state == "jumpy" and memory_s > study.config.estimators.window_s:
        section.find(
            f"The {'fleet' if len(study.ids) > 1 else 'output'} has more than one well, but remembers its "
            f"state for {duration_text(memory_s)}: these are spells of weather more than jumps. Study one "
            "with --from and --to."
        )
    elif critical is not None:
        size_m = groups.size_m[critical]
        across = f", about {length(size_m)} across" if size_m > 0 else ""
        section.find(
            f"Small groups are jumpy and the fleet is not: the barrier goes at {groups.sensors[critical]} "
            f"sensors{across}."
        )
        if potential.barrier[critical - 1] > 2 * MIN_BARRIER:
            section.findings[-1] += (
                f" It is still {number(potential.barrier[critical - 1], 2)} in the group before, so a longer "
                "record may show it in larger ones too."
            )
    elif len(study.ids) == 1:
        section.find(f"The output is {state}: its potential has {counted(potential.wells[0], 'well')}.")
    elif state == "jumpy":
        section.find(
            "Even the whole fleet is jumpy: the field is too small to lose the barrier in this weather."
        )
    else:
        section.find(
            "The output is diffusive: no group of sensors has a second well that stands out from noise."
        )
    for k, name in ends.items():
        if potential.wells[k] > 1:
            places = " and ".join(number(x, 2) for x in potential.x[k, potential.is_well[k]])
            section.find(
                f"The wells of {_named(k, name)} are at {places}, with the tipping point at "
                f"{number(potential.tipping_point[k], 2)} and a barrier of {number(potential.barrier[k], 2)}."
            )
        elif potential.is_well[k].any():
            section.find(
                f"The well of {_named(k, name)} is at {number(potential.x[k, potential.is_well[k]][0], 2)}."
            )
    if len(study.ids) > 1:
        wells = effective_potential(study.x, held=study.held).wells
        section.find(
            f"Sensors with more than one well: {np.sum(wells > 1):,} of {np.isfinite(wells).sum():,}."
        )
    if (windows := study.results.get("critical_size")) and len(windows) >= 10:
        some, whole = np.mean(windows["state"] != "diffusive"), np.mean(windows["state"] == "jumpy")
        groups_too = f", and a smaller group in {percent(some - whole)} more" * bool(some > whole)
        section.find(
            f"Within the live window of {duration_text(study.config.estimators.window_s)}, the plant was "
            f"jumpy in {percent(whole)} of the reports{groups_too}."
        )


def _draw_ends(
    section: Section, study: Study, means: Floats, potential: Potential, r_next: Floats, ends: dict[int, str]
) -> None:
    step = duration_text(study.stride * study.period_s)
    caption = (
        f"The potential with its wells (dots), and each value against the one {step} later; points far from "
        "the diagonal are jumps. After Anvari's Figures 10 and 13."
    )
    edges = np.linspace(np.nanmin(potential.x), np.nanmax(potential.x), 40 if len(means) < 2000 else 100)
    # A missing value falls outside every bin.
    filled = np.nan_to_num(means, nan=edges[0] - 1)
    counts = {
        k: np.histogram2d(filled[: -study.stride, k], filled[study.stride :, k], edges)[0] for k in ends
    }
    counts = {k: count for k, count in counts.items() if count.any()}
    if not counts:
        section.leave_out("no two ticks in a row have data", "each value against the next")
    with section.figure(caption, 1 + len(counts), height=3.2) as (first, *others):
        for k, name in ends.items():
            u, wells, colour = (
                potential.u[k] - potential.u[k].min(),
                potential.is_well[k],
                BLUE if k else ORANGE,
            )
            first.plot(potential.x[k], u, color=colour, label=label(name))
            first.plot(potential.x[k, wells], u[wells], "o", color=colour, ms=6)
        first.set(xlabel=study.quantity, title="Effective potential", ylim=(-0.2, _HIGHEST_U + 1))
        first.legend(loc="upper center")
        for axes, (k, count) in zip(others, counts.items(), strict=True):
            norm = LogNorm(1, max(10, *(c.max() for c in counts.values())))
            mesh = axes.pcolormesh(edges, edges, np.where(count > 0, count, np.nan).T, norm=norm)
            r = f", r = {r_next[k]:.4f}" if np.isfinite(r_next[k]) else ""
            axes.set(xlabel="Now", ylabel=f"{step} later", title=f"{label(ends[k])}{r}")
        if others:
            first.figure.colorbar(mesh, ax=others[-1], label="Ticks", format="%g")


def _draw_sizes(
    section: Section, study: Study, groups: NestedGroups, potential: Potential, memory_s: Floats
) -> None:
    known = np.isfinite(potential.wells)
    along = np.linspace(np.nanmin(potential.x), np.nanmax(potential.x), 200)
    surface = np.full((len(known), len(along)), np.nan)
    for k in np.flatnonzero(known):
        surface[k] = np.interp(along, potential.x[k], potential.u[k] - potential.u[k].min(), np.nan, np.nan)
    place = np.arange(len(known))
    caption = (
        "The potential, its barrier and the correlation time as neighbours join. After Anvari's Figure 12."
    )
    with section.figure(caption, 3, height=3.5, sharey=True, width_ratios=[2.3, 1, 1]) as (
        field,
        barrier,
        memory,
    ):
        mesh = field.pcolormesh(along, place, surface, vmin=0, vmax=_HIGHEST_U, cmap="YlGnBu_r")
        field.figure.colorbar(mesh, ax=field, pad=0.01, extend="max")
        field.plot(
            potential.x[potential.is_well],
            np.nonzero(potential.is_well)[0],
            "o",
            color="white",
            mec=INK,
            mew=0.5,
            label="well",
        )
        field.plot(potential.tipping_point, place, "x", color=RED, ms=5, label="tipping point")
        field.set(
            xlabel=study.quantity, title="Potential (o wells, × tipping point)", ylabel="Sensors (field size)"
        )
        field.set_yticks(
            place, [_size_text(*group) for group in zip(groups.sensors, groups.size_m, strict=True)]
        )
        field.grid(False)
        barrier.barh(place, np.nan_to_num(potential.barrier), color=RED, height=0.6)
        if np.isnan(potential.barrier).all():
            barrier.text(0.5, 0.5, "none", ha="center", transform=barrier.transAxes)
        barrier.set(title="Barrier", xlim=(0, max(1, barrier.get_xlim()[1])))
        unit, unit_s = ("h", 3600) if (memory_s > 7200).any() else ("s", 1)
        memory.plot(memory_s / unit_s, place, "o-", color=BLUE)
        memory.set(title=f"Correlation time ({unit})", xlim=(0, 1.05 * max(memory.get_xlim()[1], 1)))


def _size_text(sensors: Any, size_m: float) -> str:
    return f"{sensors} ({length(size_m)})" if size_m > 0 else str(sensors)
