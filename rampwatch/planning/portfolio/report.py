"""The sections of a consortium's study."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rampwatch.estimators.resource.beta import fit_beta
from rampwatch.estimators.resource.wind import Weibull, fit_weibull
from rampwatch.estimators.resource.wind_aggregation import (
    aggregation_curves,
    correlation_matrix,
    saturation_onset,
    saturation_ratio,
)
from rampwatch.planning.fleet import Fleet
from rampwatch.planning.portfolio.study import MODELS, Consortium
from rampwatch.planning.report.aggregation import aggregation_section, duration_section
from rampwatch.planning.report.coherence import coherence_section
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.sharing import sharing_section
from rampwatch.planning.report.style import BLUE, GREY, INK, RED, shades

SWEEP_SITES = 100
SWEEP = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_MODEL_TITLE = "Wind and model"


def modelled_sections(consortium: Consortium, model: str, seed: int = 0) -> list[Section]:
    """The profile by ``model``, with the other of MODELS beside it."""
    fleets, about = _draw_models(consortium, seed)
    fleet = fleets.pop(model)
    return [duration_section(fleet, model, fleets), aggregation_section(fleet, model, fleets, seed), about]


def measured_sections(
    fleet: Fleet, consortium: Consortium | str, speeds: Fleet | None, cap: float | None = None, seed: int = 0
) -> list[Section]:
    """The measured profile, with the models beside it unless ``consortium`` says why there are none."""
    fleets: dict[str, Fleet]
    if isinstance(consortium, str):
        fleets, about = {}, Section(_MODEL_TITLE).leave_out(consortium)
    else:
        fleets, about = _draw_models(consortium, seed)
        if speeds is None:
            about.find(
                "No speeds were measured: each site's wind is the one that gives its measured mean output."
            )
        else:
            _draw_speeds(about, speeds)
    return [
        duration_section(fleet, "measured", fleets),
        aggregation_section(fleet, "measured", fleets, seed),
        coherence_section(fleet, "output") if speeds is None else coherence_section(speeds, "wind speed"),
        sharing_section(fleet, cap),
        about,
    ]


def _draw_models(consortium: Consortium, seed: int) -> tuple[dict[str, Fleet], Section]:
    section = Section(
        _MODEL_TITLE,
        "Two years of hourly Weibull speeds, through a power curve. Früh's mixture blends a common wind into "
        "each site's own, which narrows the distribution; the copula keeps distribution and correlation.",
    )
    winds, curve, r = consortium.winds, consortium.curve, consortium.median_correlation
    correlated = f", and a median correlation of {r:.3f}" if len(winds) > 1 else ""
    section.find(
        f"At hub height the sites average c = {np.mean([w.scale_ms for w in winds]):.2f} m/s and k = "
        f"{np.mean([w.shape for w in winds]):.2f}, a mean wind of "
        f"{np.mean([w.mean_ms for w in winds]):.2f} m/s{correlated}."
    )
    section.find(
        f"Output rises with speed to the power {curve.exponent:g} from {curve.cut_in_ms:g} to "
        f"{curve.rated_ms:g} m/s, and stops above {curve.cut_out_ms:g} m/s."
    )
    fleets, rows = {}, []
    for model in MODELS:
        speeds = consortium.speeds(model, seed)
        fleets[model] = fleet = consortium.fleet(speeds)
        sample = slice(None, None, -(-len(winds) // 100))
        drawn = replace(
            consortium, correlation=correlation_matrix(speeds[:, sample]), ids=consortium.ids[sample]
        )
        alone = np.median([fit_beta(column) for column in fleet.output.T[sample]], axis=0)
        ratio = np.array(fit_beta(fleet.total)) / alone
        rows.append((model, speeds.mean(), speeds.std(axis=0).mean(), drawn.median_correlation, *ratio))
    header = ("model", "mean_ms", "std_ms", "correlation", "beta1_ratio", "beta2_ratio")
    section.table(
        "models",
        "What each model drew; ratios are the joint output's over one site's",
        dict(zip(header, zip(*rows, strict=True), strict=True)),
    )
    if len(winds) > 1 and np.isfinite([row[4:] for row in rows]).all():
        section.find(
            f"Früh's law (eq. 6) puts the saturated beta parameters at {saturation_ratio(max(r, 0)):.3g} "
            f"times a single site's. These {len(winds)} sites reach "
            + ", and ".join(f"{row[4]:.3g} and {row[5]:.3g} by the {row[0]}" for row in rows)
            + "."
        )
    if len(set(winds)) > 1:
        by_site = {name: [getattr(wind, name) for wind in winds] for name in ("scale_ms", "shape", "mean_ms")}
        section.table("weibull", "Wind at hub height", {"site": consortium.ids, **by_site}, shown=False)
    return fleets, section


def _draw_speeds(section: Section, speeds: Fleet) -> None:
    known = speeds.output[~np.isnan(speeds.output)]
    wind = fit_weibull(known)
    edges = np.linspace(0, np.quantile(known, 0.999), 31)
    with section.figure("Speeds at hub height, all sites together. After Früh's Figure 3.", height=2.8) as (
        axes,
    ):
        axes.stairs(
            np.histogram(known, edges, density=True)[0],
            edges,
            fill=True,
            color=BLUE,
            alpha=0.45,
            label="measured",
        )
        smooth = np.linspace(edges[1] / 4, edges[-1], 200)
        axes.plot(
            smooth,
            wind.density(smooth),
            color=RED,
            label=f"Weibull, c = {wind.scale_ms:.2f} m/s, k = {wind.shape:.2f}",
        )
        axes.set(xlabel="Wind speed (m/s)", ylabel="Density")
        axes.legend()


def saturation_section(consortium: Consortium | str, model: str, seed: int = 0) -> Section:
    """How soon and how high the parameters level off at each correlation, for sites with the mean wind."""
    section = Section(
        "Saturation against correlation",
        f"Up to {SWEEP_SITES} equal sites by the {model}. The onset is where both beta parameters reach "
        "90% of their last value; the ratio is that value over a single site's, beside Früh's law (eq. 6).",
    )
    if isinstance(consortium, str):
        return section.leave_out(consortium)
    winds = consortium.winds
    wind = Weibull(float(np.mean([w.scale_ms for w in winds])), float(np.mean([w.shape for w in winds])))
    sizes = np.arange(1, SWEEP_SITES + 1)
    curves = {}
    for r in SWEEP:
        speeds = Consortium.of(dict.fromkeys(map(str, sizes), wind), correlation=r).speeds(model, seed)
        curves[r] = aggregation_curves(consortium.curve(speeds), [sizes - 1], sizes)[0]
    ratios = np.array([curve[-1] / curve[0] for curve in curves.values()])
    if np.isnan(ratios).any():
        return section.leave_out("this wind gives too little output to fit")
    onsets = {r: saturation_onset(sizes, curve) for r, curve in curves.items()}
    section.find(
        f"The gain from more sites is nine tenths used up with {onsets[0.1]:.0f} sites at a correlation of "
        f"0.1, {onsets[0.5]:.0f} at 0.5 and {onsets[0.9]:.0f} at 0.9."
    )
    _draw_sweep(section, curves, list(onsets.values()), ratios)
    section.table(
        "saturation",
        "Saturation",
        {
            "correlation": SWEEP,
            "onset_sites": list(onsets.values()),
            "beta1_ratio": ratios[:, 0],
            "beta2_ratio": ratios[:, 1],
            "law": [saturation_ratio(r) for r in SWEEP],
        },
    )
    return section


def _draw_sweep(
    section: Section, curves: Mapping[float, np.ndarray], onsets: list[float], ratios: np.ndarray
) -> None:
    with section.figure("Saturation against correlation. After Früh's Figures 9 and 10.", columns=3) as (
        left,
        middle,
        right,
    ):
        for (r, curve), colour in zip(curves.items(), shades(len(curves)), strict=True):
            left.semilogy(
                np.arange(1, len(curve) + 1),
                curve[:, 0],
                color=colour,
                label=f"r = {r:g}" if r in (0, 0.5, 0.95) else None,
            )
        left.set(title="β1", xlabel="Sites")
        left.legend()
        middle.plot(SWEEP, onsets, "o-", color=INK)
        middle.set(title="Onset (sites)", xlabel="Correlation", ylim=(0, None))
        right.semilogy(SWEEP, ratios[:, 0], "v", color=BLUE, label="β1")
        right.semilogy(SWEEP, ratios[:, 1], "^", color=RED, label="β2")
        for branch, label in (((0, 0.3999), "eq. 6"), ((0.4, 1), None)):
            right.plot(branch, [saturation_ratio(r) for r in branch], color=GREY, label=label)
        right.set(title="Saturated over single", xlabel="Correlation")
        right.legend()
