"""How the steps of one tick are compiled."""

from numba import njit

tick_kernel = njit(cache=True, nogil=True, _nrt=False)  # type: ignore[call-overload]
"""For a kernel that makes no array. Without numba's run-time, it does not count references to the arrays
that it passes on, which would take longer than the arithmetic.
"""
