"""``rampwatch size``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rampwatch.cli.file_options import with_file_options


@with_file_options
def size(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file, with the ramp limit.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recorded data, in any order.")],
    file_flags: dict[str, Any],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and the plot.")] = Path(
        "sizing"
    ),
    tolerance: Annotated[
        float, typer.Option(metavar="PERCENT", help="The share of ticks that may be in violation.")
    ] = 0.0,
) -> None:
    """Find the battery that each controller needs to keep the ramp limit."""
    from rich.console import Console

    from rampwatch.cli.terminal import progress_bar
    from rampwatch.config import load_site
    from rampwatch.errors import RampwatchError
    from rampwatch.planning import sizing_output
    from rampwatch.planning.sizing import record_inputs, size_battery
    from rampwatch.stream.grid import REASONS
    from rampwatch.stream.recording import Recording, file_samples

    if not 0 <= tolerance <= 100:
        raise RampwatchError(f"--tolerance {tolerance:g} is no percentage; give 0 to 100")
    config = load_site(site)
    config.files = config.files.override(file_flags)
    with progress_bar("Reading") as advance:
        recording = Recording(config, file_samples(config, files, advance))
        ticks = record_inputs(config, recording)
    for reason, count in recording.counts.items():
        if count and reason != "accepted":
            print(f"Dropped {count:,} ({reason}): {REASONS[reason]}.")
    out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Sizing") as advance:
        study = size_battery(config, ticks, tolerance / 100, advance)

    print(sizing_output.describe(study))
    sizing_output.write_tables(study, out)
    if not study.controllers:
        (out / "sizing.png").unlink(missing_ok=True)
        print(f"Wrote to {out}: sizing.csv.")
        return
    print()
    Console().print(sizing_output.summary_table(study))
    if study.controllers[0].smallest is None:
        print("No size holds the limit. A late battery can't catch a sudden ramp: try --tolerance 1.")
    (out / "sizing.png").write_bytes(sizing_output.plot(study))
    print(f"Wrote to {out}: sizing.csv, trials.csv, sizing.png.")
