"""The few sensors that get the costlier fits, and their recent values."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.arrays import Floats, Ints
from rampwatch.config.site import SiteConfig
from rampwatch.estimators.window import Window
from rampwatch.results import FLEET

MAX_WATCHED = 20


def watched_sensors(config: SiteConfig) -> tuple[Ints, list[str]]:
    """The positions of the watched sensors, and their names followed by the fleet's.

    They are the first of ``curve_sensors`` or, without it, are spread evenly over the sensor list.
    """
    sensors, named = config.sensors, config.estimators.curve_sensors
    if named is None:
        chosen = np.linspace(0, len(sensors) - 1, min(len(sensors), MAX_WATCHED)).round().tolist()
    else:
        chosen = [sensors.index[name] for name in dict.fromkeys(named) if name != FLEET][:MAX_WATCHED]
    positions = np.array(chosen, dtype=np.int64)
    return positions, [*(sensors.ids[i] for i in positions), FLEET]


def in_order(window: Window, derived: Floats, count: int) -> Floats:
    """The newest ``count`` rows, oldest first, of an array made row by row from ``window.rows``.

    It saves copying the whole window of a large site.
    """
    return derived[np.arange(window.count - count, window.count) % len(window)]


def listed(values: ArrayLike) -> Any:
    """Numbers or nested lists of them for a view, with None where undefined."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), None).tolist()  # type: ignore[call-overload]
