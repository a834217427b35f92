"""``rampwatch replay``."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rampwatch.cli.file_options import with_file_options
from rampwatch.cli.readings import peek_readings

_PARALLEL_FROM_BYTES = 300_000


@with_file_options
def replay(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recorded data, in any order.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for a file per measurement.")],
    file_flags: dict[str, Any],
    final_report: Annotated[
        bool, typer.Option("--final-report", help="Also report at the last tick, to cover all the data.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...", help="Make only these measurements, and skip the work of the others."
        ),
    ] = None,
    out_format: Annotated[
        Literal["csv", "parquet"], typer.Option("--format", help="Of the files written.")
    ] = "csv",
) -> None:
    """Run the live pipeline over files at full speed, with no network."""

    from rampwatch.cli.terminal import progress_bar
    from rampwatch.config import load_site
    from rampwatch.stream.grid.reasons import check_any_accepted, dropped_lines
    from rampwatch.stream.recording import file_samples
    from rampwatch.stream.replay import always_written
    from rampwatch.stream.replay import replay as run_pipeline

    if out_format == "csv":
        from rampwatch.connectors.csv_out import CsvSink as Sink
    else:
        from rampwatch.connectors.parquet_out import ParquetSink as Sink  # type: ignore[assignment]

    config = load_site(site)
    config.files = config.files.override(file_flags)
    names = [name.strip() for given in only for name in given.split(",")] if only else None
    written = always_written(names)
    with progress_bar("Replaying") as advance:
        # A file that can't be read should fail before anything in the folder is replaced.
        _, samples = peek_readings(file_samples(config, files, advance), files)
        with Sink(out, config.site.name, config.site.period_s, written) as sink:
            done = run_pipeline(
                config,
                samples,
                sink,
                final_report,
                only=names,
                views=False,
                parallel=_is_worth_a_process(files),
            )
    check_any_accepted(done.counts)
    print(
        f"{done.counts['accepted']:,} readings in {done.ticks:,} ticks.",
        *dropped_lines(done.counts),
        sep="\n",
    )
    if done.results is None:
        print("The data ends before the first report; add --final-report to get statistics.")
    print(f"Wrote to {out}: {sink.summary()}.")


def _is_worth_a_process(files: list[Path]) -> bool:
    return (os.cpu_count() or 1) > 1 and sum(file.stat().st_size for file in files) > _PARALLEL_FROM_BYTES
