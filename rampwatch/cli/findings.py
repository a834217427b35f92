"""What the planning commands share: options for a second file, and delivering their sections."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rampwatch.core.errors import DataError, RampwatchError

if TYPE_CHECKING:
    from rampwatch.planning.report.section import DataTable, Section


def finite(value: float | None) -> float | None:
    """An option's callback: "nan" passes every range check, and "inf" an open one."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("it must be a finite number")
    return value


CapOption = Annotated[
    float | None,
    typer.Option(
        min=1e-6,
        max=1,
        callback=finite,
        metavar="SHARE",
        help="Largest share of capacity on one site; by default three equal shares.",
    ),
]


def check_cap(cap: float | None, sites: int) -> None:
    """Refuse a cap under which the sites can't hold all the capacity."""
    if cap is not None and cap * sites < 1 - 1e-9:
        raise typer.BadParameter(
            f"{sites} site(s) can't hold all capacity; give at least {math.ceil(1e4 / sites) / 1e4:g}",
            param_hint="--cap",
        )


@contextmanager
def own_file_flags(pairs: list[str] | None, flag: str, otherwise: Mapping[str, Any]) -> Iterator[Any]:
    """Keys of ``[files]`` given as KEY=VALUE for a file that is laid out differently from the first.

    The reader's remedies name the common flags, so they are told how to reach this file alone.
    """
    from rampwatch.config.files import FileOptions

    flags: dict[str, Any] = {}
    for pair in pairs or ():
        key, _, value = pair.partition("=")
        if key not in FileOptions.model_fields or not value:
            keys = ", ".join(FileOptions.model_fields)
            raise typer.BadParameter(f"write KEY=VALUE, with one of these keys: {keys}", param_hint=flag)
        if key in ("columns", "where"):
            name, _, text = value.partition("=")
            flags.setdefault(key, {})[name] = text
        elif key == "time_column":
            flags.setdefault(key, []).append(value)
        else:
            flags[key] = value
    try:
        yield flags or otherwise
    except DataError as error:
        if key_named := re.search(r"\(\[files\] (\w+)\)", str(error)):
            raise DataError(f"{error}. For this file, write it as {flag} {key_named[1]}=VALUE") from None
        raise


def deliver(
    out: Path | None,
    page: str,
    title: str,
    sections: Sequence["Section"],
    facts: Mapping[str, str],
    inputs: Sequence[Path | None],
    extra: Mapping[str, Callable[[Path], None]] | None = None,
) -> None:
    """Write the page, every table and the ``extra`` files into ``out``, if given, and print a summary."""
    from functools import partial

    from rich.console import Console

    from rampwatch.connectors.csv_out import write_csv
    from rampwatch.planning.report.page import render_page

    def write_page(path: Path) -> None:
        path.write_text(render_page(title, sections, facts), encoding="utf-8")

    writers: dict[str, Callable[[Path], None]] = {page: write_page, **(extra or {})}
    for table in (table for section in sections for table in section.tables):
        writers[f"{table.name}.csv"] = partial(write_csv, header=table.header, rows=table.rows)
    if out is not None:
        _write(out, writers, {path.resolve() for path in inputs if path})

    console = Console(markup=False, highlight=False, emoji=False)
    for section in sections:
        console.print(f"\n{section.title}", style="bold")
        for finding in section.findings:
            console.print(finding)
        for what, because in section.omissions:
            console.print(
                f"Left out{'' if what == section.title else ': ' + what + ','} because {because}.",
                style="dim",
            )
        for table in section.tables:
            if table.shown and len(table.rows) <= 15:
                console.print(_terminal_table(table))
    if out is None:
        console.print("\nWith --out FOLDER, the figures and all tables are written too.")
    else:
        console.print(f"\nWrote {out / page} and, beside it, {', '.join(list(writers)[1:])}.", soft_wrap=True)


def _write(out: Path, writers: Mapping[str, Callable[[Path], None]], inputs: set[Path]) -> None:
    for name in writers:
        if (out / name).resolve() in inputs:
            raise RampwatchError(f"{out / name} is an input and would be overwritten; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, write in writers.items():
            write(out / name)
    except OSError as error:
        raise RampwatchError(
            f"{error.filename or out}: can't write here ({error.strerror}); choose another --out"
        ) from None


def _terminal_table(table: "DataTable") -> Any:
    from rich import box
    from rich.table import Table

    from rampwatch.planning.report.page import _cell

    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for name, first in zip(table.header, table.rows[0], strict=True):
        shown.add_column(
            name.replace("_", " "), justify="left" if isinstance(first, str) else "right", overflow="fold"
        )
    for row in table.rows:
        shown.add_row(*map(_cell, row))
    return shown
