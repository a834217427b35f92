"""What every source of readings hands to the tick grid."""

from typing import NamedTuple

from rampwatch.core.arrays import Floats, Ints

# Readings that devices and loggers send to say "no value".
SENTINELS = (-2147483648.0, -99999.0, -32768.0, -9999.0, -7999.0, 65535.0, 4294967295.0)

METER, BATTERY = range(2)
"""Channels that follow the sensors: the meter of a site with n sensors is at position n + METER."""
CHANNELS = ("meter", "battery")
"""Their names, as columns of a file. The meter is positive for export, the battery for discharge."""


class Samples(NamedTuple):
    """Readings as three arrays of one length."""

    sensor: Ints
    """Position in the sensor list, or past its end one of ``CHANNELS``."""
    time_s: Floats
    """Seconds since the epoch."""
    value: Floats
    """W/m² for a pyranometer, otherwise W."""
