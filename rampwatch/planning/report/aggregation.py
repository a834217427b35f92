"""Früh's sections of a study: the output's profile, and how it changes as sites join."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import betainc

from rampwatch.core.arrays import Floats, Ints
from rampwatch.estimators.resource.beta import fit_beta
from rampwatch.estimators.resource.wind_aggregation import (
    REPEATS,
    aggregation_curves,
    group_sizes,
    neighbour_orders,
    random_orders,
    saturation_onset,
)
from rampwatch.estimators.resource.wind_load import duration_curve
from rampwatch.planning.fleet import Fleet
from rampwatch.planning.report.coherence import coherence_section, in_steps
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED
from rampwatch.planning.report.wording import percent

MAX_ROWS = 20_000
MAX_VALUES = 4_000_000
MIN_ROWS = 30
TIME_SHARES = np.linspace(0, 1, 201)
_COLOURS = {
    "single site": GREY,
    "copula": GREEN,
    "mixture": ORANGE,
    "from the south": RED,
    "from the centre": PURPLE,
}


def sections(study: Study) -> list[Section]:
    """The output's profile, aggregation, and coherence by time scale."""
    fleet = Fleet.of_study(study)
    return [
        duration_section(fleet),
        aggregation_section(fleet),
        coherence_section(in_steps(Fleet.of_study(study, study.x), study.stride), "normalised output"),
    ]


def duration_section(
    fleet: Fleet, name: str = "measured", others: Mapping[str, Fleet] | None = None
) -> Section:
    """The distribution of the joint output beside a single site's, and beside that of ``others``."""
    section = Section(
        "Output profile",
        "How often the joint output stands at each level, with the beta distribution fitted to it, after "
        "Früh (2015). Small parameters mean much time at the extremes; large ones, a steady output.",
    )
    if len(fleet) == 0 or (~np.isnan(fleet.total)).sum() < MIN_ROWS:
        return section.leave_out(f"it needs {MIN_ROWS} readings from half of the fleet at once")
    joint = {name: fleet.total} | {label: other.total for label, other in (others or {}).items()}
    alone = {"single site": _thinned(fleet.output).ravel()} if len(fleet) > 1 else {}
    series = {label: values[~np.isnan(values)] for label, values in (joint | alone).items()}
    beta = np.array([fit_beta(values) for values in series.values()])
    firm = np.array([duration_curve(values, [0.5, 0.9, 0.99]) for values in series.values()])
    versus = f", against {percent(firm[-1, 1])} for a single site" if alone else ""
    section.find(
        f"The joint output ({name}) averages {percent(series[name].mean())} of the rating, and exceeds "
        f"{percent(firm[0, 1])} nine tenths of the time{versus}."
    )
    if np.isnan(beta[0, 0]):
        section.leave_out("the output doesn't vary between 0 and the rating", "the beta fit")
    else:
        section.find(f"Its beta parameters are β1 = {beta[0, 0]:.3g} and β2 = {beta[0, 1]:.3g}.")
        if (misfit := _misfit(series[name], beta[0])) > 0.1:
            section.find(f"The fit is poor: it is out by up to {percent(misfit)} of the time.")
        if (over := float(np.mean(series[name] > 1))) > 0.01:
            section.find(
                f"It is above the rating {percent(over)} of the time, which the fit takes as at the rating."
            )
    curves = {label: duration_curve(values, TIME_SHARES) for label, values in series.items()}
    _draw_profile(section, series, curves, beta[0])
    section.table(
        "profile",
        "Output as a share of the rating",
        {
            "output": list(series),
            "mean": [float(values.mean()) for values in series.values()],
            "std": [float(values.std()) for values in series.values()],
            "beta1": beta[:, 0],
            "beta2": beta[:, 1],
            **{f"exceeded_{share}_pct": firm[:, k] for k, share in enumerate((50, 90, 99))},
        },
    )
    columns = {label.replace(" ", "_"): curve for label, curve in curves.items()}
    section.table("duration", "Duration curves", {"time_share": TIME_SHARES.round(3), **columns}, shown=False)
    return section


def _misfit(values: Floats, beta: Floats) -> float:
    """The largest error in the share of time spent under a level."""
    levels = np.linspace(0.025, 0.975, 39)
    return float(
        np.abs(np.searchsorted(np.sort(values), levels) / len(values) - betainc(*beta, levels)).max()
    )


def _draw_profile(
    section: Section, series: Mapping[str, Floats], curves: Mapping[str, Floats], beta: Floats
) -> None:
    edges = np.linspace(0, 1, 41)
    caption = "Distribution and duration curve of the output. After Früh's Figures 1 and 6."
    with section.figure(caption, columns=2) as (left, right):
        for k, (label, values) in enumerate(series.items()):
            colour = _COLOURS.get(label, BLUE)
            density = np.histogram(np.clip(values, 0, 1), edges, density=True)[0]
            left.stairs(
                density, 100 * edges, color=colour, fill=k == 0, alpha=0.45 if k == 0 else 1, label=label
            )
            right.plot(100 * TIME_SHARES, 100 * curves[label], color=colour, label=label)
        if np.isfinite(beta).all():
            fitted = np.diff(betainc(*beta, edges)) / np.diff(edges)
            left.plot(50 * (edges[1:] + edges[:-1]), fitted, color=RED, label="beta fit")
        left.set(xlabel="Output (% of rating)", ylabel="Density", xlim=(0, 100))
        right.set(xlabel="Time exceeded (%)", ylabel="Output (% of rating)", xlim=(0, 100))
        left.legend()
        right.legend()


def aggregation_section(
    fleet: Fleet, name: str = "measured", others: Mapping[str, Fleet] | None = None, seed: int = 0
) -> Section:
    """The beta parameters against the number of sites, beside those of ``others`` of the same size."""
    section = Section(
        "Aggregation",
        f"The beta parameters of the joint output as sites join: in {REPEATS} random orders, and neighbour "
        "by neighbour. Where the curves level off, more sites in the same area no longer steady it "
        "(Früh 2015).",
    )
    if len(fleet) < 3:
        return section.leave_out("it needs three sites with data")
    output, sizes = _thinned(fleet.output), group_sizes(len(fleet))
    orders = random_orders(len(fleet), np.random.default_rng(seed))
    random = aggregation_curves(output, orders, sizes, fleet.weights) if len(output) >= MIN_ROWS else None
    if random is None or np.isnan(random).all(axis=0).any():
        return section.leave_out(f"it needs {MIN_ROWS} readings that vary between 0 and the rating")
    low, median, high = np.nanquantile(random, [0, 0.5, 1], axis=0)
    lines = {}
    if fleet.placed.all() and np.ptp(fleet.layout.east_m) + np.ptp(fleet.layout.north_m) > 0:
        for start, order in neighbour_orders(fleet.layout).items():
            lines[f"from the {start}"] = aggregation_curves(output, [order], sizes, fleet.weights)[0]
    else:
        section.leave_out("it needs every site's position", "aggregation by neighbours")
    for label, other in (others or {}).items():
        curves = aggregation_curves(_thinned(other.output), orders, sizes, other.weights)
        lines[label] = np.median(curves, axis=0)

    onset = saturation_onset(sizes, median)
    section.find(
        f"From one site to all {len(fleet)} ({name}), β1 goes from {median[0, 0]:.3g} to {median[-1, 0]:.3g} "
        f"and β2 from {median[0, 1]:.3g} to {median[-1, 1]:.3g}. "
        + (
            f"Both reach 90% of that with {onset:.0f} sites taken at random."
            if onset > 1
            else "More sites hardly steady the level of output."
        )
    )
    starts = [
        f"{saturation_onset(sizes, c):.0f} {start}" for start, c in lines.items() if start.startswith("from")
    ]
    if starts and onset > 1:
        section.find("Neighbour by neighbour it takes {}, {} and {}.".format(*starts))
    _draw_curves(section, name, sizes, low, median, high, lines)
    columns: dict[str, Any] = {"sites": sizes}
    for label, curve in ({"random": median, "random low": low, "random high": high} | lines).items():
        key = label.replace(" the", "").replace(" ", "_")
        columns |= {f"beta1_{key}": curve[:, 0], f"beta2_{key}": curve[:, 1]}
    section.table("aggregation", "Beta parameters by number of sites", columns, shown=False)
    return section


def _draw_curves(
    section: Section,
    name: str,
    sizes: Ints,
    low: Floats,
    median: Floats,
    high: Floats,
    lines: Mapping[str, Floats],
) -> None:
    caption = (
        "Beta parameters as sites join, at random unless a start is named. After Früh's Figures 7 and 11."
    )
    with section.figure(caption, columns=2) as panels:
        for k, axes in enumerate(panels):
            axes.fill_between(sizes, low[:, k], high[:, k], color=PALE, label=f"{name}, range")
            axes.plot(sizes, median[:, k], color=INK, linewidth=2, label=f"{name}, median")
            for label, curve in lines.items():
                style = "-" if label.startswith("from") else "--"
                axes.plot(
                    sizes, curve[:, k], style, color=_COLOURS.get(label, BLUE), linewidth=1.2, label=label
                )
            axes.set(xlabel="Sites", title=f"β{k + 1}", xscale="log" if sizes[-1] > 100 else "linear")
            if sizes[-1] <= 100:
                axes.locator_params(axis="x", integer=True)
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")


def _thinned(output: Floats) -> Floats:
    """Rows with data, picked and not averaged, since averaging would narrow the distribution."""
    rows = np.flatnonzero(~np.isnan(output).all(axis=1))
    most = min(MAX_ROWS, MAX_VALUES // output.shape[1])
    if len(rows) > most:
        rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
    return output[rows]
