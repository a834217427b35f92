"""How bright and how variable a day is: the arrowhead diagram's Cd and Vd (Willemsen 2016, §6.2.1)."""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.state import Stateful
from rampwatch.core.window import as_mask, as_rows

# The clear-sky irradiance must have reached this, since at dawn both ratios divide by nearly zero.
_DAYLIGHT_WM2 = 50.0


class DayType(Stateful):
    """Cd = ΣG / ΣG_clear and Vd = √(Σ(ΔG)² / Σ(ΔG_clear)²) while the sun is up, since the last ``reset``.

    Results have an entry a sensor and, last, one for the fleet, whose G is the weighted mean. Both
    are 1 on a clear day.

    Parameters
    ----------
    weights
        Each sensor's weight in the fleet's mean. ``update`` takes the irradiance G in W/m².

    References
    ----------
    Willemsen 2016, Spatial and temporal variability of solar energy, section 6.2.1.

    Examples
    --------
    >>> day = DayType(weights=[1])
    >>> day.update(irradiance_wm2=[300, 350, 400], clear_sky_wm2=[600, 700, 800])
    >>> float(day.cd[0]), float(day.vd[0])
    (0.5, 0.5)
    """

    STATE = ("last", "sums", "fleet_step")

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = np.array(weights, dtype=float)
        self.last = np.full((2, len(self.weights)), np.nan)
        self.sums = np.zeros((len(self.weights) + 1, 5))
        """ΣG, ΣG_clear, Σ(ΔG)², Σ(ΔG_clear)², and the highest G_clear."""
        self.fleet_step = np.zeros(3)
        """The fleet's ΔG and ΔG_clear that are not yet in the sums, and the ticks that they span."""

    def update(
        self,
        irradiance_wm2: ArrayLike,
        clear_sky_wm2: ArrayLike,
        held: ArrayLike | None = None,
        stride: int = 1,
    ) -> None:
        """Take in one tick or many.

        Where a sensor is marked as ``held``, its last reading stands, with the clear sky of that time.
        The fleet's Δ is taken over ``stride`` ticks.
        """
        measured, clear = (as_rows(rows, len(self.weights)) for rows in (irradiance_wm2, clear_sky_wm2))
        if len(measured) != len(clear):
            raise ValueError("irradiance and clear sky need the same number of ticks")
        _add(
            measured,
            clear,
            as_mask(held, measured),
            stride,
            self.weights,
            self.last,
            self.fleet_step,
            self.sums,
        )

    def interrupt(self) -> None:
        """Note a gap in all sensors."""
        self.last[:] = np.nan
        self.fleet_step[:] = 0

    def reset(self) -> None:
        """Start a new day."""
        self.interrupt()
        self.sums[:] = 0

    @property
    def cd(self) -> Floats:
        return self._ratio(0)

    @property
    def vd(self) -> Floats:
        return np.sqrt(self._ratio(2))

    def _ratio(self, column: int) -> Floats:
        measured, clear = self.sums[:, column], self.sums[:, column + 1]
        return measured / np.where((clear > 0) & (self.sums[:, 4] >= _DAYLIGHT_WM2), clear, np.nan)


@njit(cache=True, nogil=True, error_model="numpy")
def _add(
    measured: Floats,
    clear: Floats,
    held: Bools,
    stride: int,
    weights: Floats,
    last: Floats,
    fleet_step: Floats,
    sums: Floats,
) -> None:
    fleet = sums[len(weights)]
    for t in range(len(measured)):
        present, g_sum, clear_sum = 0.0, 0.0, 0.0
        spanning, step_sum, clear_step_sum = 0.0, 0.0, 0.0
        for i in range(len(weights)):
            g, g_clear = (last[0, i], last[1, i]) if held[t, i] else (measured[t, i], clear[t, i])
            if np.isnan(g) or not g_clear > 0:
                last[0, i] = np.nan
                continue
            step, clear_step = g - last[0, i], g_clear - last[1, i]
            last[0, i], last[1, i] = g, g_clear
            sums[i, 0] += g
            sums[i, 1] += g_clear
            sums[i, 4] = max(sums[i, 4], g_clear)
            present += weights[i]
            g_sum += weights[i] * g
            clear_sum += weights[i] * g_clear
            if not np.isnan(step):
                sums[i, 2] += step * step
                sums[i, 3] += clear_step * clear_step
                spanning += weights[i]
                step_sum += weights[i] * step
                clear_step_sum += weights[i] * clear_step
        if present > 0:
            fleet[0] += g_sum / present
            fleet[1] += clear_sum / present
            fleet[4] = max(fleet[4], clear_sum / present)
        if spanning == 0:
            fleet_step[:] = 0
            continue
        fleet_step[0] += step_sum / spanning
        fleet_step[1] += clear_step_sum / spanning
        fleet_step[2] += 1
        if fleet_step[2] >= stride:
            fleet[2] += fleet_step[0] ** 2
            fleet[3] += fleet_step[1] ** 2
            fleet_step[:] = 0
