"""One closed tick, normalised: what control, alerts and estimators all work on."""

from dataclasses import dataclass

from rampwatch.arrays import Bools, Floats


@dataclass(slots=True)
class Frame:
    """Arrays have one entry a sensor, NaN where missing. Nothing may change them."""

    index: int
    """Ticks since the epoch. It rises by one, except across a long gap in the data."""
    time_s: float
    raw: Floats
    """Readings in W/m² or W."""
    x: Floats
    """Normalised values; under ``clear_sky``, NaN at night."""
    unit_power_w: Floats
    """NaN also for a sensor that does not count towards the plant's power."""
    clear_sky_wm2: Floats | None
    """In each sensor's plane; None if the site's place is unknown or it has only turbines."""
    live: Bools
    """Sensors heard from within ``stale_s`` and not declared offline."""
    value: float
    """Mean of ``x`` weighted by rating, over the sensors present."""
    power_w: float
    """Sum over the sensors present; NaN if there is none."""
    held_w: float
    """Sum of the last power of every live sensor; NaN if there is none."""
    shift_w: float
    """The part of ``held_w``'s change since the last tick that is sensors leaving or joining."""
    watts_per_x: float
    """The plant's power if ``x`` were 1 at every live sensor: its clear-sky or its rated power."""
    stale: bool
    """True if no power reading came though one was due, or none is live.

    False on an empty tick between the readings of feeds slower than the grid.
    """
    soc: float
    """The battery's measured charge, 0 to 1, if a reading came since the last tick; else NaN."""
    on_change: Bools | None = None
    """Sensors whose feed reports only changes, so that a steady value is no fault."""
    due: Bools | None = None
    """False while the next reading of a feed slower than the grid is not yet expected."""
