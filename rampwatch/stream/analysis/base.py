"""The interface between the pipeline and each subject it reports on."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.results import Measurement, Table
from rampwatch.core.state import Stateful
from rampwatch.estimators.fluctuation.increments import IncrementStats
from rampwatch.estimators.fluctuation.potential import Potential
from rampwatch.stream.grid.freshness import Resolution


@dataclass(frozen=True)
class Block:
    """Consecutive ticks of one local day, one row each. Blocks may be cut anywhere."""

    first_index: int
    """Ticks since the epoch of the first row. It follows on from the last block, except after a gap."""
    day: str
    """The local date, as YYYY-MM-DD."""
    x: Floats
    """The normalised value of each reading for as long as it is current."""
    held: Bools
    """True where the current reading is from an earlier tick."""
    raw: Floats
    """The readings, each in its own tick only."""
    standing_w: Floats
    clear_sky_wm2: Floats | None
    value: Floats
    """The fleet series, the mean of ``x``."""
    power_w: Floats
    """The sum of ``standing_w``."""
    resolution: Resolution


@dataclass
class Report:
    """What analysers share at a report tick. Each may use what those before it filled in."""

    time_s: float
    increments: IncrementStats
    """Its ``window`` holds the current x of every sensor over the window and the longest lag."""
    wind_from_deg: float
    """Where the clouds come from; NaN if unknown."""
    resolution: Resolution
    """As of this tick."""
    with_views: bool = True
    """False if nobody will read ``views``, so that they need not be worked out."""
    cells: dict[float, Floats] = field(default_factory=dict)
    """Pair statistics by scale in seconds, with a row for each field of ``PairCells``."""
    potential: Potential | None = None
    """Of every sensor and, last, the fleet."""
    fleet_variance: Floats | None = None
    """The fleet's wavelet variance today, by level."""
    fleet_cd: float | None = None
    """The fleet's Cd today; None on a site that has never had one."""
    views: dict[str, Any] = field(default_factory=dict)
    """Curves for the page that are not rows, by subject. Never changed once the report is made."""


class Analyser(Stateful):
    """Turns ticks into the rows of one subject. It runs off the control path."""

    MEASUREMENTS: ClassVar[tuple[Measurement, ...]] = ()
    """Those of its rows."""
    NEEDS: ClassVar[tuple[type["Analyser"], ...]] = ()
    """The analysers that must have filled in the report before it."""
    NEEDS_MOTION: ClassVar[bool] = False
    """Whether its rows depend on ``Report.wind_from_deg``."""

    def __init__(self, config: SiteConfig) -> None:
        self.config = config

    def update(self, block: Block) -> None:
        """Take in ticks. An analyser that needs only the shared window leaves this out."""

    def report(self, report: Report) -> list[Table]:
        """The rows for ``report.time_s``, the last tick taken in."""
        raise NotImplementedError
