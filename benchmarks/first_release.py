"""The first release, taken from the repository's history, to be timed beside today's code."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

COMMIT = "11db2ad"
ROOT = Path(__file__).parents[1]
KEPT = ROOT / ".benchmarks" / COMMIT
"""It is kept between runs, so that its kernels are compiled once."""
RUNS = 3


def first_release() -> Path:
    """The folder that holds its package."""
    if not KEPT.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT, "rampwatch"], capture_output=True)
        if archive.returncode:
            sys.exit(f"This benchmark needs commit {COMMIT}, so it needs a clone with the whole history.")
        unpacked = KEPT.with_suffix(".part")
        shutil.rmtree(unpacked, ignore_errors=True)
        unpacked.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", unpacked], input=archive.stdout, check=True)
        unpacked.rename(KEPT)
    return KEPT


def command(source: Path, *arguments: object) -> Callable[[], object]:
    """A call that runs ``rampwatch`` from the package in ``source``."""
    words = [sys.executable, "-P", "-m", "rampwatch", *map(str, arguments)]
    # An installed package has its bytecode.
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    return lambda: subprocess.run(words, env=environment, check=True, capture_output=True)


def side_by_side(*works: Callable[[], object]) -> list[float]:
    """The median seconds of each work, timed in turn after a round in which it may compile."""
    times_s: list[list[float]] = [[] for _ in works]
    for _ in range(1 + RUNS):
        for work, taken_s in zip(works, times_s, strict=True):
            started = time.perf_counter()
            work()
            taken_s.append(time.perf_counter() - started)
    return [median(taken_s[1:]) for taken_s in times_s]
