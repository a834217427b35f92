"""Kernels in modules made for a test, and the package's own kernels run as plain Python."""

import importlib
import sys
import textwrap

from numba.core.dispatcher import Dispatcher

from rampwatch.core.kernels.interpreter import interpreted

_HEAD = """
import math
import numpy as np
from numba import njit
from rampwatch.core.kernels.calls import adopt

def kernel(function):
    adopt(made := njit(nogil=True)(function))
    return made
"""


def write_module(folder, name, source):
    """Import it anew, as a restart does. ``@kernel`` in it makes a kernel like the package's."""
    (folder / f"{name}.py").write_text(_HEAD + textwrap.dedent(source))
    sys.modules.pop(name, None)
    importlib.invalidate_caches()
    return importlib.import_module(name)


def interpret_all(monkeypatch):
    """Returns a set, which gets the name of each kernel that is called."""
    called = set()

    def stand_in(kernel):
        function = interpreted(kernel)

        def call(*values):
            called.add(kernel.__name__)
            return function(*values)

        call.py_func = kernel.py_func
        return call

    stand_ins = [
        (module, name, stand_in(value))
        for module in list(sys.modules.values())
        if module.__name__.startswith("rampwatch.")
        for name, value in vars(module).items()
        if isinstance(value, Dispatcher)
    ]
    for module, name, call in stand_ins:
        monkeypatch.setattr(module, name, call)
    return called
