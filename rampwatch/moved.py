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
    "rampwatch.estimators.increments": "rampwatch.estimators.fluctuation.increments",
    "rampwatch.estimators.qexponential": "rampwatch.estimators.fluctuation.qexponential",
    "rampwatch.estimators.tails": "rampwatch.estimators.fluctuation.tails",
    "rampwatch.estimators.potential": "rampwatch.estimators.fluctuation.potential",
    "rampwatch.estimators.memory": "rampwatch.estimators.fluctuation.memory",
    "rampwatch.estimators.spectrum": "rampwatch.estimators.fluctuation.spectrum",
    "rampwatch.estimators.modwt": "rampwatch.estimators.fluctuation.modwt",
    "rampwatch.estimators.wavelet": "rampwatch.estimators.fluctuation.wavelet",
    "rampwatch.estimators.seamless": "rampwatch.estimators.fluctuation.seamless",
    "rampwatch.estimators.day_type": "rampwatch.estimators.fluctuation.day_type",
    "rampwatch.estimators.day_class": "rampwatch.estimators.fluctuation.day_class",
    "rampwatch.estimators.correlation": "rampwatch.estimators.spatial.correlation",
    "rampwatch.estimators.pairs": "rampwatch.estimators.spatial.pairs",
    "rampwatch.estimators.pair_kernels": "rampwatch.estimators.spatial.pair_kernels",
    "rampwatch.estimators.decay": "rampwatch.estimators.spatial.decay",
    "rampwatch.estimators.decorrelation": "rampwatch.estimators.spatial.decorrelation",
    "rampwatch.estimators.field_size": "rampwatch.estimators.spatial.field_size",
    "rampwatch.estimators.profiles": "rampwatch.estimators.spatial.profiles",
    "rampwatch.estimators.sharing": "rampwatch.estimators.spatial.sharing",
    "rampwatch.estimators.absence": "rampwatch.estimators.nowcast.absence",
    "rampwatch.estimators.advection": "rampwatch.estimators.nowcast.advection",
    "rampwatch.estimators.blend": "rampwatch.estimators.nowcast.blend",
    "rampwatch.estimators.cells": "rampwatch.estimators.nowcast.cells",
    "rampwatch.estimators.lagged_peak": "rampwatch.estimators.nowcast.lagged_peak",
    "rampwatch.estimators.motion": "rampwatch.estimators.nowcast.motion",
    "rampwatch.estimators.predictors": "rampwatch.estimators.nowcast.predictors",
    "rampwatch.estimators.beta": "rampwatch.estimators.resource.beta",
    "rampwatch.estimators.copula": "rampwatch.estimators.resource.copula",
    "rampwatch.estimators.markov": "rampwatch.estimators.resource.markov",
    "rampwatch.estimators.markov_hours": "rampwatch.estimators.resource.markov_hours",
    "rampwatch.estimators.wind": "rampwatch.estimators.resource.wind",
    "rampwatch.estimators.wind_aggregation": "rampwatch.estimators.resource.wind_aggregation",
    "rampwatch.estimators.wind_load": "rampwatch.estimators.resource.wind_load",
    "rampwatch.estimators.wind_model": "rampwatch.estimators.resource.wind_model",
    "rampwatch.planning.synthesis_input": "rampwatch.planning.synthesis.inputs",
    "rampwatch.planning.synthesis_report": "rampwatch.planning.synthesis.report",
    "rampwatch.planning.portfolio_load": "rampwatch.planning.portfolio.load",
    "rampwatch.planning.portfolio_report": "rampwatch.planning.portfolio.report",
    "rampwatch.planning.portfolio_winds": "rampwatch.planning.portfolio.winds",
    "rampwatch.stream.sites": "rampwatch.app.sites",
    "rampwatch.stream.sites.cluster": "rampwatch.app.sites.cluster",
    "rampwatch.stream.sites.overview": "rampwatch.app.sites.overview",
    "rampwatch.stream.sites.processes": "rampwatch.app.sites.processes",
    "rampwatch.stream.sites.runner": "rampwatch.app.sites.runner",
    "rampwatch.stream.publisher": "rampwatch.app.publish",
    "rampwatch.stream.inspection": "rampwatch.app.check",
    "rampwatch.connectors.files.dates": "rampwatch.core.dates",
    "rampwatch.planning.sizing_baselines": "rampwatch.planning.sizing.baselines",
    "rampwatch.planning.sizing_output": "rampwatch.planning.sizing.output",
    "rampwatch.stream.control_path": "rampwatch.stream.pipeline",
    "rampwatch.stream.grid_kernels": "rampwatch.stream.grid.kernels",
    "rampwatch.connectors.files.cells": "rampwatch.core.text",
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
