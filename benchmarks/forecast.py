"""Accuracy and cost of the cloud motion, the nowcast and the ``ramp_expected`` alert.

python -m benchmarks.forecast --data DIR
"""

import argparse
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rampwatch.config import Sensors, SiteConfig, load_site, make_site
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.geometry import Layout
from rampwatch.core.results import RowBuffer, Table, concatenate
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.forecast import Forecaster
from rampwatch.stream.frame import Frame
from rampwatch.stream.recording import file_samples, frames_from_array
from rampwatch.stream.replay import replay

SITES = Path(__file__).parents[1] / "config" / "measured"
FILES = {
    "Oahu 03-24": ("oahu", "oahu-20100324.csv.gz"),
    "Oahu 03-22": ("oahu", "oahu-20100322.csv.gz"),
    "HOPE": ("hope", "hope-20130908.csv.gz"),
    "Plant a": ("plant", "plant-a.csv.gz"),
    "Plant b": ("plant", "plant-b.csv.gz"),
    "Plant c": ("plant", "plant-c.csv.gz"),
    "Varennes": ("varennes", "varennes-20140717.long.csv.gz"),
    "Turbine": ("turbine", "turbine-2s.csv.gz"),
}
MOTIONS = {
    "Oahu 03-24": (11.0, 74, 21, 23),
    "HOPE": (19.7, 179, 0, 24),
    "Plant a": (10.5, 81, 0, 24),
    "Plant c": (3.1, 163, 0, 24),
}
"""Speed and direction by Jamaly's method in solarspatialtools 0.5.6, between these hours of UTC."""
WARM_UP_S = 600
WINDOW_S, THRESHOLD = 60, 0.1
"""Of the default ramp rules."""
WARNED_WITHIN_S = 60

Rows = dict[str, Table]


def by_measurement(tables: Iterable[Table]) -> Rows:
    """One table for each measurement."""
    parts = defaultdict(list)
    for table in tables:
        parts[table.measurement.name].append(table)
    return {name: concatenate(found) for name, found in parts.items()}


def accuracy(rows: Rows, horizon_s: int) -> tuple[float, float]:
    """Skill over persistence and the interval's coverage, after the warm-up."""
    fleet, made = rows["fleet"], rows["nowcast"]
    made = made.select((made["horizon_s"] == str(horizon_s)) & (made.time_s >= made.time_s[0] + WARM_UP_S))
    value = dict(zip(fleet.time_s.tolist(), fleet["value"].tolist(), strict=True))
    now, then = (
        np.array([value.get(t + ahead_s, math.nan) for t in made.time_s]) for ahead_s in (0, horizon_s)
    )
    known = np.isfinite(then)
    made, now, then = made.select(known), now[known], then[known]
    skill = 1 - np.linalg.norm(then - made["value"]) / np.linalg.norm(then - now)
    return float(skill), float(np.mean((made["low"] <= then) & (then <= made["high"])))


def median_motion(rows: Rows, first_hour: float = 0, last_hour: float = 24) -> tuple[float, float]:
    """The median speed, and the median direction about the circular mean."""
    hour = rows["cloud_motion"].time_s % 86_400 / 3600
    motion = rows["cloud_motion"].select((first_hour <= hour) & (hour < last_hour))
    mean_deg = np.angle(np.exp(1j * np.radians(motion["from_deg"])).sum(), deg=True)
    from_deg = mean_deg + np.median((motion["from_deg"] - mean_deg + 180) % 360 - 180)
    return float(np.median(motion["speed_ms"])), float(from_deg % 360)


@dataclass
class Warnings:
    """How ``ramp_expected`` did; docs/nowcast.md has the definitions."""

    lead_s: Floats
    """From each warning to its ramp; NaN for a false one."""
    promised_s: Floats
    """The lead that each warning stated."""
    notice_s: Floats
    """How long before each ramp its earliest warning came; 0 if none did."""
    after_calm: Bools
    """True for a ramp with none in either direction in the minute before it."""

    @classmethod
    def judge(cls, config: SiteConfig, frames: list[Frame], rows: Rows) -> "Warnings":
        """Against the ramps that a batch computation finds in frames one tick apart."""
        time_s, power_w = np.array([f.time_s for f in frames]), np.array([f.standing_w for f in frames])
        lag = config.site.ticks(WINDOW_S)
        ramp = np.nansum(power_w[lag:] - power_w[:-lag], axis=1) / config.sensors.plant_rated_w
        over_s = {sign: time_s[lag:][sign * ramp > THRESHOLD] for sign in (1, -1)}
        either_s = np.sort(np.concatenate(list(over_s.values())))
        first_s = either_s[np.diff(either_s, prepend=-np.inf) > WINDOW_S]
        alerts = rows["alert"]
        alerts = alerts.select((alerts["kind"] == "ramp_expected") & (alerts["state"] == "firing"))
        parts = []
        for sign, ticks_s in over_s.items():
            fired = alerts.select(sign * alerts["size_w"] > 0)
            lead_s = np.append(ticks_s, np.inf)[np.searchsorted(ticks_s, fired.time_s)] - fired.time_s
            onset_s = ticks_s[np.diff(ticks_s, prepend=-np.inf) > WINDOW_S]
            earliest = np.searchsorted(fired.time_s, onset_s - WARNED_WITHIN_S)
            notice_s = np.maximum(onset_s - np.append(fired.time_s, np.inf)[earliest], 0)
            lead_s[lead_s > WARNED_WITHIN_S] = np.nan
            parts.append(cls(lead_s, fired["lead_s"], notice_s, np.isin(onset_s, first_s)))
        return cls.pool(parts)

    @classmethod
    def pool(cls, parts: list["Warnings"]) -> "Warnings":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def cells(self) -> list[str]:
        true = np.isfinite(self.lead_s)
        shares = (true, self.notice_s > 0, self.notice_s >= 10, self.notice_s[self.after_calm] > 0)
        times_s = (self.lead_s[true], np.abs(self.lead_s - self.promised_s)[true])
        return [
            *(f"{np.mean(s) * 100:.0f} % ({s.sum()}/{len(s)})" if len(s) else "none" for s in shares),
            *(f"{np.median(t):.0f} s" if len(t) else "" for t in times_s),
        ]


def replay_file(config: SiteConfig, path: Path) -> tuple[list[Frame], Rows]:
    """The frames of a file, and the rows that the tables need, from the whole pipeline."""
    frames: list[Frame] = []
    kept: list[Table] = []

    def sink(tables: list[Table]) -> None:
        kept.extend(t for t in tables if t.measurement.name in ("fleet", "nowcast", "cloud_motion", "alert"))

    replay(config, file_samples(config, [path]), sink, on_frame=frames.append)
    return frames, by_measurement(kept)


def cost(count: int, side_m: float) -> list[str]:
    """CPU time of predict and learn at 1 s under simulated clouds, once the windows are full."""
    layout = Layout.from_metres(*np.random.default_rng(0).uniform(0, side_m, (2, count)))
    ids, ones = tuple(map(str, range(count))), np.ones(count)
    sensors = Sensors(ids, ("inverter",) * count, ones, layout, 0 * ones, np.nan * ones, ("",) * count)
    config = make_site(sensors, site={"normalise": "rated"})
    forecaster, rows, spent_s = Forecaster(config), RowBuffer(), []
    for frame in frames_from_array(
        config, 1_780_999_200, CloudField(layout).clear_sky_index(np.arange(2400))
    ):
        start_s = time.thread_time()
        forecaster.predict(frame)
        forecaster.learn(frame, rows, frame.index % 60 == 0)
        spent_s.append(time.thread_time() - start_s)
        rows.drain()
    us = np.array(spent_s[1200:]) * 1e6
    return [f"{count:,}", f"{np.median(us):.0f} µs", f"{us.mean():.0f} µs", f"{us.max() / 1000:.1f} ms"]


def show(*lines: Iterable[str]) -> None:
    """Print a Markdown table."""
    head, *body = (list(line) for line in lines)
    for line in (head, ["---"] * len(head), *body):
        print("|", " | ".join(line), "|")
    print()


def measured(data: Path) -> None:
    """Print the three tables of accuracy."""
    os.environ["DATA"] = str(data.resolve())
    motions, skills, warnings = [], [], {}
    for name, (site, file) in FILES.items():
        config = load_site(SITES / f"{site}.toml")
        frames, rows = replay_file(config, data / file)
        if name in MOTIONS:
            found = (median_motion(rows, *MOTIONS[name][2:]), MOTIONS[name][:2])
            motions.append([name, *(f"{speed:.1f} m/s from {from_deg:.0f}°" for speed, from_deg in found)])
        skill, coverage = zip(*(accuracy(rows, horizon_s) for horizon_s in (10, 30, 60)), strict=True)
        skills.append([name, *(f"{s:.2f}" for s in skill), " / ".join(f"{c * 100:.1f}" for c in coverage)])
        warnings[name] = Warnings.judge(config, frames, rows)
    warnings["All solar"] = Warnings.pool([w for name, w in warnings.items() if name != "Turbine"])
    show(["data", "median motion", "reference"], *motions)
    show(["data", "skill at 10 s", "30 s", "60 s", "coverage, %"], *skills)
    show(
        ["data", "precision", "recall", "10 s ahead", "after calm", "median lead", "lead error"],
        *([name, *found.cells()] for name, found in warnings.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of measured data; without it, only the cost")
    data = parser.parse_args().data
    if data:
        if missing := [file for _, file in FILES.values() if not (data / file).is_file()]:
            parser.error(f"{data} has no {missing[0]}; see docs/data.md")
        measured(data)
    sizes = ((200, 1000), (2000, 3000), (20_000, 9000))
    show(["sensors", "median tick", "mean tick", "longest tick"], *(cost(*size) for size in sizes))


if __name__ == "__main__":
    main()
