"""Errors that a user can correct. The command line prints their text and no traceback."""


class RampwatchError(Exception):
    """A problem whose message names the cause and the remedy."""


class ConfigError(RampwatchError):
    """A mistake in a site file or a sensor list."""


class DataError(RampwatchError):
    """A data file that can't be read, or that could be read in more than one way."""
