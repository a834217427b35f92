"""The names of ``rampwatch.core`` that readers of small tables use."""

from rampwatch.core.numbers import decimal_shown, parse_number
from rampwatch.core.text import MISSING, bare, clean

__all__ = ["MISSING", "bare", "clean", "decimal_shown", "parse_number"]
