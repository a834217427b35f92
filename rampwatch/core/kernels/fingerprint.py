"""Digests of everything that a kernel's machine code depends on.

numba's own cache looks at the kernel's file alone, though it compiles in the kernels and constants of other
files too. After an upgrade it would go on running their old code.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, types
from numba.core.dispatcher import Dispatcher

from rampwatch.core.kernels.adoption import Kernel


@cache
def of_code(kernel: Kernel) -> str:
    """Of the kernel's code and options, and those of all it calls. Comments and line numbers don't count."""
    return _digest(list(_parts(kernel, (), set())))


def of_build(kernel: Kernel, arguments: tuple[types.Type, ...]) -> str:
    """Of the arguments' types, the processor, and the compiler's version and settings."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = config.BOUNDSCHECK, int(config.OPT)  # type: ignore[attr-defined]
    return _digest([*map(_type, arguments), kernel.targetctx.codegen().magic_tuple(), versions, settings])


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _type(kind: types.Type) -> object:
    """A named tuple's text leaves out its fields."""
    fields = getattr(kind, "fields", ()) if isinstance(kind, types.BaseTuple) else ()
    return str(kind), fields, [*map(_type, getattr(kind, "types", ()))]


def _names(code: CodeType) -> list[str]:
    inner = (name for const in code.co_consts if isinstance(const, CodeType) for name in _names(const))
    return [*code.co_names, *inner]


def _parts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """``names`` are those that the code at hand may look up in a module."""
    if isinstance(value, ModuleType):
        yield value.__name__
        if _is_ours(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _looked_up(vars(value), names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
        yield from _parts(value.co_consts, names, seen)
    elif isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, value.tobytes()
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", ())
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, types.Type):
        yield _type(value)
    elif callable(value):
        yield from _callable(value, seen)
    elif isinstance(value, Number | str | bytes | slice | Enum | np.generic | np.dtype):
        yield repr(value)
    else:
        # No kernel can use it. It only has the name of an attribute, as a logger ``log`` has of ``math.log``.
        yield type(value).__name__


def _callable(value: Any, seen: set[object]) -> Iterator[object]:
    module = getattr(value, "__module__", None) or ""
    yield module, getattr(value, "__name__", ""), getattr(value, "_fields", ())
    if value in seen or not (isinstance(value, Dispatcher) or _is_ours(module)):
        return
    seen.add(value)
    if isinstance(value, Dispatcher):
        yield from _parts([sorted(value.targetoptions.items()), sorted(value.locals.items())], (), seen)
    if isinstance(function := inspect.unwrap(value), FunctionType):
        names = tuple(_names(function.__code__))
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from _parts([function.__code__, function.__defaults__, enclosed], names, seen)
        yield from _looked_up(function.__globals__, names, seen)


def _looked_up(scope: dict[str, Any], names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    for name in names:
        if name in scope:
            yield name
            yield from _parts(scope[name], names, seen)


def _is_ours(module: str) -> bool:
    return module.startswith("rampwatch.")
