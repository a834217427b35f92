"""``rampwatch export``."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for a CSV file per measurement.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="ISO 8601; left out, the oldest.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="ISO 8601; left out, the newest.")
    ] = None,
    readings: Annotated[
        bool, typer.Option(help="Also write the raw readings, which replay, report and size read.")
    ] = True,
) -> None:
    """Write the rows and readings in the local store as CSV, also while the service runs."""
    import math

    from rampwatch.config import load_site
    from rampwatch.connectors.csv_out import CsvSink
    from rampwatch.connectors.store.readings import ReadingReader
    from rampwatch.connectors.store.results import ResultReader
    from rampwatch.core.errors import RampwatchError
    from rampwatch.core.iso_time import parse_iso

    config = load_site(site)

    def seconds(text: str, flag: str) -> float:
        try:
            return parse_iso(text, config.site.timezone).timestamp()
        except ValueError:
            raise typer.BadParameter("write it like 2026-06-09T10:00:00Z", param_hint=flag) from None

    span = seconds(start, "--from") if start else -math.inf, seconds(end, "--to") if end else math.inf
    if span[1] < span[0]:
        raise typer.BadParameter("it is before --from", param_hint="--to")
    store = ResultReader(config.site.state_dir)
    if not store.path.exists():
        raise RampwatchError(f"there is no {store.path}; the service writes it, so use `rampwatch run` first")
    with CsvSink(out, config.site.name, config.site.period_s) as sink:
        for name in store.measurements():
            sink(store.scan(name, *span))
            sink.flush()
        for block in ReadingReader(config.site.state_dir).scan(*span) if readings else ():
            sink(block.tables())
    print(f"Wrote to {out}: {sink.summary()}.")
