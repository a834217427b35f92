"""The whole pipeline over recorded samples, at full speed."""

import sys
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, overload

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.errors import ConfigError
from rampwatch.core.results import Measurement, Table
from rampwatch.core.tables.notes import log
from rampwatch.core.wording import quote
from rampwatch.stream.alerts.engine import ALERT
from rampwatch.stream.analysis.correlation import CORRELATION
from rampwatch.stream.analysis.increments import INCREMENTS
from rampwatch.stream.analysis.potential import POTENTIAL, POTENTIAL_CURVE
from rampwatch.stream.analysis.reports import Work, parallel_reports, reports
from rampwatch.stream.analysis.stage import MEASUREMENTS, Results, needs_motion
from rampwatch.stream.dataframes import dataframe_samples, result_dataframes
from rampwatch.stream.forecast import CLOUD_MOTION, NOWCAST, NOWCAST_SCORE
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid.reasons import check_any_accepted, dropped_lines
from rampwatch.stream.pipeline import FLEET_ROWS, Pipeline, Stages
from rampwatch.stream.verdicts import CONTROL, SMOOTHING

if TYPE_CHECKING:
    import pandas as pd

ALWAYS_WRITTEN = (
    FLEET_ROWS,
    CONTROL,
    ALERT,
    INCREMENTS,
    POTENTIAL,
    POTENTIAL_CURVE,
    CORRELATION,
    NOWCAST,
    CLOUD_MOTION,
)
"""Measurements that get a file even where they get no row."""
_OF_NOWCAST = {NOWCAST.name, NOWCAST_SCORE.name, CLOUD_MOTION.name}
_OF_CONTROL = {CONTROL.name, SMOOTHING.name}
NAMES = sorted({FLEET_ROWS.name, ALERT.name, *_OF_NOWCAST, *_OF_CONTROL, *MEASUREMENTS})
"""Every measurement that a replay can make."""


def always_written(only: Collection[str] | None) -> list[Measurement]:
    """Those of ``ALWAYS_WRITTEN`` that are asked for. Raises ConfigError for an unknown name."""
    if isinstance(only, str):
        raise TypeError(f"only takes a list of names, such as [{only!r}]")
    for name in sorted(set(only or ()) - set(NAMES)):
        raise ConfigError(f"there is no measurement {quote(name)}; choose from {', '.join(NAMES)}")
    return [measurement for measurement in ALWAYS_WRITTEN if only is None or measurement.name in only]


@dataclass
class Replayed:
    """How a replay went."""

    ticks: int
    counts: dict[str, int]
    """Samples: ``accepted``, and those dropped by reason."""
    results: Results | None
    """The last report."""


@overload
def replay(
    config: SiteConfig,
    samples: Iterable[Samples],
    sink: Callable[[list[Table]], None],
    final_report: bool = False,
    on_frame: Callable[[Frame], None] | None = None,
    only: Collection[str] | None = None,
    views: bool = True,
    parallel: bool = False,
) -> Replayed: ...


@overload
def replay(
    config: SiteConfig,
    samples: "pd.DataFrame | Iterable[Samples]",
    sink: None = None,
    final_report: bool = False,
    on_frame: Callable[[Frame], None] | None = None,
    only: Collection[str] | None = None,
    views: bool = True,
    parallel: bool = False,
) -> "dict[str, pd.DataFrame]": ...


def replay(
    config: SiteConfig,
    samples: "pd.DataFrame | Iterable[Samples]",
    sink: Callable[[list[Table]], None] | None = None,
    final_report: bool = False,
    on_frame: Callable[[Frame], None] | None = None,
    only: Collection[str] | None = None,
    views: bool = True,
    parallel: bool = False,
) -> "Replayed | dict[str, pd.DataFrame]":
    """Run recorded readings through the live pipeline at full speed, with no network.

    Parameters
    ----------
    config
        The site, from ``load_site``.
    samples
        A DataFrame of readings in W (W/m² for a pyranometer), or ``Samples`` in time order. The times are
        the index or a column. A wide frame has a column for each sensor id, and may have ``meter`` and
        ``battery``; a long one has the columns ``sensor`` and ``value``. It is read by the rules for
        data files, with the site's ``[files]`` options: rows may be in any order, times without a zone
        are the site's, and unknown columns and cells that are no number are left out with a warning.
    sink
        Called with each batch of result tables, so that they need not all be kept in memory.
    final_report
        Also report the statistics at the last tick, where the service would not.
    on_frame
        Called with the normalised readings of each tick.
    only
        The names of the measurements to make, such as ``["increments", "correlation"]``; all by default.
        Their rows are the same, and the work that only the others need is skipped.
    views
        Whether the last report is to hold the page's curves.
    parallel
        Make the reports in a second process. The rows are the same. It takes half a second to start, so it
        pays from a few hours of data on.

    Returns
    -------
    Without a sink, a DataFrame for each measurement, by name, with the columns of its CSV file and
    ``time`` in the site's time zone. With a sink, a ``Replayed``.

    Raises
    ------
    DataError
        If the readings can't be understood, or none is usable. It names the cause.
    ConfigError
        If ``only`` has a name that is no measurement's.

    Examples
    --------
    >>> import pandas as pd
    >>> from rampwatch import load_site, replay
    >>> site = load_site("config/minimal.toml")
    >>> times = pd.date_range("2025-06-01 12:00", periods=120, freq="s")
    >>> readings = pd.DataFrame(500.0, index=times, columns=site.sensors.ids)
    >>> results = replay(site, readings)
    >>> len(results["fleet"]), "flatness" in results["increments"]
    (120, True)
    """
    if isinstance(samples, str | PathLike | Mapping):
        raise TypeError("replay takes a DataFrame, not a path or a dict; make one with pandas first")
    # A DataFrame or a Series can only come from a caller that has imported pandas.
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(samples, pandas.DataFrame | pandas.Series):
        with dataframe_samples(config, pandas.DataFrame(samples)) as read:
            return replay(config, read, sink, final_report, on_frame, only, views, parallel)
    if sink is not None:
        return _run(config, samples, sink, final_report, on_frame, only, views, parallel)
    tables = [
        measurement.table([], **{tag: [] for tag in measurement.tags}) for measurement in always_written(only)
    ]
    _check_outcome(_run(config, samples, tables.extend, final_report, on_frame, only, False, parallel))
    return result_dataframes(config, tables)


def _check_outcome(done: Replayed) -> None:
    """Tell a caller that gets only the tables what is missing from them."""
    check_any_accepted(done.counts)
    for line in dropped_lines(done.counts):
        log.warning("%s", line)
    if done.results is None:
        log.warning("The data ends before the first report; pass final_report=True to get statistics.")


def _run(
    config: SiteConfig,
    samples: Iterable[Samples],
    sink: Callable[[list[Table]], None],
    final_report: bool,
    on_frame: Callable[[Frame], None] | None,
    only: Collection[str] | None,
    views: bool,
    parallel: bool,
) -> Replayed:
    always_written(only)
    wanted = set(NAMES if only is None else only)
    analyses = not wanted.isdisjoint(MEASUREMENTS)
    done = Replayed(0, {}, None)
    waiting: deque[list[Table]] = deque()
    """For each report that is being made, the ticks' rows that go before it."""

    def work() -> Iterator[Work]:
        pipeline, frames = Pipeline(config, recorded=True), None

        def drained() -> list[Table]:
            return [table for table in pipeline.rows.drain() if table.measurement.name in wanted]

        for frames in pipeline.replay(samples, _stages(config, wanted)):
            done.ticks += len(frames)
            for frame in frames if on_frame else ():
                on_frame(frame)  # type: ignore[misc]
            report = (frames.time_s.item(-1), pipeline.motion) if pipeline.is_report(frames)[-1] else None
            if report:
                waiting.append(drained())
            yield frames if analyses else None, report
        waiting.append(drained())
        done.counts = pipeline.grid.counts
        if final_report and frames and not report:
            yield None, (frames.time_s.item(-1), pipeline.forecaster.motion)

    with closing(
        (parallel_reports if parallel and analyses else reports)(config, work(), only, views)
    ) as made:
        for done.results in made:
            sink([*waiting.popleft(), *done.results.tables.values()])
    for tables in waiting:
        sink(tables)
    return done


def _stages(config: SiteConfig, wanted: set[str]) -> Stages:
    alerts, control = ALERT.name in wanted, config.control
    steering = alerts or not wanted.isdisjoint(_OF_CONTROL)
    steers_by_nowcast = steering and control.mode == "ramp_limit" and control.use_nowcast
    nowcast = alerts or steers_by_nowcast or needs_motion(wanted) or not wanted.isdisjoint(_OF_NOWCAST)
    return Stages(nowcast, steering, alerts)
