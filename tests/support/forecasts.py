"""Simulated skies, and the control path run over them."""

import numpy as np

from benchmarks.forecast import by_measurement
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.pipeline import Pipeline


def sky(layout, duration_s, period_s=1, **clouds):
    """The clear-sky index under simulated clouds, with a little sensor noise."""
    x = CloudField(layout, **clouds).clear_sky_index(np.arange(0, duration_s, period_s))
    return x + np.random.default_rng(0).normal(0, 0.002, x.shape)


def run_path(config, frames, path=None):
    """The rows of the control path, by measurement."""
    path = path or Pipeline(config)
    for frame in frames:
        path.step(frame)
    return by_measurement(path.rows.drain())


def turn_deg(first_deg, second_deg):
    """The angle between two directions."""
    return abs((first_deg - second_deg + 180) % 360 - 180)
