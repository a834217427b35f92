"""What happens when a kernel is called and has no machine code yet for those arguments.

It is loaded from the cache if it is there. Otherwise it is compiled: on the spot, or within
``compiled_by`` in another process.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from numba.core import event, types
from numba.core.dispatcher import OmittedArg

from rampwatch.core.kernels.adoption import Kernel
from rampwatch.core.kernels.background import Compiler, Request
from rampwatch.core.kernels.cache import KernelCache
from rampwatch.core.kernels.interpreter import interpreted

log = logging.getLogger(__name__)

WAITING = "rampwatch:waiting_for_kernel"
"""The name of the numba event that lasts while a thread waits for a kernel."""


class Abandoned(BaseException):
    """Ends the work of a thread that waited for a kernel, when the service has stopped."""


class _Thread(threading.local):
    compiler: Compiler | None = None
    may_wait = True


_thread = _Thread()


def adopt(kernel: Kernel) -> None:
    kernel._cache = KernelCache(kernel)
    # Left unset, it would be taken from whichever kernel called this one first, and so would its last bits.
    kernel.targetoptions.setdefault("fastmath", False)
    # numba asks this for the function to call, whenever it has none for the arguments' types.
    kernel._compile_for_args = partial(_find_code, kernel)


@contextmanager
def compiled_by(compiler: Compiler | None, may_wait: bool = True) -> Iterator[None]:
    """Have this thread's kernels compiled there. Unless it ``may_wait``, they are interpreted meanwhile."""
    before = _thread.compiler, _thread.may_wait
    _thread.compiler, _thread.may_wait = compiler, may_wait
    try:
        yield
    finally:
        _thread.compiler, _thread.may_wait = before


def is_interpreting() -> bool:
    """Whether this thread's compiler has yet to deliver a kernel that is being interpreted."""
    return bool(_thread.compiler and _thread.compiler.urgent)


def _find_code(kernel: Kernel, *values: Any) -> Callable[..., Any]:
    compiler, hurries = _thread.compiler, not _thread.may_wait
    if compiler and hurries:
        # Finding the types of records takes longer than many a kernel.
        request = next((r for r in compiler.urgent if r.kernel is kernel), None)
        if request and (function := interpreted(kernel)):
            return partial(_interpret, function, request)
    signature = tuple(
        types.Omitted(value.value) if isinstance(value, OmittedArg) else kernel.typeof_pyval(value)
        for value in values
    )
    if signature not in kernel.overloads and not kernel._cache.read(signature):
        if compiler and kernel not in compiler.failed:
            request = compiler.request(kernel, signature)
            request.is_urgent |= hurries
            if hurries and (function := interpreted(kernel)):
                return partial(_interpret, function, request)
            with event.trigger_event(WAITING):
                request.over.wait()
            if signature not in kernel.overloads and kernel not in compiler.failed:
                raise Abandoned
        else:
            _announce()
    return type(kernel)._compile_for_args(kernel, *values)


def _interpret(function: Callable[..., Any], request: Request, *values: Any) -> Any:
    started = time.perf_counter()
    try:
        return function(*values)
    finally:
        request.interpreted_s += time.perf_counter() - started


@cache
def _announce() -> None:
    log.info("compiling the numerical kernels for their first use, which can take a minute or two")
