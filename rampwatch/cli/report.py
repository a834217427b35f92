"""``rampwatch report``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rampwatch.cli.file_options import with_file_options
from rampwatch.core.errors import RampwatchError


@with_file_options
def report(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recorded data, in any order.")],
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    file_flags: dict[str, Any],
    sensor: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The sensor that stands for a single one; by default a central one."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Start here, such as 2024-06-01T10:00, in the site's zone."
        ),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Stop before this time.")] = None,
    tables: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write every table here as CSV.")
    ] = None,
) -> None:
    """Study recorded data: one self-contained HTML page of figures, findings and tables."""
    from rampwatch.cli.terminal import progress_bar
    from rampwatch.config import load_site
    from rampwatch.connectors.csv_out import write_csv
    from rampwatch.planning.report.contents import study_facts, study_sections
    from rampwatch.planning.report.page import render_page
    from rampwatch.planning.report.recorded import between, run_study
    from rampwatch.planning.report.wording import some
    from rampwatch.stream.recording import file_samples

    config = load_site(site)
    config.files = config.files.override(file_flags)
    if sensor is not None:
        if sensor not in config.sensors.index:
            raise RampwatchError(
                f"--sensor: {sensor!r} is not in the sensor list; choose from {some(config.sensors.ids, 20)}"
            )
        config.estimators.reference_sensor = sensor
    start_s, end_s = (
        _epoch_s(text, flag, config.site.timezone) for text, flag in ((start, "--from"), (end, "--to"))
    )
    inputs = {path.resolve() for path in (site, config.site.sensors, *files)}
    # Fail on an unwritable path now, not after a long run.
    _prepare(out, inputs)
    if tables:
        tables.mkdir(parents=True, exist_ok=True)

    with progress_bar("Replaying") as advance:
        study = run_study(config, between(file_samples(config, files, advance), start_s, end_s))
    with progress_bar("Drawing") as advance:
        sections = study_sections(study, advance)
    out.write_text(
        render_page(f"Study of {config.site.name}", sections, study_facts(study)), encoding="utf-8"
    )
    for section in sections:
        if section.findings:
            print(f"{section.title}: {section.findings[0]}")
        elif section.is_empty:
            print(f"{section.title}: left out because {section.omissions[0][1]}.")
        for table in section.tables if tables else ():
            write_csv(_prepare(Path(tables or "", f"{table.name}.csv"), inputs), table.header, table.rows)
    print(f"\nWrote {out}{f', and its tables to {tables}' if tables else ''}.")


def _epoch_s(text: str | None, flag: str, timezone: str) -> float | None:
    from rampwatch.core.iso_time import parse_iso

    if text is None:
        return None
    try:
        return parse_iso(text, timezone).timestamp()
    except ValueError:
        raise RampwatchError(f"{flag}: {text!r} is no time; write 2024-06-01 or 2024-06-01T10:00") from None


def _prepare(path: Path, inputs: set[Path]) -> Path:
    """Make sure that a file can be written, and is none of the inputs."""
    import os

    if path.resolve() in inputs:
        raise RampwatchError(f"{path} is an input and would be overwritten; choose another place to write to")
    if path.is_dir():
        raise RampwatchError(f"{path} is a folder; name a file, such as {path / 'study.html'}")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise RampwatchError(f"{path}: no permission to write it; choose another place")
    return path
