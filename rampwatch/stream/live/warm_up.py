"""Loading the compiled kernels before the first real tick has to wait for them."""

import math
import time
from itertools import chain

import numpy as np

from rampwatch.config import Sensors, SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.geometry import Layout
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.live.intake import Intake
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.pipeline import Pipeline
from rampwatch.stream.recording import array_samples

_SENSORS = 9
_TICKS = 400


def _sample_site(config: SiteConfig) -> tuple[SiteConfig, list[Samples]]:
    """A small site with the same settings, and a wave that crosses it."""
    east, north = 100.0 * np.array(np.divmod(np.arange(_SENSORS), 3))
    each = np.ones(_SENSORS)
    ids = tuple(map(str, range(_SENSORS)))
    rated_w = each * config.sensors.plant_rated_w / _SENSORS
    sensors = Sensors(
        ids,
        ("inverter",) * _SENSORS,
        rated_w,
        Layout.from_metres(east, north),
        0 * each,
        0 * each,
        ("",) * _SENSORS,
    )
    site = config.site.model_copy(update={"normalise": "rated", "latitude": None, "clock": "event"})
    rules = [rule for rule in config.alerts if rule.sensor in ("fleet", "*") and rule.group is None]
    estimators = config.estimators.model_copy(update={"reference_sensor": None, "curve_sensors": None})
    small = config.model_copy(
        update={"sensors": sensors, "site": site, "alerts": rules, "estimators": estimators}
    )
    wave = np.cumsum(np.random.default_rng(0).normal(0, 0.05, _TICKS + 20))
    raw = rated_w * (0.6 + 0.3 * np.sin(wave[np.arange(_TICKS)[:, None] + (east // 20).astype(int)]))
    return small, list(array_samples(small, (time.time() // site.period_s) * site.period_s, raw))


def warm_up(config: SiteConfig) -> None:
    """Run the pipeline once on made-up data, and throw the results away.

    Under the wall clock the estimators compile later, so that control starts sooner. Under the event clock
    they compile here, since a simulator in lock-step would otherwise miss commands.
    """
    small, samples = _sample_site(config)
    pipeline, analysis = Pipeline(small), Analysis(small) if config.site.clock == "event" else None
    pipeline.imagine(True)
    for result in chain(pipeline.play(samples), pipeline.feed_battery(None, None)):
        if analysis:
            analysis.update(result.frame)
    if analysis:
        analysis.report(result.frame.time_s, pipeline.motion)


def prepare_clear_sky(pipeline: LivePipeline, intake: Intake) -> None:
    """Compute the clear sky of the coming ticks now, so that the control thread does not have to."""
    if clear_sky := pipeline.normaliser.clear_sky:
        site, head_s = pipeline.config.site, intake.pipeline.grid.head_s
        now_s = intake.site_s() if site.clock == "wall" or math.isnan(head_s) else head_s
        for ahead in (0, 15):
            clear_sky.prepare(site.ticks(now_s) + ahead)
