"""What a section of a study is made from, and what it is made of.

A module of sections exports ``sections(study) -> list[Section]``::

    def sections(study: Study) -> list[Section]:
        section = Section("Spread", "How far each sensor strays from its mean.")
        if len(study.time_s) < 100:
            return [section.leave_out("it needs 100 ticks")]
        spread = np.nanstd(study.x, axis=0)
        section.find(f"The widest spread is {spread.max():.2f}.")
        with section.figure("Standard deviation by sensor.") as (axes,):
            axes.plot(spread)
        section.table("spread", "Spread", {"sensor": study.ids, "std": spread})
        return [section]

All text is plain text; the page escapes it. ``Study`` is in study.py, the colours are in style.py, and
``render_page(title, sections)`` is in page.py.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rampwatch.planning.report.style import draw_png, styled_figure


@dataclass(frozen=True)
class Chart:
    caption: str
    png: bytes


@dataclass(frozen=True)
class DataTable:
    name: str
    """The CSV file's name, without its ending."""
    title: str
    header: list[str]
    rows: list[tuple[Any, ...]]
    shown: bool
    """False for a table that is only offered as a download."""


@dataclass
class Section:
    """One subject of a study."""

    title: str
    about: str = ""
    """What the section measures and whose method it is, in a sentence or two."""
    findings: list[str] = field(default_factory=list)
    """In plain words. The first also stands in the summary at the top of the page."""
    charts: list[Chart] = field(default_factory=list)
    tables: list[DataTable] = field(default_factory=list)
    omissions: list[tuple[str, str]] = field(default_factory=list)
    """What is left out, and why."""

    @property
    def is_empty(self) -> bool:
        return not (self.findings or self.charts or self.tables)

    def find(self, finding: str) -> None:
        """Add a finding."""
        self.findings.append(finding)

    def leave_out(self, because: str, what: str | None = None) -> "Section":
        """Say that the section, or its part ``what``, is left out. ``because`` is a lower-case clause."""
        self.omissions.append((what or self.title, because))
        return self

    @contextmanager
    def figure(
        self, caption: str, columns: int = 1, rows: int = 1, height: float = 3.4, **options: Any
    ) -> Iterator[list[Any]]:
        """Give matplotlib axes to draw on, row by row, in the shared style.

        ``height`` is that of one row in inches; ``options`` go to ``Figure.subplots``. Text is never
        read as mathtext, so write symbols in Unicode.
        """
        with styled_figure(rows * height) as figure:
            yield list(figure.subplots(rows, columns, squeeze=False, **options).flat)
            self.charts.append(Chart(caption, draw_png(figure)))

    def table(
        self, name: str, title: str, columns: Mapping[str, Sequence[Any] | np.ndarray], shown: bool = True
    ) -> None:
        """Add a table from columns of equal length. NaN and None are empty cells."""
        lists = [c.tolist() if isinstance(c, np.ndarray) else list(map(_plain, c)) for c in columns.values()]
        self.tables.append(DataTable(name, title, list(columns), list(zip(*lists, strict=True)), shown))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
