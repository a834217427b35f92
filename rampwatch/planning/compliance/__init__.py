"""The compliance statement of recorded meter data."""

from rampwatch.planning.compliance.recorded import recorded_statement

__all__ = ["recorded_statement"]
