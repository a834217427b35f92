"""The whole pipeline over recorded samples, at full speed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.results import Table
from rampwatch.stream.alerts.engine import ALERT
from rampwatch.stream.analysis.correlation import CORRELATION
from rampwatch.stream.analysis.increments import INCREMENTS
from rampwatch.stream.analysis.potential import POTENTIAL, POTENTIAL_CURVE
from rampwatch.stream.analysis.stage import Analysis, Results
from rampwatch.stream.forecast import CLOUD_MOTION, NOWCAST
from rampwatch.stream.frame import Frame
from rampwatch.stream.pipeline import FLEET_ROWS, Pipeline
from rampwatch.stream.recording import scale_checked
from rampwatch.stream.verdicts import CONTROL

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
