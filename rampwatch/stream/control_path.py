"""The fast half of the pipeline: a frame in, the set-point out, then alerts and the tick's rows."""

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.results import Measurement, RowBuffer
from rampwatch.state import Stateful
from rampwatch.stream.alerts.base import Moment
from rampwatch.stream.alerts.watch import TickAlerts
from rampwatch.stream.forecast import Forecaster
from rampwatch.stream.frame import Frame
from rampwatch.stream.history import History
from rampwatch.stream.steering import Steering

FLEET_ROWS = Measurement("fleet", (), {"value": "float", "power_w": "float", "sensors": "int"})


class ControlPath(Stateful):
    """Call ``steer`` and send its set-point; only then call ``follow_up``. Drain ``rows`` at will."""

    STATE = ("history", "forecaster", "steering", "alerts")

    def __init__(self, config: SiteConfig) -> None:
        self.history = History(config.sensors.weights)
        self.forecaster = Forecaster(config, self.history)
        self.steering = Steering(config, self.history)
        self.alerts = TickAlerts(config, self.history)
        self.rows = RowBuffer()
        self._report_every = config.site.ticks(config.estimators.report_every_s)
        self._first = True

    def is_report(self, frame: Frame) -> bool:
        """Whether the estimators report at this tick."""
        return frame.index % self._report_every == 0

    def steer(self, frame: Frame) -> Moment:
        """Work out the set-point, and nothing that can wait."""
        self.history.push(frame)
        outlook = self.forecaster.predict(frame)
        return Moment(frame, self.steering.step(frame, outlook), outlook)

    def follow_up(self, moment: Moment, is_report: bool) -> None:
        """Check the alerts, learn, and add the tick's rows."""
        frame, rows = moment.frame, self.rows
        if self._first:
            self._first = False
            self.alerts.incidents.drop_orphans(frame.time_s, rows)
        self.alerts.check(moment, rows)
        present = np.count_nonzero(frame.raw == frame.raw)
        rows.add(FLEET_ROWS, frame.time_s, value=frame.value, power_w=frame.power_w, sensors=present)
        self.steering.record(frame, moment.command, rows, is_report)
        self.forecaster.learn(frame, rows, is_report)
