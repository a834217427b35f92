"""Puts samples in time order in bounded memory: a merge sort that spills to a temporary file."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import option

MEMORY_SAMPLES = 2_000_000
PAGE_SAMPLES = 8192
STEP_SAMPLES = 131_072
FAN_IN = 64
MAX_AT_ONE_TIME = 1_000_000
"""Readings with the same time stamp can't be split between steps, so all are in memory at once."""


class Page(NamedTuple):
    first_s: float
    last_s: float
    size: int
    content: Samples | tuple[int, int]
    """The samples, or their offset and length in the temporary file."""


Run = list[Page]
"""Samples sorted by time, then sensor."""


def take(samples: Samples, index: Bools | Ints | slice) -> Samples:
    return Samples(samples.sensor[index], samples.time_s[index], samples.value[index])


def _is_sorted(samples: Samples) -> bool:
    """Whether samples are strictly sorted by time and then sensor, with no duplicates."""
    step = np.diff(samples.time_s)
    return bool(((step > 0) | ((step == 0) & (np.diff(samples.sensor) > 0))).all())


class Sorter:
    def __init__(self) -> None:
        self._in_memory = 0
        self._file: IO[bytes] | None = None
        self._crowds: Counter[float] = Counter()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def count(self, time_us: Floats, readings: Ints) -> None:
        """Raise DataError once too many readings share a time stamp. Both arrays have one entry per row."""
        times, which = np.unique(time_us, return_inverse=True)
        counts = np.bincount(which, readings)
        # Only times with a large share of their batch are kept, so that the tally stays small.
        for i in np.flatnonzero(counts > max(1000, counts.sum() / 100)).tolist():
            self._crowds[times[i]] += int(counts[i])
            if self._crowds[times[i]] > MAX_AT_ONE_TIME:
                raise DataError(
                    f"over {MAX_AT_ONE_TIME:,} readings, which is the limit, have the one time "
                    f"{np.datetime64(int(times[i] // 1e6), 's')}; check that the times kept their "
                    f"hours and seconds, or name their column with {option('time_column')}"
                )

    def store(self, samples: Samples) -> Run:
        """Sort samples into a run. Those with the same time and sensor keep their order."""
        if not _is_sorted(samples):
            samples = take(samples, np.lexsort((samples.sensor, samples.time_s)))
        self._in_memory += len(samples.value)
        pages = (
            take(samples, slice(i, i + PAGE_SAMPLES)) for i in range(0, len(samples.value), PAGE_SAMPLES)
        )
        spills = self._in_memory > MEMORY_SAMPLES
        return [Page(p.time_s[0], p.time_s[-1], len(p.value), self._spill(p) if spills else p) for p in pages]

    def merge(self, runs: Sequence[Run]) -> Iterator[Samples]:
        """Merge runs by time, then sensor, then run. Samples with the same time are yielded together."""
        while _deepest_overlap(runs) > FAN_IN:
            groups = (runs[i : i + FAN_IN] for i in range(0, len(runs), FAN_IN))
            runs = [[page for part in self._merge(group) for page in self.store(part)] for group in groups]
        return self._merge(runs)

    def _merge(self, runs: Sequence[Run]) -> Iterator[Samples]:
        pages = sorted(
            ((page, rank) for rank, run in enumerate(runs) for page in run), key=lambda p: p[0].first_s
        )
        held: list[Samples] = []
        ranks: list[Ints] = []
        kept = fresh = 0
        for i, (page, rank) in enumerate(pages, 1):
            held.append(self._load(page))
            ranks.append(np.full(page.size, rank))
            fresh += page.size
            if i < len(pages) and fresh < max(STEP_SAMPLES, kept):
                continue
            samples, order = Samples(*map(np.concatenate, zip(*held, strict=True))), np.concatenate(ranks)
            if not _is_sorted(samples):
                index = np.lexsort((order, samples.sensor, samples.time_s))
                samples, order = take(samples, index), order[index]
            cut = int(np.searchsorted(samples.time_s, pages[i][0].first_s if i < len(pages) else np.inf))
            held, ranks, kept, fresh = [take(samples, slice(cut, None))], [order[cut:]], len(order) - cut, 0
            if cut:
                yield take(samples, slice(cut))

    def _spill(self, samples: Samples) -> tuple[int, int]:
        data = pa.compress(b"".join(array.tobytes() for array in samples), "zstd")
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            offset = self._file.seek(0, 2)
            if self._file.write(data) < len(data):
                raise OSError(0, "the disk is full")
        except OSError as error:
            raise DataError(
                f"there is no room to sort the readings in the temporary folder ({error.strerror}); "
                "set TMPDIR to a folder with more space"
            ) from None
        return offset, len(data)

    def _load(self, page: Page) -> Samples:
        if isinstance(page.content, Samples):
            return page.content
        assert self._file is not None
        self._file.seek(page.content[0])
        data = pa.decompress(self._file.read(page.content[1]), 24 * page.size, "zstd")
        sensor, time_s, value = np.frombuffer(data, np.float64).reshape(3, -1)
        return Samples(sensor.view(np.int64), time_s, value)


def _deepest_overlap(runs: Sequence[Run]) -> int:
    """The largest number of runs that overlap in time. Each needs a page in memory."""
    starts, ends = np.sort([run[0].first_s for run in runs]), np.sort([run[-1].last_s for run in runs])
    return int(np.max(np.arange(1, len(runs) + 1) - np.searchsorted(ends, starts), initial=0))
