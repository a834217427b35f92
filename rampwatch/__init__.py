"""Rampwatch watches solar and wind plants second by second."""

import sys

import lazy_loader

from rampwatch.core.kernels.adoption import adopt_kernels
from rampwatch.moved import MovedModules

__version__ = "0.1.0"

sys.meta_path.insert(0, MovedModules())
adopt_kernels()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
