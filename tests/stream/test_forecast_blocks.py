"""A block of ticks gives what the live service's single ticks give, to the last bit."""

from itertools import pairwise

import numpy as np
import pytest

from benchmarks.forecast import by_measurement
from rampwatch.core.results import RowBuffer
from rampwatch.stream.forecast import Forecaster
from rampwatch.stream.frame import Frames
from rampwatch.stream.recording import frames_from_array
from tests.support.forecasts import sky
from tests.support.sites import START_S, synthetic_site

TICKS = 1500


def recording(rng):
    """A site, and its frames with lost readings, slow sensors, an outage, a night and gaps in time."""
    period_s, count = float(rng.choice([0.5, 1, 1, 2, 5])), int(rng.integers(12, 25))
    estimators = {"report_every_s": float(rng.choice([10, 60, 70]))}
    config = synthetic_site(count, site={"period_s": period_s}, estimators=estimators)
    power_w = 900 * sky(config.sensors.layout, TICKS * period_s, period_s, speed_ms=12, from_deg=70)
    power_w[rng.random(power_w.shape) < rng.choice([0, 0.1, 0.3])] = np.nan
    power_w[np.arange(TICKS) % 4 > 0, :2] = np.nan
    for longest in (20, 100, 400):
        first = rng.integers(500, TICKS)
        power_w[first : first + rng.integers(longest // 2, longest)] = np.nan
    frames, start_s = [], START_S + period_s * rng.integers(60)
    for part in np.split(power_w, np.sort(rng.choice(np.arange(600, TICKS), 3, replace=False))):
        frames += frames_from_array(config, start_s, part)
        start_s += period_s * (len(part) + rng.choice([1, 20, 200, 40_000]))
    return config, frames


def blocks(frames, rng):
    """Cut at every gap, and anywhere else."""
    after_gaps = np.flatnonzero(np.diff([frame.index for frame in frames]) > 1) + 1
    anywhere = rng.integers(1, len(frames) - 1, 12)
    cuts = np.unique([0, *after_gaps, *anywhere, *(anywhere[:3] + 1), len(frames)])
    return [frames[start:end] for start, end in pairwise(cuts)]


def tick_by_tick(forecaster, config, frames, rows):
    outlooks, motions = np.full((3, len(frames), len(forecaster.horizons_s)), np.nan), {}
    for k, frame in enumerate(frames):
        if outlook := forecaster.predict(frame):
            outlooks[:, k] = outlook.change, outlook.low, outlook.high
        is_report = frame.index % config.site.ticks(config.estimators.report_every_s) == 0
        forecaster.learn(frame, rows, is_report)
        if is_report:
            motions[frame.index] = forecaster.motion
    return outlooks, motions


def records(rows):
    return {name: table.records() for name, table in by_measurement(rows.drain()).items()}


@pytest.mark.parametrize("seed", range(8))
def test_blocks_cut_anywhere_equal_single_ticks_and_may_alternate_with_them(seed):
    rng = np.random.default_rng(seed)
    config, frames = recording(rng)
    single, blocked, mixed, rowless = (Forecaster(config) for _ in range(4))
    single_rows, blocked_rows, mixed_rows = (RowBuffer() for _ in range(3))
    for block in blocks(frames, rng):
        outlooks, motions = tick_by_tick(single, config, block, single_rows)
        runs = [blocked.run(Frames.of(*block), blocked_rows), rowless.run(Frames.of(*block), None)]
        if rng.random() < 0.5:
            runs.append(mixed.run(Frames.of(*block), mixed_rows))
        else:
            tick_by_tick(mixed, config, block, mixed_rows)
        for found in runs:
            np.testing.assert_array_equal([found.change, found.low, found.high], outlooks)
            np.testing.assert_array_equal(found.known, np.isfinite(outlooks[0, :, 0]))
            np.testing.assert_equal(found.motions, motions)
        for other in (blocked, mixed, rowless):
            np.testing.assert_equal(other.get_state(), single.get_state())
        state, mixed = mixed.copy_state(), Forecaster(config)
        mixed.set_state(state)
    expected = records(single_rows)
    assert expected.keys() == {"nowcast", "nowcast_score", "cloud_motion"}
    assert records(blocked_rows) == records(mixed_rows) == expected
