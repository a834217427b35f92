"""Prometheus metrics, read from the service at each scrape. What is undefined is left out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rampwatch import __version__
from rampwatch.config.control import OPERATING_MODES
from rampwatch.dashboard.status import summary
from rampwatch.stream.live.service import Service
from rampwatch.stream.live.supervisor import REASONS

Status = dict[str, Any]

_GAUGES = {
    "ok": ("healthy", "1 while the pipeline runs and has its input and its disk."),
    "age_s": ("tick_age_seconds", "Time since the last tick."),
    "time": ("tick_timestamp_seconds", "The data's time of the last tick."),
    "sensors": ("sensors", "Sensors in the sensor list."),
    "live_sensors": ("sensors_live", "Sensors heard from within stale_s."),
    "missing_sensors": ("sensors_missing", "Sensors that are overdue or gone."),
    "rated_w": ("rated_power_watts", "The plant's rating."),
    "power_w": ("power_watts", "Power before storage."),
    "output_w": ("output_watts", "Power after storage; see rampwatch_output_metered."),
    "setpoint_w": ("setpoint_watts", "The storage set-point; positive discharges."),
    "soc": ("charge_ratio", "The battery's charge, 0 to 1."),
    "ramp_w": ("ramp_watts", "The output's ramp, by the site's definition."),
    "limit_w": ("ramp_limit_watts", "The tighter of the ramp limits up and down."),
    "violation": ("ramp_violation", "1 if the last tick violated the ramp limit."),
    "sent": ("command_sent", "1 if the last tick's command left."),
    "meter_failed": ("meter_failed", "1 while the site's meter is silent or frozen."),
    "unacknowledged": ("alerts_unacknowledged", "Open alarms that nobody has acknowledged."),
}
_COUNTERS = {
    "messages": "MQTT messages taken in.",
    "readings": "Readings that reached the tick grid.",
    "ticks": "Ticks closed.",
    "setpoints_sent": "Set-points sent.",
    "setpoints_withheld": "Set-points not sent, being late or without a connection.",
    "reports_skipped": "Reports left out because the estimators were behind.",
    "influxdb_rows": "Rows written to InfluxDB.",
    "influxdb_refused": "Rows that InfluxDB refused.",
    "rows_unstored": "Result rows dropped from memory while the disk was slow or full.",
    "readings_unstored": "Raw readings dropped from memory while the disk was slow or full.",
}


def _family(kind: Any, name: str, about: str, labels: Sequence[str], samples: Iterable[Sequence[Any]]) -> Any:
    """Each sample is the site, the other labels' values, and the number."""
    family = kind(f"rampwatch_{name}", about, labels=["site", *labels])
    for *texts, value in samples:
        if value is not None:
            family.add_metric(texts, float(value))
    return family


def _gauge(name: str, about: str, samples: Iterable[Sequence[Any]], *labels: str) -> Any:
    return _family(GaugeMetricFamily, name, about, labels, samples)


class StatusMetrics(Collector):
    """What a site's summary holds, for any number of sites."""

    def __init__(self, statuses: Callable[[], list[Status]]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Metric]:
        sites = {status["site"]: status for status in self._statuses()}.items()
        yield _gauge("up", "1 while the site's service runs.", ((n, "error" not in s) for n, s in sites))
        fresh = ((n, s.get("freshness") in ("live", "asleep")) for n, s in sites)
        yield _gauge("data_fresh", "1 while readings arrive, or none is expected at night.", fresh)
        for key, (name, about) in _GAUGES.items():
            yield _gauge(name, about, ((n, s.get(key)) for n, s in sites))
        metered = ((n, s["basis"] == "meter") for n, s in sites if "basis" in s)
        yield _gauge("output_metered", "1 if output and violations are the meter's, 0 if modelled.", metered)
        modes = (
            (n, m, s["operating_mode"] == m) for n, s in sites if "operation" in s for m in OPERATING_MODES
        )
        yield _gauge("operating_mode", "1 for the operating mode in force.", modes, "mode")
        alerts = ((n, *item) for n, s in sites for item in s.get("alerts", {}).items())
        yield _gauge("alerts_open", "Open alerts.", alerts, "severity")
        failing = ((n, part, 1) for n, s in sites for part in s.get("problems", {}))
        yield _gauge("part_failing", "1 for each part of the service that is failing.", failing, "part")


class SiteMetrics(StatusMetrics):
    """Also the counters and the forecast, which only the site's own process has."""

    def __init__(self, service: Service, streams: Callable[[], int]) -> None:
        super().__init__(lambda: [summary(service)])
        self._service, self._streams = service, streams

    def collect(self) -> Iterator[Metric]:
        yield from super().collect()
        site, counters, tick = self._service.config.site.name, self._service.counters(), self._service.tick
        yield _gauge("build_info", "The running release.", [(site, __version__, 1)], "version")
        for name, about in _COUNTERS.items():
            yield _family(CounterMetricFamily, name, about, [], [(site, counters[name])])
        # A counter that starts at 0 shows its first drop to increase().
        dropped = ((site, *item) for item in (dict.fromkeys(REASONS, 0) | counters["dropped"]).items())
        yield _family(CounterMetricFamily, "dropped", "Messages and readings dropped.", ["reason"], dropped)
        waiting = ((site, *item) for item in counters["waiting"].items())
        yield _gauge("queue_length", "Items that wait for a worker or a receiver.", waiting, "queue")
        yield _gauge("page_streams", "Open event streams, one a page.", [(site, self._streams())])
        scores = zip(tick.score.horizons_s, tick.score.skill, strict=True) if tick else ()
        skills = ((site, f"{horizon_s:g}", skill) for horizon_s, skill in scores if skill == skill)
        yield _gauge("nowcast_skill_ratio", "1 - RMSE / RMSE of persistence.", skills, "horizon_s")
