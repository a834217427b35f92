"""A warning that the forecast expects a ramp."""

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.stream.alerts.base import Finding, Findings, Moment, TickDetector, directed, watts
from rampwatch.stream.history import History


class RampExpected(TickDetector):
    """Fires when the ramp over ``window_s`` is forecast to pass the threshold and is not yet over it."""

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._lag = config.site.ticks(rule.window_s)
        self._limit_w = rule.threshold_w or rule.threshold * config.sensors.plant_rated_w
        history.reserve(self._lag)

    def check(self, moment: Moment) -> Findings:
        if moment.outlook is None:
            return None
        if directed(self.history.power_change(self._lag), self.rule) > self._limit_w:
            return {}
        for lead_s, change in zip(moment.outlook.horizons_s.tolist(), moment.outlook.change, strict=True):
            so_far_w = self.history.power_change(max(self._lag - self.config.site.ticks(lead_s), 0))
            size_w = float(so_far_w + change * moment.frame.watts_per_x)
            if directed(size_w, self.rule) > self._limit_w:
                message = (
                    f"A {'rise' if size_w > 0 else 'fall'} of {watts(size_w)} is expected in {lead_s:g} s"
                )
                value = size_w if self.rule.threshold_w else size_w / self.config.sensors.plant_rated_w
                return {"fleet": Finding(True, value, message, {"size_w": size_w, "lead_s": lead_s})}
        return {}
