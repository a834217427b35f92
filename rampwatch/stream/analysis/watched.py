"""Which sensors get the costlier fits, and which reports carry the bulkier rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Bools, Ints
from rampwatch.core.results import FLEET

MAX_WATCHED = 20
FULL_EVERY_S = 900.0
ALL_SENSORS_UP_TO = 250


def is_full_report(config: SiteConfig, time_s: float) -> bool:
    """True for the first report of each quarter hour, and for one out of turn, such as a replay's last.

    What changes slowly and makes many rows is written only then.
    """
    site = config.site
    index, every = round(time_s / site.period_s), site.ticks(config.estimators.report_every_s)
    return index % every != 0 or index % site.ticks(FULL_EVERY_S) < every


def written_always(config: SiteConfig) -> Bools:
    """The sensors, and last the fleet, whose results for the day go into every report."""
    chosen = np.full(len(config.sensors) + 1, len(config.sensors) <= ALL_SENSORS_UP_TO)
    chosen[watched_sensors(config)[0]] = chosen[-1] = True
    return chosen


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


def listed(values: ArrayLike) -> Any:
    """Numbers or nested lists of them for a view, with None where undefined."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), None).tolist()  # type: ignore[call-overload]
