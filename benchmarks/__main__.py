"""python -m benchmarks [NAME ...]"""

import argparse
import importlib
import os
import platform
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

NAMES = (
    "pairs",
    "replay",
    "size",
    "intake",
    "tls",
    "live",
    "meter",
    "scale",
    "week",
    "startup",
    "compliance",
    "review",
)


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Measure Rampwatch beside its peers, on an otherwise idle machine."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Of {', '.join(NAMES)}; by default all.")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    facts = subprocess.run("lscpu", shell=True, capture_output=True, text=True).stdout.splitlines()
    model = next((line.split(":")[1].strip() for line in facts if line.startswith("Model name")), "")
    print(f"{model} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {str(module.__doc__).splitlines()[0]}", flush=True)
        with TemporaryDirectory() as folder:
            for line in module.measure(Path(folder)):
                print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
