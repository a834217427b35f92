"""How the nowcast's steps are compiled, and the small solver that its fits share."""

from typing import Any

import numba
import numpy as np

from rampwatch.core.arrays import Floats

_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

kernel = numba.njit(**_OPTIONS)
"""For code that makes no array. It counts no references, which would take longer than a step's arithmetic."""
summing_kernel = numba.njit(**_OPTIONS, fastmath={"reassoc", "contract"})
"""The same, with sums in any order, so that they vectorise. Their last bits depend on the processor."""


@kernel
def solve_symmetric(systems: Floats, solutions: Floats) -> None:
    """Solve positive definite systems by LDLᵀ; at this size LAPACK's overhead would be most of the cost.

    ``systems[n, :-1]`` is the lower triangle of one, and ``systems[n, -1]`` its right-hand side. They are
    overwritten. The answer is ``solutions[n]``.
    """
    count, _, width = systems.shape
    # The systems take turns, so that the processor need not wait for one's division. An unsigned index needs
    # no check for counting from the end.
    for j in range(width):
        for n in range(count):
            for k in range(j):
                solutions[n, k] = systems[n, j, k] * systems[n, k, k]
            for i in range(np.uint64(j), np.uint64(width + 1)):
                rest = systems[n, i, j]
                for k in range(j):
                    rest -= systems[n, i, k] * solutions[n, k]
                systems[n, i, j] = rest
            systems[n, j, j] = 1 / systems[n, j, j]
    for j in range(width - 1, -1, -1):
        for n in range(count):
            rest = systems[n, width, j]
            for i in range(np.uint64(j + 1), np.uint64(width)):
                rest -= systems[n, i, j] * solutions[n, i]
            solutions[n, j] = rest * systems[n, j, j]
