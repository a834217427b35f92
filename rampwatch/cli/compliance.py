"""``rampwatch compliance``."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from rampwatch.cli.file_options import with_file_options


def _day(flag: str, text: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=text)


@with_file_options
def compliance(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for compliance.html and compliance.csv.")],
    file_flags: dict[str, Any],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", help="Data with a column `meter`; else the site's store."),
    ] = None,
    first: Annotated[datetime | None, _day("--from", "The first day; left out, the data's.")] = None,
    last: Annotated[datetime | None, _day("--to", "The last day, which is included.")] = None,
) -> None:
    """Write the statement for the grid operator: the share of scans that kept the ramp limit."""
    from rampwatch.cli.terminal import progress_bar
    from rampwatch.config import load_site
    from rampwatch.dashboard.statement import basis_words, percent, statement_csv, statement_page
    from rampwatch.planning.compliance import recorded_statement
    from rampwatch.stream.compliance.stored import StoredScans

    config = load_site(site)
    config.files = config.files.override(file_flags)
    days = first.date() if first else None, last.date() if last else None
    if files:
        with progress_bar("Scanning") as advance:
            statement = recorded_statement(config, files, *days, advance)
    else:
        statement = StoredScans(config).statement(*days)
    texts = {"compliance.html": statement_page(statement), "compliance.csv": statement_csv(statement)}
    out.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (out / name).write_text(text, "utf-8")

    total, required = statement.total, statement.required_share
    print(
        f"{' to '.join(map(str, statement.days))}: {total.verdict(required)}. "
        f"{percent(total.share)} of the judged scans passed; {100 * required:g} % must.\n"
        f"Of {total.scans:,} scans, {total.failing:,} failed, {total.missing:,} are missing and "
        f"{total.excused:,} excused. It rests on {basis_words(total)}."
    )
    if statement.unsent:
        print(f"At {statement.unsent:,} of the missing scans no command was sent, and there is no meter.")
    if statement.caution:
        print(statement.caution)
    print(f"Wrote {' and '.join(texts)} to {out}.")
