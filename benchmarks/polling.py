"""Recordings at 1 s as a data logger would poll them."""

from dataclasses import dataclass

import numpy as np

from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Floats


@dataclass(frozen=True)
class LoggerPolling:
    """Each sensor is read at a phase of its own."""

    intervals_s: tuple[float, ...]
    """Dealt out to the sensors in turn."""
    jitter_s: float = 0.0
    """The standard deviation of a poll's time."""
    whole_seconds: bool = True
    """Otherwise polls fall between the recording's rows, and their values are interpolated."""

    def samples(self, start_s: float, raw: Floats, seed: int = 0) -> Samples:
        """The polls of a recording with a row a second, in time order."""
        random, seconds, parts = np.random.default_rng(seed), np.arange(len(raw)), []
        for sensor, interval_s in enumerate(np.resize(self.intervals_s, raw.shape[1])):
            at_s = np.arange(random.uniform(0, interval_s), len(raw), interval_s)
            at_s += self.jitter_s * random.standard_normal(len(at_s))
            at_s = np.unique(at_s.round(0 if self.whole_seconds else 3))
            at_s = at_s[(at_s >= 0) & (at_s <= seconds[-1])]
            parts.append(
                (np.full(len(at_s), sensor), start_s + at_s, np.interp(at_s, seconds, raw[:, sensor]))
            )
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[1], kind="stable")
        return Samples._make(column[order] for column in columns)


POLLINGS = {
    "5 s": LoggerPolling((5,)),
    "5.2 s, jitter": LoggerPolling((5.2,), 0.3),
    "5.2 s, jitter, ms": LoggerPolling((5.2,), 0.3, whole_seconds=False),
    "1 to 5 s": LoggerPolling((1, 2, 3, 4, 5)),
    "1 to 5 s, jitter, ms": LoggerPolling((1, 1.5, 2, 3, 4, 5), 0.1, whole_seconds=False),
}
