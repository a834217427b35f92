"""Keeping raw readings, playing them back, and opening three days in the review."""

import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from rampwatch.connectors.samples import Samples
from rampwatch.dashboard import causes
from rampwatch.dashboard.history import Period
from rampwatch.dashboard.playback import Playback
from rampwatch.simulation.weather import SimulatedPlant
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.pipeline import FLEET_ROWS
from rampwatch.stream.recording import Recording
from rampwatch.stream.verdicts import CONTROL
from tests.support.sites import START_S, synthetic_site

TICKS, DAYS = 600, 3


def _archive(folder: Path, sensors: int) -> Archive:
    folder.mkdir()
    return Archive(synthetic_site(sensors, site={"state_dir": folder}, control={"mode": "ramp_limit"}))


def _keep(folder: Path, sensors: int, decimals: int) -> str:
    with closing(_archive(folder / f"{sensors}-{decimals}", sensors)) as archive:
        config, spent_s = archive.config, 0.0
        plant = SimulatedPlant(config)
        parts = (plant.samples(START_S + first, 20) for first in range(0, TICKS, 20))
        rounded = (part._replace(value=(part.value * 1.000123456789).round(decimals)) for part in parts)
        for k, frame in enumerate(Recording(config, rounded), 1):
            started = time.process_time()
            archive.add_readings(config.sensors, frame, k, replayed=False)
            if k % 10 == 0:
                archive.flush()
            spent_s += time.process_time() - started
        playback = Playback(config, archive.results)
        playback.reel(START_S)
        started = time.process_time()
        playback.reel(START_S + TICKS / 2)
        reel_s, size = time.process_time() - started, archive.readings.used_bytes()
    return (
        f"{sensors:,} sensors, {decimals} decimals: {size / TICKS / sensors:.2f} bytes a reading, "
        f"{size / TICKS * 3600 / 1e6:.0f} MB an hour, {1000 * spent_s / TICKS:.2f} ms of CPU a tick; "
        f"{playback.reel_ticks} ticks of the map in {reel_s:.2f} s"
    )


def _open_days(folder: Path) -> str:
    random, span_s = np.random.default_rng(0), DAYS * 86_400
    with closing(_archive(folder / "days", 20)) as archive:
        for time_s in np.split(START_S + np.arange(span_s), span_s // 60):
            power_w, ramp_w = random.uniform(0, 20_000, 60), random.exponential(400, 60)
            numbers = dict.fromkeys(("setpoint_w", "output_w", "plant_w", "meter_w", "battery_w"), power_w)
            control = CONTROL.table(time_s, ramp_w=ramp_w, violation=ramp_w > 2000, basis="meter", **numbers)
            archive.add([FLEET_ROWS.table(time_s, power_w=power_w, sensors=20), control])
            archive.flush()
        started = time.process_time()
        period = Period(archive.config, archive.results, START_S + span_s, span_s, 2000, causes.FIELDS)
        count = causes.violations(archive.config, period, [])["violation_count"]
        return f"{DAYS} days at 1 s, with {count:,} violations: {time.process_time() - started:.2f} s of CPU"


def _replay_polled() -> str:
    """Readings are kept at their tick's time. What does that change, where they fall between ticks?"""
    config, random = synthetic_site(20), np.random.default_rng(0)
    truth = SimulatedPlant(config).samples(START_S, 3600).value.reshape(3600, -1)
    time_s = np.add.outer(np.arange(0, 3585, 5.2), random.uniform(0, 5.2, 20))
    time_s += random.uniform(0, 0.5, time_s.shape)
    order = np.argsort(time_s, axis=None)[random.random(time_s.size) > 0.02]
    sensor, time_s = order % 20, time_s.ravel()[order]
    live = list(Recording(config, [Samples(sensor, START_S + time_s, truth[time_s.astype(int), sensor])]))
    raw = np.array([frame.raw for frame in live])
    tick, sensor = np.nonzero(~np.isnan(raw))
    again = list(Recording(config, [Samples(sensor, live[0].time_s + tick, raw[tick, sensor])]))
    shares = {
        name: np.mean([getattr(a, name) == getattr(b, name) for a, b in zip(live, again, strict=True)])
        for name in ("power_w", "value")
    }
    return "polled every 5.2 s with jitter and 2 % lost, replayed: " + ", ".join(
        f"{name} equal in {share:.1%} of ticks" for name, share in shares.items()
    )


def measure(folder: Path) -> Iterator[str]:
    for sensors, decimals in ((2000, 1), (20_000, 1), (20_000, 12)):
        yield _keep(folder, sensors, decimals)
    yield _open_days(folder)
    yield _replay_polled()
