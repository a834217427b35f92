from .day_type import DayType as DayType
from .increments import IncrementStats as IncrementStats
from .increments import Moments as Moments
from .potential import RollingPotential as RollingPotential
from .potential import effective_potential as effective_potential
from .spectrum import WelchSpectrum as WelchSpectrum
from .tails import fit_tails as fit_tails
from .wavelet import WaveletStats as WaveletStats
