"""What is failing just now, and the threads that keep going in spite of it."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from rampwatch.core.errors import RampwatchError
from rampwatch.core.kernels.background import Compiler
from rampwatch.core.kernels.calls import WAITING, Abandoned, compiled_by
from rampwatch.core.logs import redact

log = logging.getLogger(__name__)

_REPEAT_S = 300.0
_STALL_S = 120.0


class Faults:
    """A message for each failing part. A fault is logged when it starts and ends, and periodically
    between.
    """

    def __init__(self) -> None:
        self._messages: dict[str, str] = {}
        self._logged: dict[str, dict[str, float]] = {}

    def current(self) -> dict[str, str]:
        return dict(self._messages)

    def set(self, part: str, message: str, error: BaseException | None = None) -> None:
        """Note a fault; with an empty message, that the part works."""
        if not message:
            if self._messages.pop(part, None):
                self._logged.pop(part, None)
                log.info("%s works again", part)
            return
        self._messages[part] = redact(message)
        logged, now = self._logged.setdefault(part, {}), time.monotonic()
        if now - logged.get(message[:60], -_REPEAT_S) >= _REPEAT_S:
            logged[message[:60]] = now
            log.error("%s: %s", part, message, exc_info=error)

    @contextmanager
    def watching(self, part: str) -> Iterator[None]:
        """Turn an error in the block into a fault of ``part``, and success into its end."""
        try:
            yield
        except Abandoned:
            raise
        except RampwatchError as error:
            self.set(part, str(error))
        except BaseException as error:
            self.set(part, describe_crash(error), error)
        else:
            self.set(part, "")


def describe_crash(error: BaseException) -> str:
    return (
        f"its worker failed with {type(error).__name__} ({error}); this "
        f"is a fault in Rampwatch, please report it"
    )


class _Compiler(event.Listener):
    """Tracks numba's compiler, so that minutes of compiling on a first start do not count as a stall."""

    at_work, rested_at = 0, -math.inf

    def on_start(self, _: event.Event) -> None:
        self.at_work += 1

    def on_end(self, _: event.Event) -> None:
        self.at_work, self.rested_at = self.at_work - 1, time.monotonic()


_COMPILER = _Compiler()
event.register("numba:compile", _COMPILER)
event.register(WAITING, _COMPILER)


class Worker(threading.Thread):
    """Calls ``step`` over and over. A step that raises is reported, and called again after a pause."""

    def __init__(self, part: str, step: Callable[[], object], faults: Faults, pause_s: float = 0.0) -> None:
        super().__init__(name=part, daemon=True)
        self._step, self._faults, self._pause_s = step, faults, pause_s
        self._stopping = threading.Event()
        self.stepped_at = time.monotonic()
        self.compiler: Compiler | None = None
        """Set it before the start, to have this thread's kernels compiled in another process."""

    @property
    def has_stalled(self) -> bool:
        busy_s = time.monotonic() - max(self.stepped_at, _COMPILER.rested_at)
        return not self.is_alive() or (busy_s > _STALL_S and not _COMPILER.at_work)

    def run(self) -> None:
        with suppress(Abandoned), compiled_by(self.compiler):
            self._keep_stepping()

    def _keep_stepping(self) -> None:
        retry_s = 0.0
        while not self._stopping.wait(max(self._pause_s, retry_s)):
            with self._faults.watching(self.name):
                retry_s = min(max(2 * retry_s, 0.25), 5.0)
                self._step()
                retry_s = 0.0
            self.stepped_at = time.monotonic()

    def stop(self, timeout_s: float) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join(timeout_s)
