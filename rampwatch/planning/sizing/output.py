"""A sizing study as sentences, tables and a plot."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rampwatch.config import SiteConfig
from rampwatch.connectors.csv_out import write_csv
from rampwatch.control.compliance import ramp_rule
from rampwatch.core.wording import with_prefix
from rampwatch.planning.sizing.candidates import is_instant
from rampwatch.planning.sizing.days import worst_first
from rampwatch.planning.sizing.study import Sizing
from rampwatch.planning.sizing.trials import Trial

if TYPE_CHECKING:
    from rich.table import Table

FORESIGHT = "perfect foresight"
DEFINITIONS = {
    "range": "the largest minus the smallest power over {:g} s, both ends included",
    "endpoint": "the difference between two powers {:g} s apart",
    "block_mean": "the difference between successive means over {:g} s",
}
SOURCES = {
    "sensors": [],
    "meter": ["The plant's power is the recorded meter's, less the recorded battery's."],
    "interpolated": ["The plant's power is interpolated between polled readings, and so is too smooth."],
}
_DIGITS = 4
NAMED_DAYS = 5
COLUMNS = (
    "capacity_wh", "capacity_rated_s", "power_w", "violations", "violation_share",
    "cycles", "peak_w", "curtailed_wh", "ramp_definition",
)  # fmt: skip


def _rated_s(config: SiteConfig, energy_wh: float) -> float:
    return energy_wh * 3600 / config.sensors.plant_rated_w


def describe_rule(config: SiteConfig) -> str:
    """The limit and its definition, in words."""
    control, rated_w, period_s = config.control, config.sensors.plant_rated_w, config.site.period_s
    up_w, down_w = control.rate_w_per_min("up", rated_w), control.rate_w_per_min("down", rated_w)
    limits = [
        f"{with_prefix(rate_w, 'W', _DIGITS)}/min ({100 * rate_w / rated_w:.3g} % of rated) {way}"
        for way, rate_w in ({"either way": up_w} if up_w == down_w else {"up": up_w, "down": down_w}).items()
        if rate_w < math.inf
    ]
    if control.limit_w_per_s:
        limits.append(f"{with_prefix(control.limit_w_per_s, 'W', _DIGITS)}/s")
    meaning = DEFINITIONS[control.ramp_definition].format(
        ramp_rule(control, rated_w, period_s).window * period_s
    )
    return f'Limit: {" and ".join(limits)}.\nRamp definition "{control.ramp_definition}": {meaning}.'


def _describe_loop(study: Sizing) -> str:
    config, course, battery = study.config, study.course, study.config.battery
    if is_instant(config, course):
        return "Loop: instant, which no real one is, so these sizes are a bound. See response_s and --poll-s."
    age_s = course.mean_age * config.site.period_s
    seen = "the meter" if config.meter else f"the sensors, {age_s:.1f} s old on average"
    late = f"{battery.response_s:g} s dead time, {battery.lag_s:g} s lag" if battery else "no delay"
    return f'Loop: closed on {seen}; {late}; command "{config.control.command}".'


def describe(study: Sizing) -> str:
    """What was asked, and how the plant does without storage."""
    config, battery, compliance = study.config, study.config.battery, study.config.compliance
    over = f" by over {100 * compliance.tolerance:g} %" * bool(compliance.tolerance)
    lines = [
        describe_rule(config),
        f"With no battery, {study.violations:,} of {study.scans:,} scans, {compliance.scan_s:g} s apart, "
        f"break the limit{over}; {study.allowed:,} are allowed to.",
        *SOURCES[study.course.source],
    ]
    if len(study.days) > 1 and (worst := worst_first(study.days)[:NAMED_DAYS]):
        named = ", ".join(f"{day.date} ({day.violations:,})" for day in worst)
        lines.append(f"The worst of the {len(study.days):,} days, by those scans: {named}.")
    if not study.controllers:
        return "\n".join([*lines, "This recording needs no battery."])
    if battery:
        lines.append(
            f"Battery: {100 * battery.efficiency:g} % round trip, charge {battery.soc_min:g} to "
            f"{battery.soc_max:g} from {battery.soc_initial:g}."
        )
    else:
        lines.append("Battery: lossless, starting half full.")
    return "\n".join([*lines, _describe_loop(study)])


def basis(study: Sizing) -> str:
    """What the sizes and the curves rest on, where that differs; else empty."""
    if not study.curve_days:
        return ""
    lines = [
        f"Each size given has passed one unbroken run over all {len(study.days):,} days. The curves in "
        f"sizing.png and trials.csv rest on the worst days alone: {_curve_dates(study)}."
    ]
    if added := sorted({day for sized in study.controllers for day in sized.added}):
        lines.append(f"A battery that those suggested failed most on: {', '.join(map(str, added))}.")
    return "\n".join(lines)


def _curve_dates(study: Sizing) -> str:
    return ", ".join(sorted(str(day.date) for day in study.curve_days))


def advice(study: Sizing) -> str:
    """What to try where no size lets the site's controller pass; else empty."""
    config, limiter = study.config, study.controllers[0]
    if limiter.smallest:
        return ""
    best = 1 - min(trial.violations for trial in limiter.by_energy) / study.curve_scans
    where = " on the worst days" * bool(study.curve_days)
    remedies = [
        *["a meter"] * (not config.meter),
        *["a grid target"] * (config.control.command != "grid_target"),
        *['ramp_definition = "endpoint", if the grid code allows it']
        * (config.control.ramp_definition == "range"),
        "[compliance] required_share",
    ]
    return (
        f"No size passes: at best {math.floor(best * 1e4) / 100:.2f} % of scans do{where}. What changes "
        f"within the loop's delay reaches the grid, whatever the size. "
        f"These would help: {'; '.join(remedies)}."
    )


def summary_table(study: Sizing) -> "Table":
    """The smallest battery of each controller, for the terminal."""
    from rich import box
    from rich.table import Table

    config = study.config
    table = Table(
        title="Smallest battery that passes",
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        padding=(0, 0, 0, 1),
    )
    table.add_column("Controller", no_wrap=True)
    for heading in (
        "Energy",
        "Rated s",
        "Power",
        "Cycles",
        *["Own fails"] * bool(config.battery),
    ):
        table.add_column(heading, justify="right", no_wrap=True)

    def size(energy_wh: float, power_w: float) -> list[str]:
        seconds = _rated_s(config, energy_wh)
        return [
            with_prefix(energy_wh, "Wh", _DIGITS),
            f"{seconds:,.{int(seconds < 100)}f}",
            with_prefix(power_w, "W", _DIGITS),
        ]

    for sized in study.controllers:
        cells = ["none", "", "", ""]
        if best := sized.smallest:
            cells = [*size(best.capacity_wh, min(best.power_w, best.peak_w)), f"{best.cycles:,.1f}"]
        table.add_row(
            sized.name, *cells, *([f"{sized.own.violations / study.scans:.2%}"] if sized.own else [])
        )
    table.add_row(FORESIGHT, *size(study.bound_wh, study.bound_w))
    return table


def _cells(study: Sizing, trial: Trial | None, scans: int | None = None) -> list[Any]:
    definition = study.config.control.ramp_definition
    if trial is None:
        return [*[None] * (len(COLUMNS) - 1), definition]
    return [
        trial.capacity_wh, _rated_s(study.config, trial.capacity_wh), trial.power_w, trial.violations,
        trial.violations / (scans or study.scans), trial.cycles, trial.peak_w, trial.curtailed_wh, definition,
    ]  # fmt: skip


def write_tables(study: Sizing, folder: Path) -> None:
    """Write sizing.csv, a row a controller, trials.csv, a row a run, and days.csv, a row a day."""
    rows = [["no battery", *_cells(study, Trial(0.0, 0.0, study.violations, math.nan, 0.0, 0.0))]]
    rows += [[sized.name, *_cells(study, sized.smallest)] for sized in study.controllers]
    if study.controllers:
        rows.append([FORESIGHT, *_cells(study, Trial(study.bound_wh, study.bound_w, 0, *[math.nan] * 3))])
    write_csv(folder / "sizing.csv", ["controller", *COLUMNS], rows)
    whole, curves = (len(study.days), study.scans), (len(study.curve_days or study.days), study.curve_scans)
    trials = (
        [sized.name, varied, *_cells(study, trial, scans), days]
        for sized in study.controllers
        for varied, group, (days, scans) in (
            ("energy", sized.by_energy, curves),
            ("power", sized.by_power, curves),
            ("own", [sized.own], whole),
        )
        for trial in group
        if trial
    )
    write_csv(folder / "trials.csv", ["controller", "varied", *COLUMNS, "days"], trials)
    days = (
        [
            str(day.date), day.scans, day.violations, day.violations / day.scans if day.scans else None,
            int(day in (study.curve_days or [day]) and bool(study.controllers)),
            "; ".join(sized.name for sized in study.controllers if day.date in sized.added),
        ]
        for day in sorted(study.days, key=lambda day: -day.violations)
    )  # fmt: skip
    header = ["date", "scans", "violations", "violation_share", "in_curves", "added_for"]
    write_csv(folder / "days.csv", header, days)


def plot(study: Sizing) -> bytes:
    """Violations against energy and against power, and cycles against energy, as a PNG image."""
    from rampwatch.planning.report import style

    config, rated_w = study.config, study.config.sensors.plant_rated_w
    with style.styled_figure(7.0) as figure:
        axes = figure.subplot_mosaic([["energy", "energy"], ["power", "cycles"]], height_ratios=[5, 4])
        energy, power, cycles = axes["energy"], axes["power"], axes["cycles"]
        for sized, colour, marker in zip(
            study.controllers, (*style.COLOURS, style.GREY), "os^vDPX", strict=False
        ):
            best = [sized.smallest] if sized.smallest else []
            on_curves = [] if study.curve_days else best
            trials = sorted(sized.by_energy + on_curves)
            seconds = [_rated_s(config, trial.capacity_wh) for trial in trials]
            look: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 3}
            label = f"{sized.name}: {_rated_s(config, best[0].capacity_wh):.4g} s" if best else sized.name
            energy.plot(seconds, [trial.violations for trial in trials], label=label, **look)
            cycles.plot(seconds, [trial.cycles or math.nan for trial in trials], **look)
            if study.curve_days and best:
                energy.axvline(_rated_s(config, best[0].capacity_wh), color=colour, linewidth=0.8)
            trials = sorted(sized.by_power + on_curves)
            power.plot([100 * t.power_w / rated_w for t in trials], [t.violations for t in trials], **look)
        bound_s = _rated_s(config, study.bound_wh)
        bare = sum(day.violations for day in study.curve_days or study.days)
        for panel, bound in ((energy, bound_s), (power, 100 * study.bound_w / rated_w)):
            if bound:
                panel.axvline(
                    bound, color=style.INK, linestyle="--", linewidth=1, label=f"{FORESIGHT}: {bound_s:.3g} s"
                )
            panel.axhline(bare, color=style.GREY, linestyle=":", label="no battery")
            if study.allowed and not study.curve_days:
                panel.axhline(study.allowed, color=style.GREY, linewidth=1, label="allowed")
            panel.set_yscale("symlog", linthresh=10, linscale=0.5)
            panel.yaxis.set_major_formatter("{x:,.0f}")
            panel.set(ylabel="Failing scans", ylim=(-1, max(2 * bare, 10)))
        along = "Energy, in seconds of rated power"
        energy.set(title="Violations by energy, with no power limit", xlabel=along, xscale="log")
        power.set(title="Violations by power, each at its smallest energy", xlabel="Power, % of rated")
        cycles.set(
            title="Cycles by energy",
            xlabel=along,
            ylabel="Full cycles on those days" if study.curve_days else "Full cycles in the recording",
            xscale="log",
            yscale="log",
        )
        figure.legend(*energy.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        title = f"{config.site.name}, rated {with_prefix(rated_w, 'W', _DIGITS)}. {describe_rule(config)}"
        if study.curve_days:
            title += (
                f"\nThe curves rest on the worst days alone: {_curve_dates(study)}."
                f"\nThe upright lines and the sizes in the legend hold for all {len(study.days):,} days."
            )
        figure.suptitle(title, x=0.01, ha="left", fontsize=10)
        return style.draw_png(figure)
