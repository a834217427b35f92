"""The pass of a recording through the pipeline, which gives the controller's input at each tick."""

from collections.abc import Iterable, Iterator

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Floats
from rampwatch.stream.pipeline import Pipeline


def controller_inputs(
    config: SiteConfig, samples: Iterable[Samples], counts: dict[str, int]
) -> Iterator[tuple[np.ndarray, Floats]]:
    """Blocks of ``READINGS`` and of revisions, a row a tick. At the end, ``counts`` holds the grid's."""
    control = config.control.model_copy(
        update={"mode": "ramp_limit", "with_feedback": True, "unit_topic": None}
    )
    pipeline = Pipeline(config.model_copy(update={"control": control, "alerts": []}), recorded=True)
    steering = pipeline.steering
    for block, outlooks in pipeline.forecast(samples, control.use_nowcast, rows=False):
        if not control.self_tune:
            yield steering.inputs(block, outlooks)
            continue
        # The feedback's settings are then part of the input, and tuning them takes a running controller.
        parts = []
        for frames, seen in pipeline.parts(block, outlooks):
            parts.append(steering.inputs(frames, seen))
            steering.run(*parts[-1], is_report=False)
        yield (
            np.concatenate([readings for readings, _ in parts]),
            np.concatenate([revised for _, revised in parts]),
        )
    counts.update(pipeline.grid.counts)
