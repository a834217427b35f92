"""What polling does to the results: the measured 1 s data against the same data polled.

python -m benchmarks.feeds --data DIR
"""

import argparse
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.forecast import FILES, SITES, Rows, accuracy, by_measurement, show
from benchmarks.polling import POLLINGS, LoggerPolling
from rampwatch.config import SiteConfig, load_site
from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Floats
from rampwatch.core.results import Table
from rampwatch.stream.alerts.base import TickResult
from rampwatch.stream.alerts.engine import is_start
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.grid.freshness import UNTIMED
from rampwatch.stream.pipeline import Pipeline

LAGS_S = (5, 10, 60)
TRUTH = LoggerPolling((1,))
_DELAY_S = (0.02, 0.2)
"""From a poll to its arrival, where it carries no time."""


@dataclass
class Run:
    """The rows of the whole pipeline, and the views of its last report."""

    config: SiteConfig
    rows: Rows
    views: dict[str, Any]

    @classmethod
    def of(cls, config: SiteConfig, samples: Samples, timed: bool = True) -> "Run":
        """Samples that are not ``timed`` arrive a little late under the wall clock, and are dated then."""
        pipeline, analysis = Pipeline(config, recorded=timed), Analysis(config)
        tables: list[Table] = []
        views: dict[str, Any] = {}
        for result in pipeline.play([samples]) if timed else _untimed(pipeline, samples):
            analysis.update(result.frame)
            if pipeline.is_report(result.frame):
                results = analysis.report(result.frame.time_s, pipeline.forecaster.motion)
                tables += [*pipeline.rows.drain(), *results.tables.values()]
                views = results.views
        return cls(config, by_measurement([*tables, *pipeline.rows.drain()]), views)

    def series(self, name: str, field: str, *index: str, **tags: str) -> pd.Series:
        """A field of the rows with these tags, by time and the tags in ``index``."""
        table = self.rows[name]
        for tag, text in tags.items():
            table = table.select(table[tag] == text)
        return pd.Series(table[field], [table.time_s, *(table[tag] for tag in index)])

    def ratio(self, truth: "Run", name: str, field: str, *index: str, **tags: str) -> pd.Series:
        """Of that field to the truth's, in the rows that both have."""
        return (self.series(name, field, *index, **tags) / truth.series(name, field, *index, **tags)).dropna()

    def power_error(self, truth: "Run") -> float:
        """The root mean square error of ``fleet.power_w``, as a share of the rating."""
        error_w = self.series("fleet", "power_w") - truth.series("fleet", "power_w")
        return float(np.sqrt((error_w**2).mean()) / self.config.sensors.plant_rated_w)

    def increment_error(self, truth: "Run", field: str, lag_s: int) -> float:
        """The median over reports of a field's relative error, for the fleet."""
        return float(self.ratio(truth, "increments", field, sensor="fleet", lag_s=str(lag_s)).median() - 1)

    def wavelet_errors(self, truth: "Run", sensor: str = "fleet") -> dict[int, float]:
        """The relative error of the variance at the last report, by level."""
        ratio = self.ratio(truth, "wavelet", "variance", "level", sensor=sensor)
        return {int(level): r - 1 for level, r in ratio[ratio.index[-1][0]].items()}

    def incidents(self, kind: str) -> Floats:
        """When each began."""
        if "alert" not in self.rows:
            return np.empty(0)
        alerts = self.rows["alert"]
        return alerts.time_s[(alerts["kind"] == kind) & is_start(alerts)]


def _untimed(pipeline: Pipeline, samples: Samples) -> Iterable[TickResult]:
    arrival_s = samples.time_s + np.random.default_rng(0).uniform(*_DELAY_S, len(samples.time_s))
    rows = np.column_stack(
        [samples.sensor, arrival_s, samples.value, np.full(len(arrival_s), UNTIMED), arrival_s]
    )
    return pipeline.feed(rows[np.argsort(arrival_s, kind="stable")])


def read_recording(config: SiteConfig, path: Path) -> tuple[float, Floats]:
    """The first time, and a row a second, of a wide file with no gaps."""
    table = pd.read_csv(path, index_col=0)
    return pd.Timestamp(table.index[0]).timestamp(), table[list(config.sensors.ids)].to_numpy(float)


def _cells(run: Run, truth: Run) -> list[str]:
    def percents(errors: Iterable[float]) -> str:
        return " / ".join(f"{100 * error:+z.0f}" for error in errors)

    wavelets = run.wavelet_errors(truth)
    skill, coverage = accuracy(run.rows, 30)
    return [
        f"{100 * run.power_error(truth):.1f}",
        *(percents(run.increment_error(truth, field, s) for s in LAGS_S) for field in ("std", "flatness")),
        percents([max(wavelets.values(), key=abs)]),
        " / ".join(str(len(run.incidents(kind))) for kind in ("ramp", "extreme", "regime")),
        f"{skill:.2f}",
        f"{100 * coverage:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of measured data")
    data = parser.parse_args().data
    os.environ["DATA"] = str(data.resolve())
    lines = []
    for name in ("Oahu 03-24", "Oahu 03-22", "HOPE"):
        site, file = FILES[name]
        if not (data / file).is_file():
            parser.error(f"{data} has no {file}; see docs/data.md")
        config = load_site(SITES / f"{site}.toml")
        config = config.model_copy(update={"site": config.site.model_copy(update={"clock": "wall"})})
        recording = read_recording(config, data / file)
        truth = Run.of(config, TRUTH.samples(*recording))
        lines.append([name, "1 s", *_cells(truth, truth)])
        for feeds, timed in (
            ("5 s", True),
            ("5.2 s, jitter", True),
            ("5.2 s, jitter", False),
            ("1 to 5 s", True),
        ):
            run = Run.of(config, POLLINGS[feeds].samples(*recording), timed)
            lines.append(["", feeds + ", no times" * (not timed), *_cells(run, truth)])
    head = ["power, % rms", "std, %", "flatness, %", "wavelets, %", "incidents", "skill", "coverage, %"]
    show(["data", "feeds", *head], *lines)


if __name__ == "__main__":
    main()
