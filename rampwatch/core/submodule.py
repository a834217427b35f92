"""One module of a large library, without the time and memory that importing its whole package takes."""

from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any


@cache
def import_alone(name: str) -> Any:
    """Import a module and skip its package's ``__init__``. The module must not need that."""
    package = find_spec(name.rpartition(".")[0])
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    if not spec or not spec.loader:
        return import_module(name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
