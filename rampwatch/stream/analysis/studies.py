"""The analysers of the papers' methods, in the order they run."""

from rampwatch.stream.analysis.base import Analyser
from rampwatch.stream.analysis.day_class import DayClass
from rampwatch.stream.analysis.day_type import DayTypes
from rampwatch.stream.analysis.decorrelation import Decorrelation
from rampwatch.stream.analysis.field_size import FieldSize
from rampwatch.stream.analysis.output_beta import OutputBeta
from rampwatch.stream.analysis.spectrum import Spectrum
from rampwatch.stream.analysis.tails import Tails
from rampwatch.stream.analysis.wavelet import Wavelets

STUDIES: dict[str, type[Analyser]] = {
    "decorrelation": Decorrelation,
    "wavelet": Wavelets,
    "day type": DayTypes,
    "day class": DayClass,
    "spectrum": Spectrum,
    "tails": Tails,
    "field size": FieldSize,
    "output beta": OutputBeta,
}
"""By the key that their state has in a checkpoint."""
