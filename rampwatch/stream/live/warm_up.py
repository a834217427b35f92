"""Running the pipeline on made-up data, so that the first real tick need not wait for its kernels."""

import math
import time
from collections.abc import Iterator

import numpy as np

from rampwatch.config import Sensors, SiteConfig
from rampwatch.core.geometry import Layout
from rampwatch.stream.alerts.base import TickResult
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.live.intake import Intake
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.pipeline import Pipeline

_FEW_SENSORS, _MANY_SENSORS = 9, 100
_FEW_TICKS, _MANY_TICKS = 8, 400


def _sample_site(config: SiteConfig, count: int) -> SiteConfig:
    """A site with the same settings, and so many sensors in a square."""
    east, north = 100.0 * np.array(np.divmod(np.arange(count), math.isqrt(count)))
    each = np.ones(count)
    sensors = Sensors(
        tuple(map(str, range(count))),
        ("inverter",) * count,
        each * config.sensors.plant_rated_w / count,
        Layout.from_metres(east, north),
        0 * each,
        0 * each,
        ("",) * count,
    )
    site = config.site.model_copy(update={"normalise": "rated", "latitude": None, "clock": "event"})
    rules = [rule for rule in config.alerts if rule.sensor in ("fleet", "*") and rule.group is None]
    estimators = config.estimators.model_copy(update={"reference_sensor": None, "curve_sensors": None})
    return config.model_copy(
        update={"sensors": sensors, "site": site, "alerts": rules, "estimators": estimators}
    )


def _run(pipeline: Pipeline, ticks: int) -> Iterator[TickResult]:
    """Feed a wave that crosses the site, a tick at a time as the service does, up to just after a report."""
    config = pipeline.config
    site, sensors, count = config.site, config.sensors, len(config.sensors)
    report_ticks = site.ticks(config.estimators.report_every_s)
    first = site.ticks(time.time()) // report_ticks * report_ticks + 3 - ticks
    delays = (sensors.layout.east_m // 20).astype(int)
    wave = np.cumsum(np.random.default_rng(0).normal(0, 0.05, ticks + delays.max()))
    pipeline.imagine(True)
    for k in range(ticks):
        time_s = np.full(count, (first + k) * site.period_s)
        raw = sensors.rated_w * (0.6 + 0.3 * np.sin(wave[k + delays]))
        yield from pipeline.feed(np.column_stack([np.arange(count), time_s, raw, np.zeros(count), time_s]))
        yield from pipeline.feed_battery(None, None)


def warm_up_control(config: SiteConfig) -> None:
    """Call the kernels that commands wait for."""
    list(_run(Pipeline(_sample_site(config, _FEW_SENSORS)), _FEW_TICKS))


def warm_up(config: SiteConfig) -> None:
    """Call the kernels of the whole service, the estimators' too."""
    small = _sample_site(config, _FEW_SENSORS)
    pipeline, analysis = Pipeline(small), Analysis(small)
    for result in _run(pipeline, _MANY_TICKS):
        analysis.update(result.frame)
    analysis.report(result.frame.time_s, pipeline.motion)


def control_load(config: SiteConfig) -> float:
    """The share of the time that the pipeline would take just now, if every sensor reported at every tick."""
    few_s, many_s = (_tick_s(_sample_site(config, count)) for count in (_FEW_SENSORS, _MANY_SENSORS))
    sensor_s = (many_s - few_s) / (_MANY_SENSORS - _FEW_SENSORS)
    return (few_s + sensor_s * (len(config.sensors) - _FEW_SENSORS)) / config.site.period_s


def _tick_s(config: SiteConfig) -> float:
    """How long a tick takes, with the time that a busy machine spends on other work."""
    return float(np.mean(np.diff([time.perf_counter() for _ in _run(Pipeline(config), _FEW_TICKS)])))


def prepare_clear_sky(pipeline: LivePipeline, intake: Intake) -> None:
    """Compute the clear sky of the coming ticks now, so that the control thread does not have to."""
    if clear_sky := pipeline.normaliser.clear_sky:
        site, head_s = pipeline.config.site, intake.pipeline.grid.head_s
        now_s = intake.site_s() if site.clock == "wall" or math.isnan(head_s) else head_s
        for ahead in (0, 15):
            clear_sky.prepare(site.ticks(now_s) + ahead)
