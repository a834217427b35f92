"""Turns the stored ``control`` rows into scans, and keeps those in the tallies."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import msgspec
import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.results import TALLIED, ResultReader, ResultStore
from rampwatch.connectors.store.tallies import Progress, TallyStore
from rampwatch.control.battery import LIMITS
from rampwatch.core.results import Measurement, Table, concatenate
from rampwatch.stream.compliance.scans import OUTPUT, SCAN, US, Terms, judge_scans, once_each, site_terms

HOUR_US = 3600 * US
EXTRA_DAYS = 400
"""How much longer than the rows the tallies are kept."""
_EVERY_S = 10.0
_NEEDED = Measurement(
    "control",
    (),
    {
        **dict.fromkeys(("output_w", "shift_w", "limit_w"), "float"),
        **dict.fromkeys(("basis", "limited"), "text"),
        "sent": "bool",
    },
)

Hours = dict[int, dict[bytes, np.ndarray]]
"""Scans by hour since the epoch, and by their encoded terms."""


def decode_terms(data: bytes) -> Terms:
    return msgspec.msgpack.decode(data, type=Terms)


def keep_hours(config: SiteConfig) -> int:
    return math.ceil(24 * (config.store.keep_days + EXTRA_DAYS)) + 1


def tally(
    config: SiteConfig, store: ResultReader, progress: Progress | None, through: float = math.inf
) -> tuple[Hours, Progress]:
    """The scans in the batches after ``progress``, up to the id ``through``, and the progress after them.

    Those batches were written under the terms in ``progress``; later ones are under those of ``config``.
    """
    coming = site_terms(config)
    standing = decode_terms(progress.terms) if progress else msgspec.structs.replace(coming, assumed=True)
    batch, signal, earlier = 0, None, np.zeros(0, OUTPUT)
    if progress:
        signal, data = msgspec.msgpack.decode(progress.carried)
        batch, earlier = progress.batch, np.frombuffer(data, OUTPUT)
    batch, after = max(batch, store.newest_id(through)), batch
    tables = [table.widen(_NEEDED) for table in store.written("control", after, batch)]
    hours: Hours = {}
    sends = bool(config.control.topic or config.control.unit_topic)
    for rows in _stretches(tables, may_be_shuffled=progress is None):
        terms = _terms_of(rows, standing, coming)
        # The meter's readings are never compared with estimates.
        if signal != [terms.basis, terms.period_s]:
            signal, earlier = [terms.basis, terms.period_s], earlier[:0]
        scans, earlier = judge_scans(terms, earlier, _output(rows, terms, sends))
        key = msgspec.msgpack.encode(terms)
        for part in np.split(scans, np.flatnonzero(np.diff(scans["time_us"] // HOUR_US)) + 1):
            if len(part):
                by_terms = hours.setdefault(int(part["time_us"][0] // HOUR_US), {})
                by_terms[key] = np.concatenate([by_terms.get(key, part[:0]), part])
    carried = msgspec.msgpack.encode([signal, earlier.tobytes()])
    return hours, Progress(batch, msgspec.msgpack.encode(coming), carried)


def _stretches(tables: Sequence[Table], may_be_shuffled: bool) -> Iterator[Table]:
    """The rows, split wherever the clock went back or the limit changed."""
    if not tables:
        return
    rows = concatenate(tables)
    # Merging, which waits for the tallies once there are any, can put early rows after later ones.
    if may_be_shuffled and len(np.unique(rows.time_s)) == len(rows):
        rows = rows.select(np.argsort(rows.time_s))
    ends = (np.diff(rows.time_s) <= 0) | (np.diff(np.nan_to_num(rows["limit_w"])) != 0)
    for start, end in pairwise([0, *(np.flatnonzero(ends) + 1).tolist(), len(rows)]):
        yield rows.select(slice(start, end))


def _terms_of(rows: Table, standing: Terms, coming: Terms) -> Terms:
    """Each row carries its limit, which shows whether it was made before or after a reload."""
    if math.isnan(limit_w := rows["limit_w"].item(0)):
        return msgspec.structs.replace(standing, basis="unconfirmed", assumed=True)
    return next((t for t in (standing, coming) if t.has_limit(limit_w)), standing.with_limit(limit_w))


def _output(rows: Table, terms: Terms, sends: bool) -> np.ndarray:
    """The output that counts: only the meter's where there is one, and never an unsent command's."""
    output = np.zeros(len(rows), OUTPUT)
    output["time_us"] = np.round(rows.time_s / terms.period_s).astype(np.int64) * terms.period_us
    if terms.basis == "meter":
        is_evidence = rows["basis"] == "meter"
    else:
        left = np.full(len(rows), sends) if terms.basis == "unconfirmed" else rows["sent"] == 1
        is_evidence = left | (rows["basis"] == "meter")
        output["shift_w"] = np.nan_to_num(rows["shift_w"])
        output["unsent"] = ~is_evidence & ~np.isnan(rows["output_w"])
    output["power_w"] = np.where(is_evidence, rows["output_w"], np.nan)
    for number, word in enumerate(LIMITS):
        output["limited"][(rows["limited"] == word) & (rows["sent"] != 0)] = number
    return output


class TallyWriter:
    """The service's step that fills the tallies. Make it before the store gains rows.

    ``config`` gives the site's settings as they are at the moment.
    """

    def __init__(self, config: Callable[[], SiteConfig], store: ResultStore) -> None:
        self._config, self._store = config, store
        self._tallies = TallyStore(config().site.state_dir, SCAN)
        self._inherited: int | None = store.last_id
        """The last batch of an earlier run, until that run's rows are tallied."""
        self._terms, self._tallied_at, self._hour = site_terms(config()), -math.inf, 0
        self._lock = threading.Lock()
        store.add([], **{TALLIED: min(store.marks.get(TALLIED, 0), store.last_id)})
        self.close = self._tallies.close

    def step(self) -> None:
        """Tally every few seconds, and at once when the terms have changed. Raises StoreError."""
        if time.monotonic() - self._tallied_at >= _EVERY_S or site_terms(self._config()) != self._terms:
            self.flush()

    def flush(self) -> None:
        """Tally all that the store has written. Raises StoreError."""
        with self._lock:
            config = self._config()
            if self._inherited is not None:
                self._tally(config, self._inherited)
                self._inherited = None
            self._tally(config, math.inf)
            self._terms, self._tallied_at = site_terms(config), time.monotonic()

    def _tally(self, config: SiteConfig, through: float) -> None:
        saved = progress = self._tallies.progress(for_writing=True)
        if progress and progress.batch > through:
            # The results store was begun anew, and so were its ids.
            progress = progress._replace(batch=0)
        hours, progress = tally(config, self._store, progress, through)
        if progress != saved:
            self._tallies.save(hours, lambda scans: scans[once_each(scans)], progress)
        self._store.add([], **{TALLIED: progress.batch})
        if hours and self._hour != max(hours):
            self._hour = max(hours)
            self._tallies.keep(keep_hours(config))
