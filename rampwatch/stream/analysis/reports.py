"""A recording's reports, made in this process or in a second one.

A thread would gain nothing, since most of a report's time is spent in the interpreter.
"""

import gc
import pickle
import sys
import traceback
from collections import deque
from collections.abc import Collection, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from rampwatch.config import SiteConfig
from rampwatch.core.child_process import end_child, start_child
from rampwatch.core.errors import RampwatchError
from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.stream.analysis.stage import MEASUREMENTS, Analysis, Results
from rampwatch.stream.frame import Frames

Work = tuple[Frames | None, tuple[float, Motion] | None]
"""The frames to take in; and, if a report is then due, its time and the cloud motion."""

_BATCH_BLOCKS, _BATCH_VALUES = 15, 200_000
_BATCHES_AHEAD = 12


def reports(
    config: SiteConfig, work: Iterable[Work], only: Collection[str] | None, views: bool
) -> Generator[Results, None, None]:
    """Each report as it falls due. ``only`` and ``views`` are those of ``Analysis``."""
    return _work_off(Analysis(config, only, views), work)


def parallel_reports(
    config: SiteConfig, work: Iterable[Work], only: Collection[str] | None, views: bool
) -> Generator[Results, None, None]:
    """The same from a second process, while ``work`` is drawn some way ahead. Close it when done."""
    child, link = start_child(__name__), ThreadPoolExecutor(1, "reports")
    asked: deque[Future[list[Results]]] = deque()
    try:
        asked.append(link.submit(_ask, child, (config, only and list(only), views)))
        for batch in _batches(work):
            asked.append(link.submit(_ask, child, batch))
            while asked and (asked[0].done() or len(asked) > _BATCHES_AHEAD):
                yield from asked.popleft().result()
        while asked:
            yield from asked.popleft().result()
    finally:
        child.kill()  # The thread may be waiting for an answer.
        link.shutdown(cancel_futures=True)
        end_child(child)


def _work_off(analysis: Analysis, work: Iterable[Work]) -> Generator[Results, None, None]:
    for frames, report in work:
        if frames:
            analysis.update(frames)
        if report:
            yield analysis.report(*report)


def _batches(work: Iterable[Work]) -> Iterator[list[Work]]:
    batch, values = [], 0
    for frames, report in work:
        batch.append((frames, report))
        values += frames.raw.size if frames else 0
        if len(batch) == _BATCH_BLOCKS or values > _BATCH_VALUES:
            yield batch
            batch, values = [], 0
    yield batch


def _ask(child: Any, request: object) -> list[Results]:
    try:
        _send(child.stdin, request)
        answer = pickle.load(child.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        raise RampwatchError(
            f"the process that makes the reports has ended, with status {child.wait()}; "
            "check that the memory did not run out"
        ) from None
    if isinstance(answer, Exception):
        raise answer
    # Sinks know a measurement by its identity, which a pickle does not keep.
    for tables in (results.tables for results in answer):
        tables.update(
            {name: replace(table, measurement=MEASUREMENTS[name]) for name, table in tables.items()}
        )
    return answer


def _send(pipe: Any, message: object) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _serve() -> None:
    """The second process. Its first request is the arguments of ``Analysis``, and the others are batches."""
    requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    gc.freeze()
    try:
        analysis = Analysis(*pickle.load(requests))
        _send(answers, [])
        while True:
            _send(answers, list(_work_off(analysis, pickle.load(requests))))
    except EOFError:
        pass  # The parent has ended.
    except Exception as error:
        error.add_note(f"In the process that makes the reports:\n{traceback.format_exc()}")
        _send(answers, error)


if __name__ == "__main__":
    _serve()
