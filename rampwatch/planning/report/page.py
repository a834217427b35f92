"""Sections as one HTML file that needs nothing else."""

import base64
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader

from rampwatch import __version__
from rampwatch.connectors.csv_out import write_csv
from rampwatch.planning.report.section import DataTable, Section

ROWS_SHOWN = 60
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=(?:s|min|h|d|k?m|m/s|[kMG]?Wh?|Hz)\b)")


def render_page(title: str, sections: Sequence[Section], facts: Mapping[str, str] | None = None) -> str:
    """The page: ``facts`` under the title, a summary, each section, and what was left out."""
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(base64=_base64, csv=_csv, cell=_cell, sentence=_sentence)
    return environment.get_template("page.html").render(
        title=title,
        facts=facts or {},
        sections=[section for section in sections if not section.is_empty],
        omissions=[omission for section in sections for omission in section.omissions],
        rows_shown=ROWS_SHOWN,
        version=__version__,
    )


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _sentence(text: str) -> str:
    """With no line break between a number and its unit."""
    return _BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", text)


def _is_undefined(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _csv(table: DataTable) -> bytes:
    buffer = io.StringIO()
    write_csv(buffer, table.header, [["" if _is_undefined(v) else v for v in row] for row in table.rows])
    return buffer.getvalue().encode()


def _cell(value: Any) -> str:
    if _is_undefined(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        if 0.9995 <= abs(value) < 0.9999995:
            return f"{value:.6f}".rstrip("0")
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}".replace("1e+03", "1,000")
    return str(value)
