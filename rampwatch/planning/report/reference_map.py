"""The section that maps one sensor's correlation with all others (Willemsen 2016, section 6.3)."""

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text
from rampwatch.estimators.spatial.decay import fit_decay
from rampwatch.estimators.spatial.pairs import Pairs
from rampwatch.planning.report.drawing import label
from rampwatch.planning.report.pairs import MIN_BLOCKS, usable_scales, whole_record
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import GREY, INK
from rampwatch.planning.report.wording import counted, distance_unit, length


def sections(study: Study) -> list[Section]:
    name, layout = study.ids[study.reference], study.config.sensors.layout
    section = Section(
        "One sensor against the rest",
        f"Which sensors ramp together with {name}, at each scale (Willemsen 2016). Choose another with "
        "--sensor.",
    )
    pairs = Pairs(layout, reference=study.reference)
    distance_m, azimuth_deg = layout.separation(pairs.first, pairs.second)
    if np.count_nonzero(distance_m > 0) < 2:
        return [section.leave_out(f"it needs the positions of {name} and of two sensors elsewhere")]
    by_scale = {
        scale_s: whole_record(study, slice(None), pairs, scale_s).r for scale_s in usable_scales(study)
    }
    by_scale = {scale_s: r for scale_s, r in by_scale.items() if np.isfinite(r + distance_m).any()}
    if not by_scale:
        return [section.leave_out(f"it needs {MIN_BLOCKS} changes of {name} and of another sensor")]

    scale_s = min(by_scale, key=lambda s: abs(np.log(s / 60)))
    r = by_scale[scale_s] + 0 * distance_m
    best, fit = np.nanargmax(r), fit_decay(distance_m, r)
    section.find(
        f"Over {duration_text(scale_s)}, {np.count_nonzero(r > 0.5):,} of "
        f"{counted(np.isfinite(r).sum(), 'other sensor')} ramp with {name} (r above 0.5). The most alike is "
        f"{study.ids[pairs.second[best]]}, {length(distance_m[best])} away, with r = {r[best]:z.2f}."
    )
    section.find(
        "From this sensor alone, the decorrelation length is "
        f"{length(fit.length_m) if fit.resolved else f'unresolved: {fit.doubt}'}."
    )
    scales_s = list(by_scale)
    middle = min(max(scales_s.index(scale_s), 1), len(scales_s) - 2)
    _draw(section, study, pairs.second, {s: by_scale[s] for s in scales_s[max(middle - 1, 0) : middle + 2]})
    columns = {f"r_{s:g}_s": values for s, values in by_scale.items()}
    others = {
        "sensor": np.array(study.ids)[pairs.second],
        "distance_m": distance_m,
        "azimuth_deg": azimuth_deg,
    }
    section.table(
        "reference_sensor", f"Correlation with {name}", others | columns, shown=len(distance_m) < 60
    )
    return [section]


def _draw(section: Section, study: Study, others: np.ndarray, by_scale: dict[float, Floats]) -> None:
    layout, centre = study.config.sensors.layout, study.reference
    east, north = (
        layout.east_m[others] - layout.east_m[centre],
        layout.north_m[others] - layout.north_m[centre],
    )
    unit, unit_m = distance_unit(np.nanmax(np.hypot(east, north)))
    size = min(90, max(4, 4000 / len(others)))
    caption = (
        "Correlation of each sensor's ramps with those of the starred one. After Willemsen's Attachment 4."
    )
    with section.figure(caption, len(by_scale), height=3.4) as panels:
        for axes, (scale_s, r) in zip(panels, by_scale.items(), strict=True):
            dots = axes.scatter(
                east / unit_m, north / unit_m, size, r, cmap="RdBu", vmin=-1, vmax=1, ec=GREY, lw=0.3
            )
            axes.plot(0, 0, "*", color=INK, mec="white", ms=13, label=label(study.ids[centre]))
            axes.set(title=f"Over {duration_text(scale_s)}", xlabel=f"East ({unit})")
            axes.set_aspect("equal", "datalim")
            axes.margins(0.08)
        panels[0].set_ylabel(f"North ({unit})")
        panels[0].legend()
        panels[0].figure.colorbar(dots, ax=panels, label="r", pad=0.01)
