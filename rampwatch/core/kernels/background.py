"""Compiling in another process. In a thread, it would hold the GIL and numba's lock for seconds on end."""

import fcntl
import logging
import os
import pickle
import subprocess
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from rampwatch.core.child_process import end_child, start_child
from rampwatch.core.kernels import cache
from rampwatch.core.kernels.adoption import Kernel
from rampwatch.core.kernels.cache import Signature

log = logging.getLogger(__name__)

_LINGER_S = 3.0
"""How long the process is kept for another request, since one kernel's caller soon needs the next."""
_POLL_S = 0.2


@dataclass(eq=False)
class Request:
    kernel: Kernel
    signature: Signature
    is_urgent: bool = False
    """Whether the kernel is being interpreted meanwhile."""
    interpreted_s: float = 0.0
    over: threading.Event = field(default_factory=threading.Event)
    """Set once the kernel is loaded, has failed to compile, or is no longer wanted."""


class Compiler:
    """Compiles and loads kernels: first those that cost most to interpret, then the others in turn.

    Of the processes that share a cache one compiles at a time, and the others find its kernels there.
    """

    def __init__(self) -> None:
        self._requests: list[Request] = []
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._is_closed = self._has_failed = False
        self.failed: set[Kernel] = set()
        """The kernels that numba has refused."""
        self.is_stopping = False
        """Set it once nothing is interpreted any more, so that the other kernels come first."""
        self.loaded = 0

    @property
    def requests(self) -> list[Request]:
        """Those that are not yet over."""
        return list(self._requests)

    @property
    def urgent(self) -> list[Request]:
        return [request for request in self.requests if request.is_urgent]

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

    def request(self, kernel: Kernel, signature: Signature) -> Request:
        with self._changed:
            for request in self._requests:
                if request.kernel is kernel and request.signature == signature:
                    return request
            request = Request(kernel, signature)
            if self._is_closed:
                request.over.set()
                return request
            self._requests.append(request)
            self._changed.notify()
            if not self._thread:
                self._thread = threading.Thread(target=self._run, name="compiler", daemon=True)
                self._thread.start()
            return request

    def close(self) -> None:
        """Give up all requests, and end the process."""
        with self._changed:
            self._is_closed = True
            for request in self.requests:
                self._end(request)
            self._changed.notify()
            thread, child = self._thread, self._child
        if child:
            child.kill()
        if thread:
            thread.join(5.0)

    def _end(self, request: Request) -> None:
        with self._changed:
            if request in self._requests:
                self._requests.remove(request)
            request.over.set()

    def _run(self) -> None:
        while True:
            with ExitStack() as turn:
                while self._has_requests(_LINGER_S):
                    for request in self.requests:
                        if request.kernel._cache.read(request.signature):
                            self._load(request)
                    if requests := self.requests:
                        self._step(max(requests, key=self._priority), turn)
            with self._changed:
                if not self._requests:
                    self._thread = None
                    return

    def _priority(self, request: Request) -> tuple[bool, float]:
        return request.is_urgent != self.is_stopping, request.interpreted_s

    def _has_requests(self, wait_s: float) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._requests or self._is_closed, wait_s)
            return bool(self._requests)

    def _step(self, request: Request, turn: ExitStack) -> None:
        try:
            if not self._has_failed:
                if not (self._child or self._begin_turn(turn)):
                    time.sleep(_POLL_S)
                    return
                self._ask_child(request)
        except (OSError, EOFError, pickle.PickleError) as error:
            turn.close()
            if not self._is_closed:
                self._has_failed = True
                log.warning(
                    "the compiler's process has failed (%s), so the service compiles by itself, "
                    "which may delay commands",
                    str(error) or type(error).__name__,
                )
        if not self._is_closed:
            self._load(request)

    def _begin_turn(self, turn: ExitStack) -> bool:
        """Start the process, unless another service's is at work."""
        try:
            lock = os.open(cache.folders()[-1], os.O_RDONLY)
            turn.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            turn.close()
            return False
        except OSError:
            pass  # Without a folder or its lock, each service compiles for itself.
        self._child = start_child("rampwatch.core.kernels.child")
        turn.callback(self._end_turn, self._child)
        return True

    def _end_turn(self, child: subprocess.Popen[bytes]) -> None:
        self._child = None
        end_child(child)

    def _ask_child(self, request: Request) -> None:
        child: Any = self._child
        function, saved = request.kernel.py_func, request.kernel._cache
        pickle.dump(pickle.dumps((function.__module__, function.__name__, request.signature)), child.stdin)
        child.stdin.flush()
        name, compiled = pickle.load(child.stdout)
        # The names differ if the source has changed on the disk since this process read it.
        if compiled and name == saved.file_name(request.signature) and not saved.read(request.signature):
            saved.write(request.signature, compiled)

    def _load(self, request: Request) -> None:
        """From the cache. A kernel that has not arrived there is compiled in this thread."""
        try:
            request.kernel.compile(request.signature)
            self.loaded += 1
        except Exception:
            # Its next call compiles it again, and so raises the error where it is handled.
            self.failed.add(request.kernel)
        self._end(request)
