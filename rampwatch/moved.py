"""Modules that have moved since a release. Importing one by its old name gives the same module."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "rampwatch.stream.demo": "rampwatch.app.demo",
    "rampwatch.planning.clouds": "rampwatch.simulation.clouds",
    "rampwatch.planning.simulation": "rampwatch.simulation.weather",
    "rampwatch.errors": "rampwatch.core.errors",
    "rampwatch.state": "rampwatch.core.state",
    "rampwatch.results": "rampwatch.core.results",
    "rampwatch.arrays": "rampwatch.core.arrays",
    "rampwatch.logs": "rampwatch.core.logs",
    "rampwatch.estimators.geometry": "rampwatch.core.geometry",
    "rampwatch.estimators.window": "rampwatch.core.window",
    "rampwatch.connectors.files.text": "rampwatch.core.tables.encoding",
    "rampwatch.connectors.files.sources": "rampwatch.core.tables.sources",
    "rampwatch.connectors.files.rows": "rampwatch.core.tables.rows",
    "rampwatch.connectors.files.tables": "rampwatch.core.tables.small",
    "rampwatch.connectors.files.notes": "rampwatch.core.tables.notes",
}


class MovedModules:
    """A finder and loader for ``sys.meta_path``."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The import system hands out whatever stands under the name once this returns.
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
