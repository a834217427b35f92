"""The nowcast and the cloud motion as a stage of the pipeline."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.geometry import Layout
from rampwatch.core.results import Measurement, RowBuffer, Table, tag_text
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.absence import Absence
from rampwatch.estimators.nowcast.blend import Score
from rampwatch.estimators.nowcast.kernel import kernel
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
"""The horizons that get rows. The outlook has more, for the controller and the alerts.

Rows forecast ``fleet.value``, which unlike the outlook moves when readings are lost.
"""
_BRIGHTEST = 2.0
"""An upper bound on cloud enhancement over a whole field, in shares of clear sky. Inverters clip it."""
_KNOWN = np.array([True])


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
        self._recorded = np.flatnonzero(np.isin(np.round(self.horizons_s / site.period_s), lags))
        self._tags = np.array([tag_text(s) for s in self.horizons_s[self._recorded].tolist()], dtype=object)
        self._absence = Absence(lags, self._recorded, site.period_s)
        self._most_w = float(
            sensors.weights @ (sensors.gives_power * np.where(sensors.is_pyranometer, _BRIGHTEST, 1))
        )
        self._report_every = site.ticks(config.estimators.report_every_s)
        self._seen_w = [0.0, 0.0]
        self._index: int | None = None
        self._steps = 1
        self._outlook: Floats | None = None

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
        self._move(frame.index, frame.index)
        self._outlook = None
        if (outlook := self._nowcaster.predict(frame.current_x, self._steps)) is None:
            return None
        self._outlook = found = np.array([outlook.change, outlook.low, outlook.high])[:, None]
        self._keep_within_reach(found, _KNOWN, np.array([frame.power_w]), np.array([frame.watts_per_x]))
        return Outlook(self.horizons_s, found[0, 0], found[1, 0], found[2, 0])

    def learn(self, frame: Frame, rows: RowBuffer, is_report: bool) -> None:
        """Learn from the tick last given to ``predict``, and add its rows."""
        nowcaster = self._nowcaster
        nowcaster.learn(frame.current_x, self._steps)
        if self._outlook is not None:
            mean, fleet = np.array([frame.value]), np.array([nowcaster.fleet])
            values = self._absence.adapt(frame.index, mean, fleet, self._outlook, _KNOWN)
            for tag, (value, low, high) in zip(self._tags.tolist(), values[:, 0].T.tolist(), strict=True):
                rows.add(NOWCAST, frame.time_s, horizon_s=tag, value=value, low=low, high=high)
        if is_report and nowcaster.active:
            self._report(np.array([frame.time_s]), _KNOWN, [self.motion], self.score, rows)

    def run(self, frames: Frames, rows: RowBuffer | None) -> Outlooks:
        """``predict`` and ``learn`` at each tick. Without ``rows``, none are made."""
        first = int(frames.index[0])
        self._move(first, first + len(frames) - 1)
        reports = np.arange(-first % self._report_every, len(frames), self._report_every)
        outlooks, known, fleet, active, motions, score = self._nowcaster.run(
            frames.current_x, self._steps, reports
        )
        mean, power_w, watts_per_x = np.array([frames.value, frames.power_w, frames.watts_per_x], dtype=float)
        self._keep_within_reach(outlooks, known, power_w, watts_per_x)
        values = self._absence.adapt(first, mean, fleet, outlooks, known)
        if rows is not None:
            value, low, high = values[:, known]
            rows.add_table(self._by_horizon(NOWCAST, frames.time_s[known], value=value, low=low, high=high))
            self._report(frames.time_s[reports], active, motions, score, rows)
        by_tick = dict(zip((first + reports).tolist(), motions, strict=True))
        return Outlooks(self.horizons_s, outlooks[0], outlooks[1], outlooks[2], known, by_tick)

    def _move(self, first: int, last: int) -> None:
        self._steps = 1 if self._index is None else max(1, first - self._index)
        self._index = last

    def _keep_within_reach(
        self, outlooks: Floats, known: Bools, power_w: Floats, watts_per_x: Floats
    ) -> None:
        least_w, most_w = map(float, self._seen_w)
        self._seen_w = list(_clip(outlooks, known, power_w, watts_per_x, self._most_w, least_w, most_w))

    def _report(
        self, time_s: Floats, active: Bools, motions: list[Motion], score: Score, rows: RowBuffer
    ) -> None:
        """Add the rows of the motion and the score at these reports."""
        moving = np.array([motion.known for motion in motions], dtype=bool)
        columns = np.reshape(motions, (-1, len(Motion._fields)))[moving].T
        rows.add_table(CLOUD_MOTION.table(time_s[moving], **dict(zip(Motion._fields, columns, strict=True))))
        scores = {
            name: np.atleast_2d(getattr(score, name))[active][:, self._recorded]
            for name in NOWCAST_SCORE.fields
        }
        rows.add_table(self._by_horizon(NOWCAST_SCORE, time_s[active], **scores))

    def _by_horizon(self, measurement: Measurement, time_s: Floats, **fields: Floats) -> Table:
        """Rows from fields by time and recorded horizon."""
        columns = {name: values.ravel() for name, values in fields.items()}
        return measurement.table(
            time_s.repeat(len(self._tags)), horizon_s=np.tile(self._tags, len(time_s)), **columns
        )


@kernel
def _clip(
    outlooks: Floats, known: Bools, power_w: Floats, watts_per_x: Floats, plant_w: float,
    lowest_w: float, highest_w: float,
) -> tuple[float, float]:  # fmt: skip
    """Clip forecasts to the plant's range, and return the lowest and highest power seen so far.

    A fit trained on calm weather overshoots at the first cloud.
    """
    for t in range(len(known)):
        if not (known[t] and watts_per_x[t] > 0 and math.isfinite(power_w[t])):
            continue
        # A turbine may pass its rating a little, and draws power while it idles.
        lowest_w, highest_w = min(lowest_w, power_w[t]), max(highest_w, power_w[t])
        least = (lowest_w - power_w[t]) / watts_per_x[t]
        most = (max(min(plant_w, _BRIGHTEST * watts_per_x[t]), highest_w) - power_w[t]) / watts_per_x[t]
        for row in range(len(outlooks)):
            for h in range(outlooks.shape[2]):
                outlooks[row, t, h] = min(max(outlooks[row, t, h], least), most)
    return lowest_w, highest_w
