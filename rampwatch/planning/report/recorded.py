"""A study from recorded samples, by one pass through the pipeline."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.config.site import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import DataError
from rampwatch.core.results import Table, concatenate
from rampwatch.planning.report.day_log import DayLog, Days
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.wording import clock
from rampwatch.stream.analysis.base import Block
from rampwatch.stream.analysis.blocks import BLOCK_TICKS, Blocks
from rampwatch.stream.grid.reasons import check_any_accepted
from rampwatch.stream.recording import Recording
from rampwatch.stream.replay import replay

MAX_VALUES = 15_000_000
"""Ticks times sensors that a study holds, so that it stays within about 2 GB."""
MAX_TICKS = 3_000_000
_LONGEST_GAP = 10_000
_BLOCK_VALUES = 100_000
_REPORT_EVERY_S = 300.0
_KEPT = ("alert", "cloud_motion", "control", "critical_size")


def run_study(config: SiteConfig, samples: Iterable[Samples], max_values: int = MAX_VALUES) -> Study:
    """Replay samples in time order, and keep what the sections need."""
    buffer, log = (
        _BlockBuffer(config, min(MAX_TICKS, max(1, max_values // len(config.sensors)))),
        DayLog(config),
    )

    def take(block: Block) -> None:
        buffer.take(block)
        log.take(block)

    blocks = _blocks(config, take)
    counts = replay(_reporting_less(config), samples, buffer.sink, final_report=True, on_frame=blocks).counts
    check_any_accepted(counts)
    blocks.flush()
    return buffer.study(counts, log.finish())


def read_days(config: SiteConfig, samples: Iterable[Samples]) -> Days | None:
    """Only the features of each day, which takes little time and memory."""
    log, recording = DayLog(config), Recording(config, samples)
    blocks = _blocks(config, log.take)
    for frames in recording.blocks():
        blocks(frames)
    check_any_accepted(recording.counts)
    blocks.flush()
    return log.finish()


def between(samples: Iterable[Samples], start_s: float | None, end_s: float | None) -> Iterator[Samples]:
    """The samples from one time up to another; None leaves that end open."""
    low, high = -np.inf if start_s is None else start_s, np.inf if end_s is None else end_s
    first_s, last_s, found = np.inf, -np.inf, False
    for part in samples:
        first_s, last_s = part.time_s.min(initial=first_s), part.time_s.max(initial=last_s)
        if (inside := (part.time_s >= low) & (part.time_s < high)).any():
            found = True
            yield Samples._make(column[inside] for column in part)
    if not found and first_s <= last_s:
        raise DataError(
            f"no reading lies between --from and --to; the data runs from {clock(first_s, 'UTC')} to "
            f"{clock(last_s, 'UTC')} UTC"
        )


def _blocks(config: SiteConfig, take: Callable[[Block], None]) -> Blocks:
    return Blocks(config, take, max(1, _BLOCK_VALUES // len(config.sensors)))


def _reporting_less(config: SiteConfig) -> SiteConfig:
    """Reports take half of a replay's time, and the sections need only a sample of them."""
    every_s = config.estimators.report_every_s
    settings = config.estimators.model_copy(
        update={"report_every_s": every_s * max(1, _REPORT_EVERY_S // every_s)}
    )
    return config.model_copy(update={"estimators": settings})


class _BlockBuffer:
    """Holds blocks and rows until it is full."""

    def __init__(self, config: SiteConfig, room: int) -> None:
        self._config, self._room = config, room
        self._blocks: list[tuple[int, Block]] = []
        self._indices: list[np.ndarray] = []
        self._rows = self._beyond = 0
        self._tables: dict[str, list[Table]] = {}

    def take(self, block: Block) -> None:
        gap = self._gap(block.first_index) if self._blocks and not self._beyond else np.empty(0, np.int64)
        count = 0 if self._beyond else min(len(block.x), max(0, self._room - self._rows - len(gap)))
        self._beyond += len(block.x) - count
        if count:
            self._blocks.append((self._rows + len(gap), block))
            self._indices += [gap, block.first_index + np.arange(count)]
            self._rows += len(gap) + count

    def sink(self, tables: list[Table]) -> None:
        for table in tables:
            if table.measurement.name in _KEPT and not self._beyond:
                self._tables.setdefault(table.measurement.name, []).append(table)

    def study(self, counts: dict[str, int], days: Days | None) -> Study:
        time_s = np.round(np.concatenate(self._indices) * self._config.site.period_s, 6)
        x, raw, standing_w, value, power_w, clear_sky, held = map(
            self._joined, ("x", "raw", "standing_w", "value", "power_w", "clear_sky_wm2", "held")
        )
        for row in np.flatnonzero(held.any(axis=1)).tolist():
            np.copyto(raw[row], raw[row - 1], where=held[row])
        tables = {name: concatenate(parts) for name, parts in self._tables.items()}
        results = {name: table.select(table.time_s <= time_s[-1]) for name, table in tables.items()}
        return Study(
            self._config, time_s, x, raw, standing_w, value, power_w, clear_sky, results, counts, days,
            self._beyond, held, self._usual_interval_s(),
        )  # fmt: skip

    def _usual_interval_s(self) -> Floats:
        """Each sensor's median, over the ticks that have a normalised value."""
        blocks = [block for _, block in self._blocks]
        counts = [-(-np.count_nonzero(~np.isnan(block.value)) // BLOCK_TICKS) for block in blocks]
        intervals_s = np.repeat([block.resolution.interval_s[:-1] for block in blocks], counts, axis=0)
        return pd.DataFrame(intervals_s).median().to_numpy(float)

    def _gap(self, next_index: int) -> np.ndarray:
        """The ticks missing before a block, less whole days from the middle of a long gap."""
        start = int(self._indices[-1][-1]) + 1
        day = self._config.site.ticks(86_400)
        size = next_index - start
        size -= max(0, size - _LONGEST_GAP) // day * day
        return np.append(start + np.arange(size // 2), next_index + np.arange(size // 2 - size, 0))

    def _joined(self, name: str) -> Any:
        example = getattr(self._blocks[0][1], name)
        if example is None:
            return None
        joined = np.full((self._rows, *example.shape[1:]), False if example.dtype == bool else np.nan)
        for row, block in self._blocks:
            part = getattr(block, name)[: self._rows - row]
            joined[row : row + len(part)] = part
        return joined
