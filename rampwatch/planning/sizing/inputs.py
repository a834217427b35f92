"""The pass of a recording through the pipeline, which gives the controller's input at each tick."""

from collections.abc import Iterable, Iterator

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.control.records import READINGS
from rampwatch.core.arrays import Floats
from rampwatch.stream.pipeline import Pipeline
from rampwatch.stream.recording import scale_checked

_BLOCK_TICKS = 4096


def controller_inputs(
    config: SiteConfig, samples: Iterable[Samples], counts: dict[str, int]
) -> Iterator[tuple[np.ndarray, Floats]]:
    """Blocks of ``READINGS`` and of revisions, a row a tick. At the end, ``counts`` holds the grid's."""
    control = config.control.model_copy(
        update={"mode": "ramp_limit", "with_feedback": True, "unit_topic": None}
    )
    pipeline = Pipeline(config.model_copy(update={"control": control, "alerts": []}), recorded=True)
    steering = pipeline.steering
    frames = scale_checked(config, (result.frame for result in pipeline.play(samples)))
    while True:
        readings, revisions = bytearray(), bytearray()
        for _ in zip(range(_BLOCK_TICKS), frames, strict=False):
            readings += steering.controller.readings.tobytes()
            revisions += steering.sensors.revisions_w.tobytes()
            pipeline.rows.detach()
        if not readings:
            break
        given = np.frombuffer(readings, READINGS)
        yield given, np.frombuffer(revisions).reshape(len(given), len(steering.sensors.revisions_w))
    counts.update(pipeline.grid.counts)
