"""Takes over the caching of the package's kernels from numba. Other packages' kernels are left alone."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, TypeAlias

Kernel: TypeAlias = Any
"""A numba ``Dispatcher``. Its published types leave out the parts that are used here."""

_DISPATCHER = "numba.core.dispatcher"


def adopt_kernels() -> None:
    """Call before any kernel is defined. It does not import numba, which would slow ``--help``."""
    if _DISPATCHER in sys.modules:
        _redirect(sys.modules[_DISPATCHER])
    else:
        sys.meta_path.insert(0, _OnImport())


def _redirect(module: ModuleType) -> None:
    usual = module.Dispatcher.enable_caching

    def enable_caching(kernel: Kernel) -> None:
        if (kernel.py_func.__module__ or "").startswith("rampwatch."):
            from rampwatch.core.kernels.calls import adopt

            adopt(kernel)
        else:
            usual(kernel)

    module.Dispatcher.enable_caching = enable_caching


class _OnImport:
    """A finder for ``sys.meta_path``, which acts once numba's dispatcher has been imported."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, _: object = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name, path) if name == _DISPATCHER else None
        if spec:
            execute = spec.loader.exec_module

            def execute_and_redirect(module: ModuleType) -> None:
                execute(module)
                _redirect(module)

            spec.loader.exec_module = execute_and_redirect
        return spec
