"""What every source of readings hands to the tick grid."""

from typing import NamedTuple

from rampwatch.arrays import Floats, Ints

# Readings that devices and loggers send to say "no value".
SENTINELS = (-2147483648.0, -99999.0, -32768.0, -9999.0, -7999.0, 65535.0, 4294967295.0)


class Samples(NamedTuple):
    """Readings as three arrays of one length."""

    sensor: Ints
    """Position in the sensor list."""
    time_s: Floats
    """Seconds since the epoch."""
    value: Floats
    """W/m² for a pyranometer, otherwise W."""
