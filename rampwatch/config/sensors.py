"""The sensors of a site, as arrays in the order of the sensor list."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.geometry import Layout

KINDS = ("pyranometer", "inverter", "turbine")
MAX_SENSORS = 100_000


@dataclass(frozen=True, eq=False)
class Sensors:
    """One entry a sensor in every field."""

    ids: tuple[str, ...]
    kinds: tuple[str, ...]
    rated_w: Floats
    """NaN only for a pyranometer that was given none."""
    layout: Layout
    tilt_deg: Floats
    azimuth_deg: Floats
    """The way the plane faces, clockwise from north; NaN means towards the equator."""
    groups: tuple[str, ...]
    """Empty text for a sensor in no group."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        """Position by id."""
        return {sensor_id: i for i, sensor_id in enumerate(self.ids)}

    @cached_property
    def is_pyranometer(self) -> Bools:
        return np.array(self.kinds) == "pyranometer"

    @cached_property
    def is_turbine(self) -> Bools:
        return np.array(self.kinds) == "turbine"

    @cached_property
    def gives_power(self) -> Bools:
        """Inverters and turbines; pyranometers stand in only on a site with neither."""
        return self.is_pyranometer if self.is_pyranometer.all() else ~self.is_pyranometer

    @cached_property
    def weights(self) -> Floats:
        """Each sensor's share in the fleet series: its rating.

        An unrated pyranometer counts as 1 kW where it stands in for power, and otherwise not at all.
        """
        return np.where(np.isnan(self.rated_w), 1000.0 * self.gives_power, self.rated_w)

    @cached_property
    def full_scale(self) -> Floats:
        """The reading that means rated output: 1,000 W/m², or the rating."""
        return np.where(self.is_pyranometer, 1000.0, self.rated_w)

    @cached_property
    def plant_rated_w(self) -> float:
        return float(self.weights[self.gives_power].sum())
