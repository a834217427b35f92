"""Where the measured data and the outside cases are, which are not part of the repository."""

import os
from pathlib import Path

SHARED = Path(os.environ.get("RAMPWATCH_SHARED", Path(__file__).resolve().parents[3] / "shared"))
