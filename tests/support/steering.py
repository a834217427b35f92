"""Runs the controller over made-up power, and judges its output independently."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from rampwatch.core.results import RowBuffer
from rampwatch.stream.recording import frames_from_array
from rampwatch.stream.steering import Steering
from tests.support.sites import START_S, synthetic_site

FIELDS = ("setpoint_w", "unit_setpoints_w", "curtail_w", "output_w", "soc", "limited", "violation")


def site(sensors=1, battery=None, estimators=None, **control):
    """Inverters of 1 kW; the battery's ``seconds`` are of 1 kW."""
    sections = {"control": {"mode": "delayed_feedback", **control}, "estimators": estimators or {}}
    if battery is not None:
        battery = dict(battery)
        sections["battery"] = {"capacity_wh": battery.pop("seconds") / 3.6, **battery}
    return synthetic_site(sensors, **sections)


def controller(config):
    return Steering(config)


def steer_frames(steering, frames):
    """Every field of the commands as an array, and the rows by measurement."""
    rows, commands = RowBuffer(), []
    for frame in frames:
        commands.append(command := steering.decide(frame, None))
        notes = steering.confirm(frame, command, False) | steering.learn(
            frame, command, frame.index % 60 == 0
        )
        steering.verdicts.judge(frame, command, notes, rows)
    fields = {name: np.array([getattr(c, name) for c in commands]) for name in FIELDS}
    return SimpleNamespace(**fields, rows={t.measurement.name: t for t in rows.drain()}, steering=steering)


def steer(config, power_w):
    return steer_frames(controller(config), frames_from_array(config, START_S, power_w))


def ramps(power_w, window=60):
    """Largest minus smallest over the window, both ends included."""
    rolling = pd.Series(power_w).rolling(window + 1, min_periods=1)
    return (rolling.max() - rolling.min()).to_numpy()


def cloudy(seed, ticks=900, sensors=1):
    """Power that flips between sun and shade, with noise."""
    rng = np.random.default_rng(seed)
    shade = np.cumsum(rng.random((ticks, sensors)) < 0.012, axis=0) % 2
    return pd.DataFrame(900 - 600 * shade).ewm(span=12).mean().to_numpy() + rng.normal(0, 3, shade.shape)


def reversals(setpoint_w):
    return np.count_nonzero(np.diff(np.sign(setpoint_w[setpoint_w != 0])))
