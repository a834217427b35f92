"""A recording in blocks gives the rows that it gives tick by tick, wherever the blocks are cut."""

import numpy as np
import pytest

from rampwatch.connectors.samples import Samples
from rampwatch.core.errors import ConfigError
from rampwatch.core.results import concatenate
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.pipeline import Pipeline
from rampwatch.stream.replay import NAMES, replay
from tests.support.sites import START_S, synthetic_site

SENSORS, TICKS = 6, 1500
BATTERY = {"capacity_wh": 40, "power_w": 2000, "response_s": 0.6, "lag_s": 0.7}
METER = {"topic": "meter"}
RULES = [
    {"name": "each", "kind": "ramp", "sensor": "*", "window_s": 10, "merge": False, "hold_s": 2},
    {"name": "worst", "kind": "ramp", "sensor": "*", "window_s": 90},
    {"name": "soon", "kind": "ramp_expected", "window_s": 20, "threshold": 0.03},
    {"name": "rare", "kind": "extreme", "sigmas": 3},
    {"name": "stuck", "kind": "stuck", "window_s": 40},
    {"name": "silent", "kind": "silent"},
]
SITES = {
    "watching": {},
    "other rules": {"alerts": RULES},
    "limiter": {"control": {"mode": "ramp_limit", "topic": "storage"}, "battery": BATTERY, "meter": METER},
    "grid target": {
        "control": {"mode": "ramp_limit", "command": "grid_target", "curtail": True},
        "battery": BATTERY,
        "meter": METER,
    },
    "self-tuning": {"control": {"mode": "delayed_feedback", "self_tune": True, "tune_window_s": 300}},
    "short ticks under a clear-sky model": {
        "site": {"period_s": 0.7, "normalise": "clear_sky", "latitude": 48.0, "longitude": 11.0},
        "control": {"mode": "ramp_limit", "with_feedback": True},
    },
}


def recording(config, seed):
    """Polled feeds with lost readings, a silent, a stuck and a mis-scaled sensor, a meter, and two gaps."""
    random = np.random.default_rng(seed)
    seconds = np.arange(TICKS) * config.site.period_s
    power_w = 1000 * CloudField(config.sensors.layout, seed=seed).clear_sky_index(seconds)
    battery_w = random.normal(0, 100, TICKS)
    values = np.column_stack([power_w, power_w.sum(axis=1) + battery_w, battery_w])
    values[200:420, 0], values[300:500, 1], values[900:1000, SENSORS] = np.nan, 500.0, np.nan
    values[1000:1400, 2] *= 100
    values[random.random(values.shape) < 0.02] = values[700:750] = np.nan
    every = random.choice([1, 1 + 4 * (seed % 2)], SENSORS + 2)
    values[(np.arange(TICKS)[:, None] + np.arange(SENSORS + 2)) % every > 0] = np.nan
    tick, sensor = np.nonzero(~np.isnan(values[:, : SENSORS + 2 * bool(config.meter)]))
    return Samples(sensor, START_S + seconds[tick] + 5000 * (tick > 1430), values[tick, sensor])


def cut(samples, seed):
    ends = np.sort(np.random.default_rng(seed).integers(0, len(samples.sensor), 12))
    return [Samples(*part) for part in zip(*(np.split(column, ends) for column in samples), strict=True)]


def by_name(tables):
    names = {table.measurement.name for table in tables}
    return {n: concatenate([t for t in tables if t.measurement.name == n]).records() for n in names}


def replayed(config, parts, **options):
    tables = []
    replay(config, parts, tables.extend, **options)
    return by_name(tables)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", SITES)
def test_blocks_give_the_rows_of_single_ticks(name, seed):
    config = synthetic_site(SENSORS, **SITES[name])
    samples, tables = recording(config, seed), []
    pipeline, analysis = Pipeline(config, recorded=True), Analysis(config)
    for result in pipeline.play([samples]):
        analysis.update(result.frame)
        if pipeline.is_report(result.frame):
            tables += [
                *pipeline.rows.drain(),
                *analysis.report(result.frame.time_s, pipeline.motion).tables.values(),
            ]
    singly, in_blocks = by_name(tables + pipeline.rows.drain()), replayed(config, cut(samples, seed))
    assert {"silent", "ramp"} <= {row["kind"] for row in singly["alert"]}
    assert singly.keys() == in_blocks.keys()
    for measurement, rows in singly.items():
        assert rows == in_blocks[measurement], measurement


def test_a_measurement_alone_has_the_rows_that_it_has_among_all():
    config = synthetic_site(SENSORS, **SITES["limiter"])
    samples = [Samples(*(column[:3000] for column in recording(config, 0)))]
    whole = replayed(config, samples)
    assert {"control", "smoothing", "nowcast", "alert", "increments"} <= whole.keys() <= set(NAMES)
    for name, rows in whole.items():
        assert replayed(config, samples, only=[name]) == {name: rows}


def test_an_unknown_measurement_is_refused_with_the_choices():
    with pytest.raises(ConfigError, match=r"no measurement 'incremnts'; choose from alert, .*increments"):
        replay(synthetic_site(2), [], list, only=["incremnts"])
