"""Cloud motion from the lagged correlations of sensor pairs."""

import math
from typing import NamedTuple


class Motion(NamedTuple):
    """How the clouds move; NaN where unknown."""

    speed_ms: float = math.nan
    from_deg: float = math.nan
    """Where they come from, clockwise from north."""
    confidence: float = math.nan
    """From 0 to 1."""
