"""The figures of the section on decorrelation length."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import duration_text
from rampwatch.estimators.spatial.correlation import PairResult
from rampwatch.estimators.spatial.decay import DecayFit, Method
from rampwatch.estimators.spatial.decorrelation import ALL, ALONG_WIND, CROSS_WIND, directions
from rampwatch.planning.report.drawing import (
    DecayPanel,
    draw_decays,
    duration_axis,
    resolved_lengths,
)
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, shades
from rampwatch.planning.report.wording import distance_unit

_METHODS: dict[Method, str] = {"r": "Perez (r)", "sigma": "Elsinga (sigma)", "hoff_perez": "Hoff and Perez"}


@dataclass(frozen=True)
class Scale:
    """The pairs' statistics at one scale, and their fits by direction and method."""

    scale_s: float
    result: PairResult
    fits: dict[tuple[str, Method], DecayFit]


def scale_lengths(scales: list[Scale], direction: str, method: Method) -> Floats:
    """The resolved length at each scale, or NaN."""
    return resolved_lengths([scale.fits.get((direction, method)) for scale in scales])


def draw_pairs(
    section: Section, scales: list[Scale], distance_m: Floats, azimuth_deg: Floats, bin_deg: float
) -> None:
    # More than four colours of dots can't be told apart.
    bin_deg = max(bin_deg, 45.0)
    bins = {
        f"{edge}° to {min(float(edge) + bin_deg, 180):g}°": inside
        for edge, inside in directions(azimuth_deg, bin_deg).items()
        if edge != ALL
    }
    dots = dict(zip(bins, (BLUE, ORANGE, GREEN, PURPLE), strict=False))
    figures: tuple[tuple[str, str, dict[str, Method], str], ...] = (
        (
            "r",
            "Correlation",
            {"exponential": "r", "Hoff and Perez": "hoff_perez"},
            "Correlation of ramps (Perez's method)",
        ),
        (
            "sigma",
            "Standard deviation",
            {"exponential": "sigma"},
            "Spread of the difference of ramps (Elsinga's method)",
        ),
    )
    for field, quantity, methods, subject in figures:
        panels = [
            DecayPanel(
                f"Over {duration_text(scale.scale_s)}",
                {
                    name: (distance_m[inside], getattr(scale.result, field)[inside])
                    for name, inside in bins.items()
                },
                {name: scale.fits[ALL, method] for name, method in methods.items()},
            )
            for scale in scales[:12]
        ]
        caption = f"{subject}, a dot a pair, coloured by its azimuth from north. After Willemsen's Figure 7."
        draw_decays(section, caption, quantity, panels, dots | dict(zip(methods, (INK, RED), strict=False)))


def draw_lengths(section: Section, study: Study, scales: list[Scale]) -> None:
    scales_s, bin_deg = np.array([scale.scale_s for scale in scales]), study.config.estimators.azimuth_bin_deg
    by_method = {name: scale_lengths(scales, ALL, method) for method, name in _METHODS.items()}
    by_wind = {
        name: scale_lengths(scales, way, "r")
        for name, way in (("r, along the wind", ALONG_WIND), ("r, across it", CROSS_WIND))
    }
    edges = sorted(
        {way for scale in scales for way, _ in scale.fits} - {ALL, ALONG_WIND, CROSS_WIND}, key=float
    )
    by_azimuth = np.array([scale_lengths(scales, edge, "r") for edge in edges])
    if not np.isfinite(list(by_method.values())).any():
        return
    unit, unit_m = distance_unit(np.nanmax(list(by_method.values())))
    has_rose = np.isfinite(by_azimuth).any()
    caption = (
        "Resolved lengths by scale"
        + " and, by Perez's method, by azimuth" * bool(has_rose)
        + ". After Willemsen's Figures 20 and 21."
    )
    with section.figure(caption, 2 if has_rose else 1, height=3.7) as panels:
        for (name, lengths_m), colour in zip(
            (by_method | by_wind).items(), (INK, ORANGE, RED, BLUE, GREEN), strict=True
        ):
            if np.isfinite(lengths_m).any():
                panels[0].plot(
                    scales_s, lengths_m / unit_m, "^--" if name in by_wind else "o-", color=colour, label=name
                )
        duration_axis(panels[0], scales_s, "Scale")
        panels[0].set(yscale="log", ylabel=f"Length ({unit})")
        panels[0].legend()
        if has_rose:
            figure = panels[1].figure
            panels[1].remove()
            rose = figure.add_subplot(panels[1].get_subplotspec(), projection="polar")
            _draw_rose(
                rose,
                np.array(edges, dtype=float),
                bin_deg,
                scales_s,
                by_azimuth / unit_m,
                study.wind_from_deg,
            )
            rose.set_title(f"Length ({unit})")


def _draw_rose(
    axes: Any, edges_deg: Floats, bin_deg: float, scales_s: Floats, lengths: Floats, wind_from_deg: float
) -> None:
    axes.set(theta_zero_location="N", theta_direction=-1, axisbelow=False)
    axes.grid(color=GREY, alpha=0.3)
    shown = np.flatnonzero(np.isfinite(lengths).any(axis=0))
    widths_deg = np.minimum(bin_deg, 180 - edges_deg)
    for k, colour in reversed(list(zip(shown, shades(len(shown)), strict=True))):
        known = np.tile(np.isfinite(lengths[:, k]), 2)
        starts = np.radians(np.append(edges_deg, edges_deg + 180))[known]
        sizes, widths = np.tile(lengths[:, k], 2)[known], np.radians(np.tile(widths_deg, 2))[known]
        axes.bar(
            starts,
            sizes,
            widths,
            align="edge",
            color=colour,
            alpha=0.8,
            ec="white",
            label=duration_text(scales_s[k]),
        )
    axes.set_ylim(0, 1.12 * np.nanmax(lengths))
    if np.isfinite(wind_from_deg):
        marker = (3, 0, 180 - wind_from_deg)
        axes.plot(
            np.radians(wind_from_deg),
            1.06 * np.nanmax(lengths),
            marker=marker,
            ms=11,
            ls="",
            color=RED,
            label="wind",
        )
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
    axes.set_yticks(MaxNLocator(4).tick_values(0, np.nanmax(lengths))[1:-1])
    axes.legend(loc="upper left", bbox_to_anchor=(1.05, 1))
