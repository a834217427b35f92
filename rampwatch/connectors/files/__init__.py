"""Reads data files and small tables, in the formats that loggers and spreadsheets save."""

from rampwatch.connectors.files.reader import read_columns, read_samples

__all__ = ["read_columns", "read_samples"]
