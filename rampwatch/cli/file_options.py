"""The keys of ``[files]`` as flags, for every command that reads data files."""

import functools
import inspect
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

# Key, flag, type, placeholder, help. Spelt out here because the schema is too heavy an import for --help.
_FLAGS: tuple[tuple[str, str, Any, str, str], ...] = (
    ("encoding", "--encoding", str, "NAME", "Text encoding, such as cp1252."),
    ("separator", "--separator", str, "CHAR", "Between cells: one character, tab or space."),
    ("decimal", "--decimal", str, "MARK", "Decimal mark: . or ,"),
    ("sheet", "--sheet", str, "NAME", "Sheet of a workbook: name, number, or * for all."),
    ("header_line", "--header-line", int, "N", "Line that names the columns; 0 if there is none."),
    ("time_column", "--time-column", list[str], "COLUMN", "Column of times; twice for date and time of day."),
    ("sensor_column", "--sensor-column", str, "COLUMN", "Column of sensor ids in a long file."),
    ("value_column", "--value-column", str, "COLUMN", "Column of readings in a long file."),
    (
        "columns",
        "--map",
        list[str],
        "NAME=SENSOR",
        "The sensor, meter or battery that a name in the file means. Repeatable.",
    ),
    ("where", "--where", list[str], "COLUMN=TEXT", "Read only rows with this text. Repeatable."),
    ("date_order", "--date-order", str, "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    ("time_format", "--time-format", str, "FORMAT", "A strptime format, or s, ms, us, ns or excel."),
    ("timezone", "--file-timezone", str, "ZONE", "Zone of times that carry none, such as Europe/Berlin."),
    ("repeated_hour", "--repeated-hour", str, "WHICH", "first, second or skip, where clocks go back."),
    ("scale", "--scale", float, "FACTOR", "Multiplies readings: 1000 for a file in kW."),
)
_PAIRS = ("columns", "where")


def with_file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a typer command, and pass those given to its parameter ``file_flags``."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "file_flags"]
    for key, flag, kind, placeholder, text in _FLAGS:
        option = typer.Option(flag, metavar=placeholder, help=text, rich_help_panel="Reading files")
        parameters.append(
            inspect.Parameter(
                f"files_{key}",
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, option],
            )
        )

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> Any:
        file_flags = dict(kwargs.pop("file_flags", {}))
        for key, flag, _, placeholder, _ in _FLAGS:
            value = kwargs.pop(f"files_{key}", None)
            if value is not None and value != []:
                file_flags[key] = _split_pairs(value, flag, placeholder) if key in _PAIRS else value
        with _printing_what_was_taken():
            return command(*args, file_flags=file_flags, **kwargs)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        encoding = sys.stdout.encoding or "utf-8"
        print(record.getMessage().encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def _printing_what_was_taken() -> Iterator[None]:
    """Print the units and time zones used on stdout, so that a run with no warnings leaves stderr empty."""
    log, printer = logging.getLogger("rampwatch.files.taken"), _Printer()
    log.addHandler(printer)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(printer)
        log.propagate = True


def _split_pairs(pairs: list[str], flag: str, placeholder: str) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise typer.BadParameter(f"{pair!r} has no =; write {placeholder}", param_hint=flag)
    return dict(pair.split("=", 1) for pair in pairs)
