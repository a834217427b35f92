"""r and sigma of all pairs at one scale, with gaps, over 900 ticks, read out every 60."""

import time
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks.plant import plant_site, with_gaps
from rampwatch.core.arrays import Floats
from rampwatch.estimators.spatial.correlation import PairCorrelation
from tests.support.sites import START_S

WINDOW, BLOCK, BLOCKS = 900, 60, 30


def river_s(steps: Floats, pairs: int = 4000) -> float:
    """Seconds a pair and tick for river's rolling Pearson, on some of the pairs, once its window is full."""
    from river import stats, utils

    chosen = [pair for pair, _ in zip(combinations(range(steps.shape[1]), 2), range(pairs), strict=False)]
    each = [(i, j, utils.Rolling(stats.PearsonCorr(), window_size=WINDOW)) for i, j in chosen]
    rows = steps[: WINDOW + 2 * BLOCK].tolist()
    for tick, row in enumerate(rows):
        if tick == WINDOW:
            started = time.process_time()
        for i, j, rolling in each:
            if row[i] == row[i] and row[j] == row[j]:
                rolling.update(row[i], row[j])
        if tick % BLOCK == 0:
            for _, _, rolling in each:
                rolling.get()
    return (time.process_time() - started) / len(each) / (len(rows) - WINDOW)


def _masked_products(block: Floats) -> tuple[Floats, ...]:
    present = np.isfinite(block).astype(float)
    values = np.nan_to_num(block)
    return present.T @ present, values.T @ present, (values * values).T @ present, values.T @ values


def _numpy_s(steps: Floats) -> float:
    """Seconds a block for the four products alone: no window, no r, no bins."""
    times = []
    for block in np.split(steps[WINDOW : WINDOW + BLOCK * BLOCKS], BLOCKS):
        started = time.process_time()
        _masked_products(block)
        times.append(time.process_time() - started)
    return float(np.mean(times[1:]))


def measure(folder: Path) -> Iterator[str]:
    for sensors in (200, 2000):
        _, config = plant_site(folder, sensors, START_S)
        x = with_gaps(config, START_S, WINDOW + BLOCK * BLOCKS + 1) / config.sensors.rated_w
        steps, work = np.diff(x, axis=0), sensors * (sensors - 1) / 2 * BLOCK
        estimator = PairCorrelation(config.sensors.layout, [1], WINDOW)
        for block in np.array_split(x[: WINDOW + 1], WINDOW // BLOCK):
            estimator.update(block)
            estimator.get(1)
        started = time.process_time()
        for block in np.split(x[WINDOW + 1 :], BLOCKS):
            estimator.update(block)
            result = estimator.get(1)
        ours, plain, river = (
            (time.process_time() - started) / BLOCKS / work,
            _numpy_s(steps) / work,
            river_s(steps),
        )
        first, second = steps[-WINDOW:, :2][np.isfinite(steps[-WINDOW:, :2]).all(axis=1)].T
        assert np.isclose(result.r[0], np.corrcoef(first, second)[0, 1], rtol=1e-9)
        yield (
            f"{sensors:,} sensors: {ours * 1e9:.2f} ns a pair and tick; river "
            f"{river * 1e6:.2f} µs ({river / ours:,.0f} times ours); "
            f"masked products {plain * 1e9:.2f} ns (ours is {ours / plain:.2f} times that)"
        )
