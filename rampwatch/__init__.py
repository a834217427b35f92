"""Rampwatch watches solar and wind plants second by second."""

import sys

from rampwatch.moved import MovedModules

__version__ = "0.1.0"

sys.meta_path.insert(0, MovedModules())
