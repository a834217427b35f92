"""The whole pipeline over recorded samples, at full speed."""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, overload

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.results import Table
from rampwatch.core.tables.notes import log
from rampwatch.stream.alerts.engine import ALERT
from rampwatch.stream.analysis.correlation import CORRELATION
from rampwatch.stream.analysis.increments import INCREMENTS
from rampwatch.stream.analysis.potential import POTENTIAL, POTENTIAL_CURVE
from rampwatch.stream.analysis.stage import Analysis, Results
from rampwatch.stream.dataframes import dataframe_samples, result_dataframes
from rampwatch.stream.forecast import CLOUD_MOTION, NOWCAST
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid.reasons import check_any_accepted, dropped_lines
from rampwatch.stream.pipeline import FLEET_ROWS, Pipeline
from rampwatch.stream.recording import scale_checked
from rampwatch.stream.verdicts import CONTROL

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
) -> Replayed: ...


@overload
def replay(
    config: SiteConfig,
    samples: "pd.DataFrame | Iterable[Samples]",
    sink: None = None,
    final_report: bool = False,
    on_frame: Callable[[Frame], None] | None = None,
) -> "dict[str, pd.DataFrame]": ...


def replay(
    config: SiteConfig,
    samples: "pd.DataFrame | Iterable[Samples]",
    sink: Callable[[list[Table]], None] | None = None,
    final_report: bool = False,
    on_frame: Callable[[Frame], None] | None = None,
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

    Returns
    -------
    Without a sink, a DataFrame for each measurement, by name, with the columns of its CSV file and
    ``time`` in the site's time zone. With a sink, a ``Replayed``.

    Raises
    ------
    DataError
        If the readings can't be understood, or none is usable. It names the cause.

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
            return replay(config, read, sink, final_report, on_frame)
    if sink is not None:
        return _run(config, samples, sink, final_report, on_frame)
    tables = [
        measurement.table([], **{tag: [] for tag in measurement.tags}) for measurement in ALWAYS_WRITTEN
    ]
    _check_outcome(_run(config, samples, tables.extend, final_report, on_frame))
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
) -> Replayed:
    pipeline, analysis = Pipeline(config, recorded=True), Analysis(config)
    ticks, frame, results = 0, None, None
    for frame in scale_checked(config, (moment.frame for moment in pipeline.play(samples))):
        ticks += 1
        analysis.update(frame)
        if on_frame:
            on_frame(frame)
        if pipeline.is_report(frame):
            results = analysis.report(frame.time_s, pipeline.motion)
            sink([*pipeline.rows.drain(), *results.tables.values()])
    sink(pipeline.rows.drain())
    if final_report and frame and not pipeline.is_report(frame):
        results = analysis.report(frame.time_s, pipeline.forecaster.motion)
        sink(list(results.tables.values()))
    return Replayed(ticks, pipeline.grid.counts, results)
