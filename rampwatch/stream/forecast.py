"""The nowcast and the cloud motion as a stage of the pipeline."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.geometry import Layout
from rampwatch.core.results import Measurement, RowBuffer
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.absence import Absence
from rampwatch.estimators.nowcast.blend import Score
from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.estimators.nowcast.nowcaster import Nowcaster, Outlook
from rampwatch.estimators.nowcast.predictors import whole_steps
from rampwatch.stream.frame import Frame, Frames

if TYPE_CHECKING:
    from rampwatch.config.site import SiteConfig

NOWCAST = Measurement("nowcast", ("horizon_s",), {"value": "float", "low": "float", "high": "float"})
CLOUD_MOTION = Measurement(
    "cloud_motion", (), {"speed_ms": "float", "from_deg": "float", "confidence": "float"}
)
NOWCAST_SCORE = Measurement(
    "nowcast_score", ("horizon_s",), {"skill": "float", "coverage": "float", "fallback": "bool"}
)
RECORDED_S = (10.0, 30.0, 60.0)
"""The horizons that get rows. The outlook has more, for the controller and the alerts."""
_BRIGHTEST = 2.0
"""An upper bound on cloud enhancement over a whole field, in shares of clear sky. Inverters clip it."""


@dataclass(frozen=True, slots=True)
class Outlooks:
    """The ``Outlook`` of each tick in a block. ``change``, ``low`` and ``high`` are by tick and horizon."""

    horizons_s: Floats
    change: Floats
    low: Floats
    high: Floats
    known: Bools
    """False at ticks that have no outlook; their rows are NaN."""
    motions: dict[int, Motion]
    """By tick index, at each tick with a report due."""

    @classmethod
    def of(cls, outlook: Outlook) -> "Outlooks":
        """A block of one tick."""
        rows = outlook.change[None], outlook.low[None], outlook.high[None]
        return cls(outlook.horizons_s, *rows, np.ones(1, dtype=bool), {})

    def part(self, start: int, end: int) -> "Outlooks":
        """The ticks from position ``start`` up to ``end``."""
        rows = self.change[start:end], self.low[start:end], self.high[start:end]
        return Outlooks(self.horizons_s, *rows, self.known[start:end], self.motions)


class Forecaster(Stateful):
    """Call ``predict`` before the set-point leaves, and ``learn`` after it; or ``run`` on a block."""

    STATE = ("_nowcaster", "_absence", "_index", "_seen_w")

    def __init__(self, config: "SiteConfig") -> None:
        site, sensors = config.site, config.sensors
        layout = sensors.layout
        if not sensors.is_turbine.all():
            # Among solar sensors a turbine counts in the fleet, but says nothing about the shadows.
            place_m = np.where(sensors.is_turbine, np.nan, [layout.east_m, layout.north_m])
            layout = Layout.from_metres(*place_m)
        self._nowcaster = Nowcaster(layout, site.period_s, weights=sensors.weights, hold_s=site.stale_s)
        self.horizons_s = self._nowcaster.horizons_s
        lags = whole_steps(RECORDED_S, site.period_s)
        recorded = np.flatnonzero(np.isin(np.round(self.horizons_s / site.period_s), lags))
        self._absence = Absence(lags.tolist(), site.period_s)
        self._recorded = [(k, float(self.horizons_s[k])) for k in recorded.tolist()]
        self._most_w = float(
            sensors.weights @ (sensors.gives_power * np.where(sensors.is_pyranometer, _BRIGHTEST, 1))
        )
        self._report_every = site.ticks(config.estimators.report_every_s)
        self._seen_w = [0.0, 0.0]
        self._index: int | None = None
        self._steps = 1
        self._outlook: Outlook | None = None

    @property
    def motion(self) -> Motion:
        """How the clouds move; NaN where unknown."""
        return self._nowcaster.motion

    @property
    def score(self) -> Score:
        """How the nowcast has lately done."""
        return self._nowcaster.score

    def predict(self, frame: Frame) -> Outlook | None:
        """The outlook at this tick; None at night or with no data."""
        self._steps = 1 if self._index is None else max(1, frame.index - self._index)
        self._index = frame.index
        self._outlook = self._nowcaster.predict(frame.current_x, self._steps)
        if self._outlook is not None and frame.watts_per_x > 0 and math.isfinite(frame.power_w):
            self._outlook = self._within_reach(self._outlook, frame.power_w, frame.watts_per_x)
        return self._outlook

    def learn(self, frame: Frame, rows: RowBuffer, is_report: bool) -> None:
        """Learn from the tick last given to ``predict``, and add its rows."""
        self._nowcaster.learn(frame.current_x, self._steps)
        if self._outlook is not None:
            self._record(frame, self._outlook, rows)
        if not (is_report and self._nowcaster.active):
            return
        if (motion := self.motion).known:
            rows.add(CLOUD_MOTION, frame.time_s, **motion._asdict())
        score = self.score
        for k, horizon_s in self._recorded:
            rows.add(
                NOWCAST_SCORE, frame.time_s, horizon_s=horizon_s,
                skill=score.skill[k], coverage=score.coverage[k], fallback=score.fallback[k],
            )  # fmt: skip

    def run(self, frames: Frames, rows: RowBuffer | None) -> Outlooks:
        """``predict`` and ``learn`` at each tick. Without ``rows``, none are made."""
        found = np.full((3, len(frames), len(self.horizons_s)), np.nan)
        motions, kept = {}, RowBuffer() if rows is None else rows
        for k, frame in enumerate(frames):
            if outlook := self.predict(frame):
                found[:, k] = outlook.change, outlook.low, outlook.high
            self.learn(frame, kept, is_report := frame.index % self._report_every == 0)
            if is_report:
                motions[frame.index] = self.motion
        return Outlooks(self.horizons_s, found[0], found[1], found[2], ~np.isnan(found[0, :, 0]), motions)

    def _within_reach(self, outlook: Outlook, power_w: float, watts_per_x: float) -> Outlook:
        """Clip the forecast to the plant's range.

        A fit trained on calm weather overshoots at the first cloud.
        """
        # A turbine may pass its rating a little, and draws power while it idles.
        self._seen_w = [min(self._seen_w[0], power_w), max(self._seen_w[1], power_w)]
        least = (self._seen_w[0] - power_w) / watts_per_x
        most = (max(min(self._most_w, _BRIGHTEST * watts_per_x), self._seen_w[1]) - power_w) / watts_per_x
        rows = np.array([outlook.change, outlook.low, outlook.high]).clip(least, most)
        return Outlook(outlook.horizons_s, *rows)

    def _record(self, frame: Frame, outlook: Outlook, rows: RowBuffer) -> None:
        """Rows forecast ``fleet.value``, which unlike the outlook moves when readings are lost."""
        change, low, high = outlook.change.tolist(), outlook.low.tolist(), outlook.high.tolist()
        allowances = self._absence.update(frame.index, frame.value, *self._nowcaster.fleet)
        for (k, horizon_s), (shift, blur) in zip(self._recorded, allowances, strict=True):
            value = frame.value + change[k] + shift
            rows.add(
                NOWCAST, frame.time_s, horizon_s=horizon_s, value=value,
                low=value - math.hypot(change[k] - low[k], blur),
                high=value + math.hypot(high[k] - change[k], blur),
            )  # fmt: skip
