"""``rampwatch days``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rampwatch.cli.file_options import with_file_options
from rampwatch.core.errors import RampwatchError


@with_file_options
def days(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SITE.toml|DAYS.csv", help="A site file, or a table with a row of features a day."
        ),
    ],
    file_flags: dict[str, Any],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="The site's recorded data, in any order.")
    ] = None,
    also: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A further feature in the table. Repeatable.")
    ] = None,
    correlations: Annotated[
        Path | None,
        typer.Option(metavar="PAIRS.csv", help="Fit the decay in a table of distances and correlations."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the page and its tables.")
    ] = None,
) -> None:
    """Sort days into low, medium and high fluctuation, and fit each class's correlation against distance."""
    from rampwatch.cli.findings import deliver
    from rampwatch.cli.terminal import progress_bar
    from rampwatch.config import load_site
    from rampwatch.planning.report.day_tables import read_features, read_pairs
    from rampwatch.planning.report.days import class_section, day_sections, decay_section
    from rampwatch.planning.report.recorded import read_days
    from rampwatch.stream.recording import file_samples

    is_site = source.suffix.lower() == ".toml"
    if is_site != bool(files):
        raise RampwatchError("give a site file and its data files, or one table of days and no data files")
    if is_site and also:
        raise RampwatchError("--also names a column of a table of days; leave it out with a site file")
    inputs = [source, correlations, *(files or ())]
    pairs = None if correlations is None else read_pairs(correlations)
    if files:
        config = load_site(source)
        config.files = config.files.override(file_flags)
        with progress_bar("Reading") as advance:
            sections = day_sections(read_days(config, file_samples(config, files, advance)), pairs is None)
        name = config.site.name
        inputs.append(config.site.sensors)
    else:
        sections, name = [class_section(*read_features(source, also or ()))[0]], source.name
    if correlations and pairs:
        sections.append(decay_section(pairs, f"from {correlations.name}"))
    deliver(out, "days.html", f"The days of {name}", sections, {}, inputs)
