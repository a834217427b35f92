"""Rampwatch watches solar and wind plants second by second."""

__version__ = "0.1.0"
