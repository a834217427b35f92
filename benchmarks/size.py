"""`size` on a measured day and on a simulated month, of 17 sensors at 1 s, beside the first release's day."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.first_release import COMMIT, ROOT, command, first_release, side_by_side
from benchmarks.recordings import field_site, write_days
from benchmarks.replay import DATA, oahu_site

_LOOP = (ROOT / "config/measured/oahu-loop.toml").read_text()
LOOP = _LOOP[_LOOP.index("[[feeds]]") :]
"""What a site file needs for a real loop: a meter, and a battery that is late and has losses."""


def measure(folder: Path) -> Iterator[str]:
    simulated = field_site(folder)
    week, month = (write_days(simulated, folder / f"{days}.csv", days) for days in (7, 30))
    if DATA.exists():
        (folder / "oahu").mkdir()
        site, day = oahu_site(folder / "oahu"), DATA
    else:
        yield f"the day is 10 simulated hours, since {DATA}, which is not part of the repository, is absent"
        site, day = simulated, write_days(simulated, folder / "day.csv", 1, hours=(7.5, 17.5))
    loop, out = site.with_name("loop.toml"), ("--out", folder / "out")
    loop.write_text(f"{site.read_text()}\n{LOOP}")
    days = {
        "instant loop": (site,),
        "meter and late battery": (loop,),
        "the same, --poll-s 5.2 --tolerance 0.1": (loop, "--poll-s", 5.2, "--tolerance", 0.1),
    }
    peaks_mb: list[float] = []
    old_s, month_s, *days_s = side_by_side(
        command(first_release(), "size", site, day, *out),
        lambda: peaks_mb.append(_peak_mb("size", simulated, month, *out)),
        *(command(ROOT, "size", path, day, *flags, *out) for path, *flags in days.values()),
    )
    yield f"{COMMIT}, the day, instant loop: {old_s:.1f} s"
    for name, taken_s in zip(days, days_s, strict=True):
        yield f"the day, {name}: {taken_s:.1f} s ({COMMIT} takes {old_s / taken_s:.1f} times that)"
    yield f"30 days and nights, instant loop: {month_s:.0f} s ({month_s / old_s:.1f} times {COMMIT}'s day)"
    # The first run may have had to compile.
    week_mb, month_mb = _peak_mb("size", simulated, week, *out), max(peaks_mb[1:])
    yield f"peak memory: {week_mb:.0f} MB for 7 days, {month_mb:.0f} MB for 30"


def _peak_mb(*arguments: object) -> float:
    """Run the command, and return the most memory that it was seen to hold."""
    words, peak = [sys.executable, "-m", "rampwatch", *map(str, arguments)], 0
    with psutil.Popen(words, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words)
    return peak / 1e6
