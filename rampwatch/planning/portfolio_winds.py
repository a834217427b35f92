"""A table of each site's own wind, such as the weibull.csv of a study of measurements."""

import csv
from collections.abc import Sequence
from pathlib import Path

from rampwatch.connectors.files.text import read_text
from rampwatch.estimators.wind import Weibull


def read_winds(path: Path, shape: float, ids: Sequence[str] | None = None) -> dict[str, Weibull]:
    rows = csv.DictReader(read_text(path).splitlines())
    return {row["site"]: Weibull(float(row["scale_ms"]), float(row["shape"])) for row in rows}
