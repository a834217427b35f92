"""Data files and small tables, read as people save them."""

from rampwatch.connectors.files.reader import read_columns, read_samples

__all__ = ["read_columns", "read_samples"]
