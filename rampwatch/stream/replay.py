"""The whole pipeline over recorded samples, at full speed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.results import Table
from rampwatch.stream.alerts.engine import ALERT
from rampwatch.stream.analysis.correlation import CORRELATION
from rampwatch.stream.analysis.increments import INCREMENTS
from rampwatch.stream.analysis.potential import POTENTIAL, POTENTIAL_CURVE
from rampwatch.stream.analysis.stage import Analysis, Results
from rampwatch.stream.control_path import FLEET_ROWS, ControlPath
from rampwatch.stream.forecast import CLOUD_MOTION, NOWCAST
from rampwatch.stream.frame import Frame
from rampwatch.stream.recording import Recording
from rampwatch.stream.steering import CONTROL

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


def replay(
    config: SiteConfig,
    samples: Iterable[Samples],
    sink: Callable[[list[Table]], None],
    final_report: bool = False,
    on_frame: Callable[[Frame], None] | None = None,
) -> Replayed:
    """Run samples in time order through the pipeline, and hand all rows to ``sink``.

    With ``final_report``, the estimators also report at the last tick, where the service would not.
    """
    recording, path, analysis = Recording(config, samples), ControlPath(config), Analysis(config)
    ticks, frame, results = 0, None, None
    for frame in recording:
        ticks += 1
        is_report = path.is_report(frame)
        path.follow_up(path.steer(frame), is_report)
        analysis.update(frame)
        if on_frame:
            on_frame(frame)
        if is_report:
            results = analysis.report(frame.time_s, path.forecaster.motion)
            sink([*path.rows.drain(), *results.tables.values()])
    sink(path.rows.drain())
    if final_report and frame and not path.is_report(frame):
        results = analysis.report(frame.time_s, path.forecaster.motion)
        sink(list(results.tables.values()))
    return Replayed(ticks, recording.counts, results)
