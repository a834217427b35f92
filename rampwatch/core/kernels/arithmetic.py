"""Python's arithmetic, changed where a compiled kernel's differs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rampwatch.core.kernels.values import plain, whole

_LARGEST_UNROLLED = 0x10000


def invert(value: Any) -> Any:
    return not value if isinstance(value, bool) else ~value


def power(base: Any, exponent: Any) -> Any:
    if not (isinstance(base, int | float) and isinstance(exponent, int | float)):
        return base**exponent
    if isinstance(exponent, float) or abs(exponent) > _LARGEST_UNROLLED:
        return FUNCTIONS[math.pow](base, exponent)
    result, left = base**0, abs(exponent)
    while left:
        result, base, left = result * base if left & 1 else result, base * base, left >> 1
    if exponent >= 0:
        return result
    return 1 / result if isinstance(result, float) else int(1 / result)


def _or_else(function: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        try:
            return function(*values)
        except (ArithmeticError, ValueError):
            return plain(other(*values))

    return call


def _on_numbers(function: Callable[..., Any], on_arrays: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: (function if all(map(np.isscalar, values)) else on_arrays)(*values)


_UFUNCS: dict[Callable[..., Any], Callable[..., Any]] = {
    **{getattr(math, name): getattr(np, name) for name in ("sqrt", "exp", "expm1", "log", "log1p", "log2")},
    **{getattr(math, name): getattr(np, name) for name in ("log10", "sin", "cos", "tan", "sinh", "cosh")},
    **{math.tanh: np.tanh, math.asin: np.arcsin, math.acos: np.arccos, math.atan: np.arctan},
    **{math.atanh: np.arctanh, math.atan2: np.arctan2, math.pow: np.float_power},
}
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    # Outside its domain a compiled function gives NaN or infinity, and raises nothing.
    **{function: _or_else(function, ufunc) for function, ufunc in _UFUNCS.items()},
    # numpy's own routines may differ in the last bit from the C library's, which kernels call.
    **{ufunc: _on_numbers(_or_else(function, ufunc), ufunc) for function, ufunc in _UFUNCS.items()},
    math.hypot: lambda x, y: float(np.hypot(x, y)),
    int: whole,
    **{function: partial(whole, rounded=function) for function in (math.floor, math.ceil)},
    round: lambda x, *digits: round(x, *digits) if digits else whole(x, round),
}
"""The functions that a kernel may call, and their stand-ins."""

divide = _or_else(lambda a, b: a / b, np.divide)
floor_divide = _or_else(lambda a, b: a // b, np.floor_divide)
remainder = _or_else(lambda a, b: a % b, np.remainder)
