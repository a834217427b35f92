"""Frames from recorded data, through the same grid and guards as live data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.config import SiteConfig
from rampwatch.connectors.files import read_samples
from rampwatch.connectors.payloads import on_change_hold_s
from rampwatch.connectors.samples import CHANNELS, Samples
from rampwatch.core.tables.notes import listing, log
from rampwatch.core.window import as_rows
from rampwatch.core.wording import quote
from rampwatch.stream.frame import Frame, Frames
from rampwatch.stream.grid import TickGrid
from rampwatch.stream.normalise import Normaliser
from rampwatch.stream.scale_check import ScaleCheck


class Recording:
    """Iterate over it once for the frames of samples in time order; then read its ``counts``."""

    def __init__(self, config: SiteConfig, samples: Iterable[Samples]) -> None:
        self._config, self._samples = config, samples
        self._grid = TickGrid(config, recorded=True)
        self._grid.set_holds(on_change_hold_s(config))
        self._normaliser = Normaliser(config, recorded=True)

    @property
    def counts(self) -> dict[str, int]:
        """Samples so far: ``accepted``, and those dropped by reason."""
        return self._grid.counts

    def __iter__(self) -> Iterator[Frame]:
        return chain.from_iterable(self.blocks())

    def blocks(self) -> Iterator[Frames]:
        """The same frames in blocks, which is quicker."""
        return scale_checked(self._config, map(self._normaliser.frames, self._grid.blocks(self._samples)))


def scale_checked(config: SiteConfig, blocks: Iterable[Frames]) -> Iterator[Frames]:
    """The same blocks. After the last, it warns of sensors whose readings seem to be in another unit."""
    check = ScaleCheck(config)
    for frames in blocks:
        check.update(frames)
        yield frames
    factors = check.factors()
    for factor in np.unique(factors[factors != 1]).tolist():
        first, *others = np.flatnonzero(factors == factor).tolist()
        ids = config.sensors.ids
        more = f". Likewise {len(others):,} more: {listing(ids[i] for i in others)}" if others else ""
        log.warning("the readings of %s %s%s", quote(ids[first]), check.describe(first, factor), more)
    if (factors != 1).any():
        log.info("--scale replaces a file's unit; where the line Unit has a factor, give the product of both")


def file_samples(
    config: SiteConfig, paths: Sequence[Path], progress: Callable[[float], None] | None = None
) -> Iterator[Samples]:
    """The samples of data files, read with the site's ``[files]`` options."""
    return read_samples(
        [Path(p) for p in paths],
        config.sensors.ids,
        config.files,
        config.site.timezone,
        progress,
        CHANNELS,
        pyranometers=config.sensors.is_pyranometer,
    )


def array_samples(config: SiteConfig, start_s: float, raw: ArrayLike) -> Iterator[Samples]:
    """The samples of a (ticks, sensors) array of readings, one period apart. NaN is no sample."""
    rows = as_rows(raw, len(config.sensors))
    for first in range(0, len(rows), 1000):
        tick, sensor = np.nonzero(np.isfinite(rows[first : first + 1000]))
        yield Samples(
            sensor, start_s + np.multiply(first + tick, config.site.period_s), rows[first + tick, sensor]
        )


def read_frames(config: SiteConfig, paths: Sequence[Path]) -> Iterator[Frame]:
    """The frames of data files."""
    return iter(Recording(config, file_samples(config, paths)))


def frames_from_array(config: SiteConfig, start_s: float, raw: ArrayLike) -> Iterator[Frame]:
    """The frames of a (ticks, sensors) array of readings."""
    return iter(Recording(config, array_samples(config, start_s, raw)))
