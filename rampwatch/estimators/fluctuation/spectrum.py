"""The power spectrum by Welch's method, and its slope (Anvari et al. 2016, §3)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.core.window import Window, as_rows

BAND_HZ = (0.001, 0.1)
"""The frequency band in which solar and wind power follow Kolmogorov's −5/3 law."""
MAX_MISSING = 0.02
"""A segment may lack this share of its ticks; they are filled in along a straight line."""
_BINS_PER_DECADE = 8
_MIN_BINS = 4


@dataclass(frozen=True)
class Spectra:
    """One-sided densities in x²/Hz, shape (frequencies, series), averaged in bins of log frequency."""

    frequency_hz: Floats
    density: Floats

    def up_to(self, highest_hz: ArrayLike) -> "Spectra":
        """With NaN above a frequency, or above one for each series."""
        too_high = np.greater(self.frequency_hz[:, None], highest_hz)
        return Spectra(self.frequency_hz, np.where(too_high, np.nan, self.density))

    def slope(self, low_hz: float = BAND_HZ[0], high_hz: float = BAND_HZ[1]) -> tuple[Floats, Floats]:
        """Each series' slope of log density on log frequency where it is known in a band, and its r²."""
        frequency_hz = self.frequency_hz[:, None]
        inside = (frequency_hz >= low_hz) & (frequency_hz <= high_hz) & ~np.isnan(self.density)
        count = np.where(inside.sum(axis=0) >= _MIN_BINS, inside.sum(axis=0), np.nan)

        def centred(values: Floats) -> Floats:
            values = np.where(inside, values, 0.0)
            return (values - values.sum(axis=0) / count) * inside

        x, y = (
            centred(np.log(frequency_hz)),
            centred(np.log(np.where(self.density > 0, self.density, np.nan))),
        )
        spread = (x * x).sum(axis=0)
        slope = (x * y).sum(axis=0) / spread
        return slope, slope**2 * spread / np.maximum((y * y).sum(axis=0), 1e-300)


def segment_for_band(period_s: float) -> int:
    """The power of two of ticks that holds two cycles of the band's lowest frequency."""
    return 2 ** max(4, math.ceil(math.log2(2 / (BAND_HZ[0] * period_s))))


class WelchSpectrum(Stateful):
    """The mean periodogram, since the last ``reset``, of Hann-tapered segments that overlap by 3/4.

    Parameters
    ----------
    series
        The number of series.
    period_s
        The time between ticks, in seconds.
    segment
        The length of a segment, in ticks; at least 16.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 3.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> welch = WelchSpectrum(series=1, period_s=1, segment=2048)
    >>> welch.update(rng.normal(size=20_000).cumsum())  # a random walk falls as 1 / f²
    >>> slope, r2 = welch.spectra.slope()
    >>> round(float(slope[0]))
    -2
    """

    STATE = ("window", "total", "segments", "highest_hz")

    def __init__(self, series: int, period_s: float, segment: int) -> None:
        if segment < 16:
            raise ValueError("a segment needs at least 16 ticks")
        self.window = Window(segment, series)
        self._taper = np.hanning(segment + 1)[:-1]
        self._scale = 2 * period_s / (self._taper @ self._taper)
        # The mean and the Nyquist frequency, which a one-sided density counts differently, are left out.
        frequency_hz = np.fft.rfftfreq(segment, period_s)[1:-1]
        bins = np.floor(np.log10(frequency_hz) * _BINS_PER_DECADE + 1e-9)
        _, self._starts, self._sizes = np.unique(bins, return_index=True, return_counts=True)
        self._frequency_hz = np.exp(np.add.reduceat(np.log(frequency_hz), self._starts) / self._sizes)
        self.total = np.zeros((len(self._starts), series))
        self.segments = np.zeros(series)
        self.highest_hz = np.full(series, np.inf)
        """By series, the highest frequency that all of its segments resolve."""

    def update(self, values: ArrayLike, highest_hz: ArrayLike = math.inf) -> None:
        """Take in one tick or many, of series whose sampling resolves nothing above ``highest_hz``."""
        rows = as_rows(values, len(self.segments))
        hop = len(self.window) // 4
        while len(rows):
            due = hop - self.window.count % hop
            self.window.extend(rows[:due])
            if len(rows) >= due:
                self._add_segment(highest_hz)
            rows = rows[due:]

    def skip(self, ticks: int) -> None:
        """Pass over a gap in all series."""
        bridged = min(ticks, len(self.window) // 4)
        self.update(np.full((bridged, len(self.segments)), np.nan))
        self.window.skip(ticks - bridged)

    def reset(self) -> None:
        """Start a new series."""
        self.window = Window(len(self.window), len(self.segments))
        self.total[:] = 0
        self.segments[:] = 0
        self.highest_hz[:] = np.inf

    @property
    def spectra(self) -> Spectra:
        """NaN for a series that has had no whole segment, and above its ``highest_hz``."""
        density = self.total / np.where(self.segments > 0, self.segments, np.nan)
        return Spectra(self._frequency_hz, density).up_to(self.highest_hz)

    def _add_segment(self, highest_hz: ArrayLike) -> None:
        rows = self.window.last()
        missing = np.isnan(rows).sum(axis=0)
        usable = np.flatnonzero(missing <= MAX_MISSING * len(rows))
        series = rows.T[usable]
        for k in np.flatnonzero(missing[usable]):
            known = np.flatnonzero(~np.isnan(series[k]))
            series[k] = np.interp(np.arange(len(rows)), known, series[k, known])
        # Subtracting the first value before the mean makes a constant series exactly zero.
        series -= series[:, :1]
        series -= series.mean(axis=1, keepdims=True)
        power = np.abs(np.fft.rfft(series * self._taper)[:, 1:-1]) ** 2
        self.total[:, usable] += (np.add.reduceat(power, self._starts, axis=1) * self._scale / self._sizes).T
        self.segments[usable] += 1
        self.highest_hz[usable] = np.minimum(self.highest_hz, highest_hz)[usable]
