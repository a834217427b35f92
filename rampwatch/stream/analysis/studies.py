"""The analysers of the papers' methods, in the order they run."""

from rampwatch.stream.analysis.base import Analyser

STUDIES: list[type[Analyser]] = []
