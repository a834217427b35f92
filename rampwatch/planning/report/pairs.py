"""The section on correlation by distance, azimuth and scale (Willemsen 2016, section 6)."""

import numpy as np

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.wording import duration_text, number
from rampwatch.estimators.spatial.correlation import PairCorrelation, PairResult
from rampwatch.estimators.spatial.decay import MIN_PAIRS
from rampwatch.estimators.spatial.decorrelation import ALL, ALONG_WIND, CROSS_WIND, decorrelation_lengths
from rampwatch.estimators.spatial.pairs import Pairs
from rampwatch.planning.fleet import part_of_layout
from rampwatch.planning.report.drawing import (
    fit_table,
)
from rampwatch.planning.report.pair_figures import Scale, draw_lengths, draw_pairs, scale_lengths
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.wording import counted, length

MAX_SENSORS = 250
MIN_BLOCKS = 20


def sections(study: Study) -> list[Section]:
    section = Section(
        "Decorrelation length",
        "How far apart two sensors must stand for their ramps to be unrelated, and so to cancel. The length "
        "comes from curves fitted to every pair, and is unresolved where the field can't show it (Willemsen "
        "2016).",
    )
    sensors = placed_sensors(study, MAX_SENSORS)
    if len(sensors) < 4:
        return [section.leave_out("it needs four sensors with data and a position")]
    settings, layout = study.config.estimators, part_of_layout(study.config.sensors.layout, sensors)
    pairs = Pairs(layout, settings.azimuth_bin_deg, settings.distance_bin_m)
    distance_m, azimuth_deg = layout.separation(pairs.first, pairs.second)
    if not distance_m.any():
        return [section.leave_out("all sensors have the same position")]

    def at_scale(scale_s: float, difference: bool = True) -> Scale:
        result = whole_record(study, sensors, pairs, scale_s, difference)
        arrays = distance_m, azimuth_deg, result.r, result.sigma
        return Scale(
            scale_s,
            result,
            decorrelation_lengths(*arrays, None, settings.azimuth_bin_deg, study.wind_from_deg),
        )

    scales = [
        scale
        for scale in map(at_scale, usable_scales(study))
        if np.isfinite(scale.result.r).sum() >= MIN_PAIRS
    ]
    if not scales:
        return [section.leave_out(f"it needs {MIN_PAIRS} pairs of sensors with {MIN_BLOCKS} changes each")]
    if short := [duration_text(s) for s in settings.scales_s if not study.resolution.shows_lag(s)]:
        section.leave_out(study.slow_feeds, f"correlation over {' and '.join(short)}")
    if long := [duration_text(s) for s in settings.scales_s if s > scales[-1].scale_s]:
        section.leave_out(
            f"the record holds under {MIN_BLOCKS} such steps", f"correlation over {' and '.join(long)}"
        )
    values = at_scale(scales[0].scale_s, difference=False)
    _find(section, study, scales, distance_m)
    if len(sensors) == MAX_SENSORS < len(study.ids):
        section.find(f"This rests on {MAX_SENSORS} of the {len(study.ids):,} sensors.")
    draw_pairs(section, scales, distance_m, azimuth_deg, settings.azimuth_bin_deg)
    draw_lengths(section, study, scales)
    _tables(section, scales, values)
    return [section]


def placed_sensors(study: Study, most: int) -> Ints:
    """Up to ``most`` of the sensors that have data and a position, the same ones every time."""
    layout = study.config.sensors.layout
    placed = np.flatnonzero(np.isfinite(layout.east_m + layout.north_m) & ~np.isnan(study.x).all(axis=0))
    return np.sort(np.random.default_rng(0).permutation(placed)[:most])


def usable_scales(study: Study) -> list[float]:
    """The site's scales, and longer ones where its ticks are slow, as far as feeds and record allow."""
    scales_s = set(study.config.estimators.scales_s)
    if len(scales_s) < 3 and study.period_s > 60:
        scales_s |= {ticks * study.period_s for ticks in (2, 6, 12, 48)}
    index = np.rint(study.time_s[~np.isnan(study.value)] / study.period_s)
    return [
        s
        for s in filter(study.resolution.shows_lag, sorted(scales_s))
        if len(np.unique(np.ceil(index / study.config.site.ticks(s)))) > MIN_BLOCKS
    ]


def whole_record(
    study: Study, sensors: Ints | slice, pairs: Pairs, scale_s: float, difference: bool = True
) -> PairResult:
    """The live estimator's result with the whole record as its window."""
    x, first_tick = study.x[:, sensors], round(study.time_s[0] / study.period_s)
    estimator = PairCorrelation(
        pairs, [scale_s], len(x) * study.period_s, study.period_s, difference, first_tick
    )
    estimator.update(x, study.resolution.shortest_lag_s[:-1][sensors])
    return estimator.get(scale_s)


def _find(section: Section, study: Study, scales: list[Scale], distance_m: Floats) -> None:
    over = [duration_text(scale.scale_s) for scale in scales]
    lengths_m = scale_lengths(scales, ALL, "r")
    if len(resolved := np.flatnonzero(np.isfinite(lengths_m))):
        parts = [f"{length(lengths_m[k])} over {over[k]}" for k in resolved]
        section.find(f"The decorrelation length of ramps is {', '.join(parts)}.")
    else:
        section.find("No decorrelation length is resolved at any scale.")
    doubts: dict[str, list[str]] = {}
    for scale, text in zip(scales, over, strict=True):
        if doubt := scale.fits[ALL, "r"].doubt:
            doubts.setdefault(doubt, []).append(text)
    section.find(
        f"The {counted(len(distance_m), 'pair')} are {length(distance_m.min())} to "
        f"{length(distance_m.max())} apart."
        + "".join(f" Unresolved over {', '.join(texts)}: {doubt}." for doubt, texts in doubts.items())
    )
    speeds_ms = scale_lengths(scales, ALL, "hoff_perez") / [scale.scale_s for scale in scales]
    if np.isfinite(speeds_ms).any() and not study.config.sensors.is_turbine.any():
        section.find(
            f"Hoff and Perez's model gives a relative cloud speed of {number(np.nanmedian(speeds_ms), 2)} "
            "m/s, which is a parameter of its fit and need not be the wind's."
        )
    if np.isnan(study.wind_from_deg):
        section.leave_out(
            "the data shows no steady direction of cloud motion", "along-wind against cross-wind"
        )
        return
    section.find(
        f"The clouds came from {study.wind_from_deg:.0f}° at about "
        f"{number(np.median(study.results['cloud_motion']['speed_ms']), 2)} m/s."
    )
    for method in ("r", "hoff_perez"):
        along_m, across_m = (scale_lengths(scales, way, method) for way in (ALONG_WIND, CROSS_WIND))
        if len(both := np.flatnonzero(np.isfinite(along_m + across_m))):
            k = min(both, key=lambda k: abs(np.log(scales[k].scale_s / 60)))
            model = " in Hoff and Perez's model" * (method != "r")
            section.findings[-1] += (
                f" Over {over[k]}, the length{model} is {length(along_m[k])} along the wind and "
                f"{length(across_m[k])} across it."
            )
            break


def _tables(section: Section, scales: list[Scale], values: Scale) -> None:
    rows = [("ramps", scale.scale_s, *key, fit) for scale in scales for key, fit in scale.fits.items()]
    rows += [("values", values.scale_s, *key, fit) for key, fit in values.fits.items()]
    for name, title, chosen in (
        (
            "decorrelation",
            "Fits to all pairs, of ramps and of the values themselves",
            [row for row in rows if row[2] == ALL],
        ),
        ("decorrelation_by_azimuth", "Fits by direction", [row for row in rows if row[2] != ALL]),
    ):
        of, scale_s, azimuth, method, fits = zip(*chosen, strict=True)
        tags = {"of": of, "scale_s": scale_s, "azimuth_deg": azimuth, "method": method}
        if name == "decorrelation":
            del tags["azimuth_deg"]
        section.table(name, title, tags | fit_table(fits), shown=name == "decorrelation")
    bins = [scale.result.bins for scale in scales]
    columns = {
        name: np.concatenate([getattr(b, name) for b in bins])
        for name in ("azimuth_deg", "distance_m", "r", "sigma", "pairs")
    }
    scale_tags = np.repeat([scale.scale_s for scale in scales], [len(b.r) for b in bins])
    section.table(
        "correlation", "Means by bin of azimuth and distance", {"scale_s": scale_tags, **columns}, shown=False
    )
