"""The nowcast and the cloud motion as a stage of the pipeline."""

import math
from typing import TYPE_CHECKING

import numpy as np

from rampwatch.estimators.motion import Motion
from rampwatch.estimators.nowcast import Outlook, Score
from rampwatch.results import Measurement, RowBuffer
from rampwatch.state import Stateful
from rampwatch.stream.frame import Frame

if TYPE_CHECKING:
    from rampwatch.config.site import SiteConfig
    from rampwatch.stream.history import History

NOWCAST = Measurement("nowcast", ("horizon_s",), {"value": "float", "low": "float", "high": "float"})
CLOUD_MOTION = Measurement(
    "cloud_motion", (), {"speed_ms": "float", "from_deg": "float", "confidence": "float"}
)
NOWCAST_SCORE = Measurement(
    "nowcast_score", ("horizon_s",), {"skill": "float", "coverage": "float", "fallback": "bool"}
)


class Forecaster(Stateful):
    """Persistence, with an interval from the recent variance of the fleet's changes."""

    STATE = ("_variance",)

    def __init__(self, config: "SiteConfig", history: "History") -> None:
        self._history = history
        self._lags = sorted({config.site.ticks(h) for h in (10, 30, 60)})
        history.reserve(self._lags[-1])
        self.horizons_s = np.array(self._lags) * config.site.period_s
        self._variance = np.zeros(len(self._lags))
        self._outlook: Outlook | None = None
        self.motion = Motion()
        unknown = np.full(len(self._lags), np.nan)
        self.score = Score(self.horizons_s, unknown, unknown, np.ones(len(self._lags)))

    def predict(self, frame: Frame) -> Outlook | None:
        """The outlook at this tick; None at night or with no data."""
        half = 1.645 * np.sqrt(self._variance)
        self._outlook = None if math.isnan(frame.value) else Outlook(self.horizons_s, 0 * half, -half, half)
        return self._outlook

    def learn(self, frame: Frame, rows: RowBuffer, is_report: bool) -> None:
        """Learn from the tick last given to ``predict``, and add its rows."""
        if (outlook := self._outlook) is None:
            return
        for k, lag in enumerate(self._lags):
            if not math.isnan(change := self._history.value_change(lag)):
                self._variance[k] += (change**2 - self._variance[k]) / 100
            rows.add(
                NOWCAST,
                frame.time_s,
                horizon_s=self.horizons_s[k],
                value=frame.value,
                low=frame.value + outlook.low[k],
                high=frame.value + outlook.high[k],
            )
