"""The section on the power spectrum (Anvari et al. 2016, section 3)."""

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.results import FLEET
from rampwatch.core.wording import duration_text, number
from rampwatch.estimators.fluctuation.spectrum import BAND_HZ, Spectra, WelchSpectrum, segment_for_band
from rampwatch.planning.report.drawing import label
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.style import BLUE, GREY, ORANGE, PALE
from rampwatch.planning.report.wording import counted, spread

MAX_SENSORS = 250
_SHORTEST = 32
_SEGMENTS = 4


def sections(study: Study) -> list[Section]:
    section = Section(
        "Spectrum",
        "How the variance is spread over frequency. Turbulence gives a slope of −5/3 between 0.001 and 0.1 "
        "Hz, and a field that averages fast changes out gives a steeper one (Anvari et al. 2016).",
    )
    sample = np.linspace(0, len(study.ids) - 1, MAX_SENSORS).astype(int).tolist()
    sensors = list(dict.fromkeys([study.reference, *sample]))
    many = len(sensors) > 1
    names = [*(study.ids[i] for i in sensors), *[FLEET] * many]
    welch = _longest_welch(np.column_stack([study.x[:, sensors], *[study.seamless] * many]), study.period_s)
    if welch is None:
        return [section.leave_out(f"it needs about {2 * _SHORTEST} ticks in a row with no gap")]
    highest_hz = study.resolution.highest_hz
    spectra, band = (
        welch.spectra.up_to(np.minimum(highest_hz[[*sensors, *[-1] * many]], highest_hz[-1])),
        BAND_HZ,
    )
    if np.isfinite(highest_hz[-1]):
        section.leave_out(study.slow_feeds, f"the spectrum above {number(highest_hz[-1], 2)} Hz")
    if outside := np.isnan(spectra.slope()[0]).all():
        band = (0.0, np.inf)
    slope, r2 = spectra.slope(*band)
    if np.isnan(slope[-1]):
        return [section.leave_out("the values don't vary")]

    known_hz = spectra.frequency_hz[~np.isnan(spectra.density[:, -1])]
    fitted_hz = known_hz[(known_hz >= band[0]) & (known_hz <= band[1])]
    single = f" for the fleet and {number(slope[0])} for {names[0]}" if many and np.isfinite(slope[0]) else ""
    section.find(
        f"For periods from {duration_text(1 / fitted_hz[-1])} to {duration_text(1 / fitted_hz[0])}, the "
        f"slope is {number(slope[-1])}{single}, against −1.67 for turbulence."
    )
    if outside:
        section.find(
            "The record doesn't reach into the paper's band, so the slope is that of the whole spectrum."
        )
    if many and np.isfinite(slope[:-1]).any():
        section.find(f"Single sensors have slopes of {spread(slope[:-1], 3)}.")
    section.find(
        f"This is the mean of {counted(welch.segments[-1], 'overlapping segment')} of {len(welch.window):,} "
        "ticks."
    )
    _draw(section, names, spectra, fitted_hz)
    section.table(
        "spectral_slopes",
        "Slopes",
        {"sensor": names, "slope": slope, "r2": r2, "segments": welch.segments},
        len(names) < 60,
    )
    densities = {"sensor": spectra.density[:, 0], **({FLEET: spectra.density[:, -1]} if many else {})}
    section.table(
        "spectrum",
        f"Spectrum of {names[0]}{' and the fleet' * many}",
        {"frequency_hz": spectra.frequency_hz, **densities},
        False,
    )
    return [section]


def _longest_welch(series: Floats, period_s: float) -> WelchSpectrum | None:
    """With the longest segments of which the first and the last series, or else the last, have a few."""
    for needed in ([0, -1], [-1]):
        segment = max(2 * segment_for_band(period_s), 256)
        while segment >= _SHORTEST:
            trial = WelchSpectrum(len(needed), period_s, segment)
            trial.update(series[:, needed])
            if trial.segments.min() >= _SEGMENTS:
                welch = WelchSpectrum(series.shape[1], period_s, segment)
                welch.update(series)
                return welch
            segment //= 2
    return None


def _draw(section: Section, names: list[str], spectra: Spectra, fitted_hz: Floats) -> None:
    frequency_hz, density = spectra.frequency_hz, np.where(spectra.density > 0, spectra.density, np.nan)
    caption = (
        "The spectrum, and the same times frequency to the 5/3, where turbulence is level. The slope is "
        "fitted in the shaded band. After Anvari's Figure 1."
    )
    with section.figure(caption, 2) as panels:
        for axes, factor in zip(panels, (np.ones_like(frequency_hz), frequency_hz ** (5 / 3)), strict=True):
            scaled = density * factor[:, None]
            axes.axvspan(fitted_hz[0], fitted_hz[-1], color="#f0f4f8", zorder=0)
            if len(names) > 1:
                low, high = np.fmin.reduce(scaled[:, :-1], axis=1), np.fmax.reduce(scaled[:, :-1], axis=1)
                axes.fill_between(frequency_hz, low, high, color=PALE, lw=0, label="all sensors")
                axes.plot(frequency_hz, scaled[:, -1], color=BLUE, label=FLEET)
            axes.plot(frequency_hz, scaled[:, 0], color=ORANGE, label=label(names[0]))
            inside = np.isin(frequency_hz, fitted_hz)
            level = 2 * np.nanmax(density[inside][:, [0, -1]] * fitted_hz[:, None] ** (5 / 3))
            axes.plot(
                fitted_hz, level * fitted_hz ** (-5 / 3) * factor[inside], "--", color=GREY, label="−5/3"
            )
            axes.set(xscale="log", yscale="log", xlabel="Frequency (Hz)")
        panels[0].set_title("Density (per Hz)")
        panels[1].set_title("Compensated")
        panels[0].legend()
