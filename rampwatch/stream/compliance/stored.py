"""The statement of a site's state folder, whether or not its service is running."""

import time
from collections.abc import Iterator
from datetime import date, datetime
from heapq import merge
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.results import ResultReader
from rampwatch.connectors.store.tallies import TallyStore
from rampwatch.stream.compliance.scans import SCAN, US, Terms, once_each
from rampwatch.stream.compliance.statement import NoScansError, Statement, make_statement, span_of_days
from rampwatch.stream.compliance.tally import HOUR_US, Hours, decode_terms, keep_hours, tally


class StoredScans:
    """The tallies, and the scans of the rows that are not tallied yet. It writes nothing."""

    def __init__(self, config: SiteConfig) -> None:
        self._config, folder = config, config.site.state_dir
        self._tallies, results = TallyStore(folder, SCAN), ResultReader(folder)
        if not results.path.exists() and not self._tallies.path.exists():
            raise NoScansError(
                f"there is no {results.path}; use `rampwatch run` first, or name files with a column `meter`"
            )
        self._recent: Hours = {}
        progress = self._tallies.progress()
        while results.path.exists():
            self._recent, _ = tally(config, results, progress)
            # If the service has tallied meanwhile, the store may have merged the rows that we were reading.
            before, progress = progress, self._tallies.progress()
            if progress == before:
                break
        # A clock that was wrong for a while has left scans in the future, or in the distant past.
        self._now_us = round(time.time() * US) if config.site.clock == "wall" else None
        hours = sorted({*self._tallies.hours(), *self._recent})
        hours = [hour for hour in hours if self._now_us is None or hour * HOUR_US <= self._now_us]
        if not hours:
            raise NoScansError(
                f"the store in {folder} has no record of the plant's output yet; "
                "that takes a [meter], or a [control] mode other than off"
            )
        breaks = [later for hour, later in pairwise(hours) if later - hour > keep_hours(config)]
        self._first_hour, self._last_hour = max([hours[0], *breaks]), hours[-1]

    def days(self) -> tuple[date, date]:
        """The first and the last that have scans."""
        first, last = (list(self._pieces(hour, hour)) for hour in (self._first_hour, self._last_hour))
        zone = ZoneInfo(self._config.site.timezone)
        first_us = first[0][1]["time_us"][0] if first else self._first_hour * HOUR_US
        last_us = last[-1][1]["time_us"][-1] if last else self._last_hour * HOUR_US
        return tuple(datetime.fromtimestamp(int(us) // US, zone).date() for us in (first_us, last_us))  # type: ignore[return-value]

    def statement(self, first_day: date | None = None, last_day: date | None = None) -> Statement:
        """Of these days, both included. One that is left out is where the scans begin or end."""
        start_us, end_us = span_of_days(self._config, first_day, last_day)
        first_hour = self._first_hour if start_us is None else start_us // HOUR_US
        last_hour = self._last_hour if end_us is None else min(end_us // HOUR_US, self._last_hour)
        if end_us is not None and self._now_us is not None:
            end_us = min(end_us, self._now_us)
        return make_statement(
            self._config, self._pieces(first_hour, last_hour), "the site's store", start_us, end_us
        )

    def _pieces(self, first_hour: int, last_hour: int) -> Iterator[tuple[Terms, np.ndarray]]:
        recent = [
            (hour, self._recent[hour]) for hour in sorted(self._recent) if first_hour <= hour <= last_hour
        ]
        both = merge(self._tallies.scans(first_hour, last_hour), recent, key=lambda item: item[0])
        for _, sources in groupby(both, lambda item: item[0]):
            keys, parts = zip(*(part for _, by_terms in sources for part in by_terms.items()), strict=True)
            scans = np.concatenate(parts)
            counted = once_each(scans)
            owners = np.repeat([keys.index(key) for key in keys], [len(part) for part in parts])[counted]
            for start, end in pairwise([*np.flatnonzero(np.diff(owners, prepend=-1)), len(counted)]):
                yield decode_terms(keys[owners[start]]), scans[counted[start:end]]
