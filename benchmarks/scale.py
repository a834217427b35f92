"""2,000 and 20,000 sensors in messages of a thousand, beside the first release; and sampled pairs."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import live, load
from benchmarks.plant import plant_site, with_gaps
from rampwatch.estimators.spatial.correlation import PairCorrelation
from rampwatch.estimators.spatial.pairs import Pairs
from tests.support.sites import START_S


def _sampling_error(folder: Path) -> str:
    _, config = plant_site(folder, 3000, START_S)
    x = with_gaps(config, START_S, 901) / config.sensors.rated_w
    found = []
    for budget in (10**7, config.estimators.pair_budget):
        estimator = PairCorrelation(Pairs(config.sensors.layout, budget=budget), [20])
        estimator.update(x)
        bins = estimator.get(20).bins
        keys = zip(bins.distance_m.tolist(), bins.azimuth_deg.tolist(), strict=True)
        found.append(dict(zip(keys, zip(bins.r, bins.r_error, strict=True), strict=True)))
    exact, sampled = found
    errors, stated = np.array([(abs(r - exact[key][0]), error) for key, (r, error) in sampled.items()]).T
    covered = np.mean((errors <= 2 * stated)[~np.isnan(stated)])
    return (
        f"3,000 sensors, {len(estimator.pairs):,} pairs in place of all "
        f"4.5 million, at 20 s: a bin's r is off by "
        f"{np.sqrt(np.mean(errors**2)):.4f} (rms) and "
        f"{errors.max():.4f} at most, and within twice r_error in "
        f"{covered * 100:.0f} % of sampled bins; {len(sampled)} of {len(exact)} bins are there"
    )


def measure(folder: Path) -> Iterator[str]:
    for sensors in map(int, os.environ.get("SENSORS", "2000 20000").split()):
        for line in live.compare(folder / str(sensors), sensors, load.batched, page=False):
            yield f"{sensors:,} sensors, {line}"
    yield _sampling_error(folder)
