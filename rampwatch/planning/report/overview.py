"""The first section of a study: the record itself and its largest ramps."""

import numpy as np

from rampwatch.control.compliance import ramp_rule, violations
from rampwatch.control.feedback import plant_steps
from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text, si_prefix, with_prefix
from rampwatch.planning.report.drawing import label, plot_series, time_axis
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, ORANGE
from rampwatch.planning.report.wording import clock, counted, percent
from rampwatch.stream.alerts.engine import is_start

_DEFINITIONS = {
    "range": "the largest minus the smallest power within",
    "endpoint": "the difference between the ends of",
    "block_mean": "the difference between successive means over",
}


def sections(study: Study) -> list[Section]:
    section = Section(
        "Ramps",
        "The plant's power and its largest changes. A change is taken over the sensors present at both of "
        "its ends, so one that leaves or joins makes no ramp.",
    )
    if np.isnan(study.power_w).all():
        return [section.leave_out("no sensor that gives the plant's power has data")]
    _largest_ramps(section, study)
    _compliance(section, study)
    sensors = study.config.sensors
    if sensors.is_pyranometer.all():
        section.find(
            f"Pyranometers stand in for a plant of {with_prefix(sensors.plant_rated_w, 'W')} at 1,000 W/m²."
        )
    if (~np.isnan(study.power_w)).sum() > 1:
        _draw(section, study)
    return [section]


def violating_ticks(study: Study, storage_w: Floats | float = 0.0) -> int:
    """How many ticks break the site's ramp limit, with ``storage_w`` added to the sensors' power."""
    site, present = study.config.site, ~np.isnan(study.power_w)
    power_w = np.full(len(present), np.nan)
    power_w[present] = np.nancumsum(plant_steps(study.unit_power_w[present], 1))
    rule = ramp_rule(study.config.control, study.config.sensors.plant_rated_w, site.period_s)
    return int(violations(power_w + storage_w, rule, round(study.time_s[0] / site.period_s)).sum())


def _largest_ramps(section: Section, study: Study) -> None:
    site, rated_w = study.config.site, study.config.sensors.plant_rated_w
    lags = {1, *map(site.ticks, (10, 60, 600))} if site.period_s <= 60 else {1, 2, 6}
    current_w = np.where(np.isnan(study.raw), np.nan, study.unit_power_w)
    rows = []
    for lag in sorted({max(lag, study.stride) for lag in lags}):
        steps = plant_steps(current_w, lag)
        if not np.isnan(steps).all():
            rise, fall = np.nanargmax(steps), np.nanargmin(steps)
            rows.append(
                (lag * site.period_s, steps[rise], study.time_s[rise], steps[fall], study.time_s[fall])
            )
    if not rows:
        section.leave_out("no sensor has two readings in a row", "the largest ramps")
        return
    over_s, rise_w, rise_s, fall_w, fall_s = np.array(rows).T
    k = np.abs(over_s - 60).argmin()
    way, size_w, at_s = (
        ("rise", rise_w[k], rise_s[k]) if rise_w[k] > -fall_w[k] else ("fall", -fall_w[k], fall_s[k])
    )
    section.find(
        f"The largest ramp over {duration_text(over_s[k])} is a {way} of {with_prefix(size_w, 'W')}, "
        f"{percent(size_w / rated_w)} of the rating, ending at {clock(at_s, site.timezone)}."
        if size_w
        else "The plant's power never changes."
    )
    section.table(
        "ramps",
        "The largest ramps, in per cent of the rating",
        {
            "over_s": over_s,
            "rise_pct": np.where(rise_w > 0, 100 * rise_w / rated_w, np.nan),
            "rise_ends": np.where(rise_w > 0, [clock(time_s, site.timezone) for time_s in rise_s], ""),
            "fall_pct": np.where(fall_w < 0, -100 * fall_w / rated_w, np.nan),
            "fall_ends": np.where(fall_w < 0, [clock(time_s, site.timezone) for time_s in fall_s], ""),
        },
    )


def _compliance(section: Section, study: Study) -> None:
    control, rated_w = study.config.control, study.config.sensors.plant_rated_w
    if study.period_s > control.ramp_window_s:
        window = duration_text(control.ramp_window_s)
        section.leave_out(f"ticks are further apart than its window of {window}", "the ramp limit")
        return
    up, down = (control.rate_w_per_min(way, rated_w) / rated_w for way in ("up", "down"))
    limits = {"": up} if up == down else {" up": up, " down": down}
    limit = " and ".join(
        f"{percent(rate)} a minute{way}" for way, rate in limits.items() if np.isfinite(rate)
    )
    ticks, present = violating_ticks(study), np.count_nonzero(~np.isnan(study.power_w))
    how_long = (
        f"in {percent(ticks / present)} of the ticks ({ticks:,} of {present:,})" if ticks else "in no tick"
    )
    section.find(
        f"Without storage, a limit of {limit} is broken {how_long}. A ramp here is "
        f"{_DEFINITIONS[control.ramp_definition]} {control.ramp_window_s:g} s. This is an estimate from "
        "the sensors (basis: model)."
    )
    if (rows := study.results.get("control")) and len(metered := rows.select(rows["basis"] == "meter")):
        ticks = int(np.nansum(metered["violation"]))
        section.find(
            f"What the grid got breaks it in {percent(ticks / len(metered))} of the ticks that have a meter "
            f"reading ({ticks:,} of {len(metered):,}; basis: meter)."
        )
    if alerts := study.results.get("alert"):
        raised = np.count_nonzero((alerts["kind"] == "ramp") & is_start(alerts))
        if raised:
            section.find(f"The service would have raised {counted(raised, 'ramp alert')}.")


def _draw(section: Section, study: Study) -> None:
    prefix, size = si_prefix(study.config.sensors.plant_rated_w)
    alone = len(study.ids) == 1
    caption = (
        "The plant's power."
        if alone
        else "The plant's power, and one sensor against the fleet. After Anvari's Figure 10."
    )
    with section.figure(caption, rows=2 - alone, height=2.3, sharex=True) as panels:
        plot_series(panels[0], study.time_s, study.power_w / size, color=BLUE)
        panels[0].set_ylabel(f"Power ({prefix}W)")
        if not alone:
            one = study.x[:, study.reference]
            plot_series(
                panels[1], study.time_s, one, color=ORANGE, lw=0.6, label=label(study.ids[study.reference])
            )
            plot_series(panels[1], study.time_s, study.value, color=BLUE, label="fleet")
            panels[1].set_ylabel(study.quantity)
            panels[1].legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2)
        time_axis(panels[-1], study.config.site.timezone)
