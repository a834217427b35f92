"""The statement for a month of meter data at 1 s, with gaps and a clock change, beside a count in pandas."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rampwatch.config import load_site
from rampwatch.connectors.store.results import ResultStore
from rampwatch.stream.compliance.tally import TallyWriter
from rampwatch.stream.verdicts import CONTROL
from tests.support.compliance import assert_same_count, batch_count, simulated_meter, write_meter
from tests.support.service import rampwatch, write_site

ZONE = "Europe/Berlin"
LIMITS = [(60, 1200, "range"), (600, 3600, "endpoint")]
EXCUSED = [("2026-10-07 09:00", "2026-10-07 15:30"), ("2026-10-24 22:00", "2026-10-25 04:00")]


def measure(folder: Path) -> Iterator[str]:
    meter = simulated_meter(pd.Timestamp("2026-10-01", tz=ZONE), pd.Timestamp("2026-11-01", tz=ZONE), gaps=60)
    settings = {
        "tolerance": 0.1,
        "required_share": 0.985,
        "windows": [{"window_s": 600, "limit": 0.3, "definition": "endpoint"}],
        "excused": [{"start": start, "end": end, "reason": "ordered by the grid"} for start, end in EXCUSED],
    }
    sections = {"site": {"timezone": ZONE, "clock": "event"}, "meter": {"topic": "meter"}}
    site = write_site(folder, 12, compliance=settings, **sections)
    expected = batch_count(meter, ZONE, LIMITS, tolerance=0.1, excused=EXCUSED)
    month = expected.iloc[-1]
    yield ", ".join(f"{month[name]:,} {name}" for name in ("scans", "failing", "missing", "excused"))

    config = load_site(site)
    config.site.state_dir.mkdir(parents=True)
    store = ResultStore(config.site.state_dir)
    tally_writer, tally_s = TallyWriter(lambda: config, store), 0.0
    for hour in np.array_split(np.arange(len(meter)), 745):
        part = meter.iloc[hour]
        time_s = part.index.as_unit("s").asi8
        store.add([CONTROL.table(time_s, output_w=part.to_numpy(), basis="meter", limit_w=1200.0)])
        store.flush()
        started = time.perf_counter()
        tally_writer.flush()
        tally_s += time.perf_counter() - started
    tally_writer.close()
    store.close()
    store.path.unlink()
    size = (config.site.state_dir / "tallies.db").stat().st_size
    yield f"tallying it an hour at a time: {tally_s:.1f} s, into {size / 1e6:.1f} MB"

    for source, files in (
        ("a CSV file", [write_meter(meter, folder / "meter.csv")]),
        ("the tallies alone", []),
    ):
        started = time.perf_counter()
        done = rampwatch("compliance", site, *files, "--out", folder / "out")
        taken_s = time.perf_counter() - started
        assert done.returncode == 0, done.stderr
        assert_same_count(folder / "out/compliance.csv", expected)
        yield f"from {source}: {taken_s:.1f} s, and all {len(expected)} rows equal the count in pandas"
