"""How the package's numba kernels come by their machine code.

Kernels are written with plain ``@njit(cache=True)``, and ``adoption`` catches each as it is defined.
``calls`` decides what its first call does: load it from ``cache``, compile it, or leave that to
``background`` and run it through ``interpreter`` meanwhile.
"""
