"""Speed, memory and accuracy, measured. ``make bench`` runs them; docs/performance.md has the results."""

import os

# One core, for Rampwatch and for its peers alike.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
