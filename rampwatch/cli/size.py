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
        float | None,
        typer.Option(metavar="PERCENT", help="The share of scans that may fail; overrides required_share."),
    ] = None,
    poll_s: Annotated[
        list[float] | None,
        typer.Option(
            min=0, metavar="S", help="Have the sensors polled this often, out of step; repeat it for a mix."
        ),
    ] = None,
) -> None:
    """Find the battery that each controller needs to keep the ramp limit, in closed loop."""
    from rich.console import Console

    from rampwatch.cli.terminal import progress_bar
    from rampwatch.config import load_site
    from rampwatch.core.errors import RampwatchError
    from rampwatch.planning.sizing import output, record_course, size_battery
    from rampwatch.stream.grid.reasons import dropped_lines
    from rampwatch.stream.recording import file_samples

    if tolerance is not None and not 0 <= tolerance <= 100:
        raise RampwatchError(f"--tolerance {tolerance:g} is no percentage; give 0 to 100")
    config = load_site(site)
    config.files = config.files.override(file_flags)
    out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Reading") as advance:
        course = record_course(config, file_samples(config, files, advance), poll_s or ())
    for line in dropped_lines(course.counts):
        print(line)
    with course, progress_bar("Sizing") as advance:
        study = size_battery(config, course, tolerance and tolerance / 100, advance)

    print(output.describe(study))
    output.write_tables(study, out)
    if not study.controllers:
        (out / "sizing.png").unlink(missing_ok=True)
        print(f"Wrote to {out}: sizing.csv, days.csv.")
        return
    print()
    Console().print(output.summary_table(study))
    for note in filter(None, (output.basis(study), output.advice(study))):
        print(note)
    (out / "sizing.png").write_bytes(output.plot(study))
    print(f"Wrote to {out}: sizing.csv, trials.csv, days.csv, sizing.png.")
