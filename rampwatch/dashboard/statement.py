"""A compliance statement as one printable page that needs nothing else, and as CSV."""

import base64
import hashlib
import io
import math
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from rampwatch import __version__
from rampwatch.connectors.csv_out import write_csv
from rampwatch.control.compliance import RampRule
from rampwatch.core.wording import exact_duration, watts
from rampwatch.stream.compliance.scans import US, Terms
from rampwatch.stream.compliance.statement import Count, Period, Statement

_STYLE = (Path(__file__).parent / "static/css/statement.css").read_text("utf-8")
_TEMPLATE = (Path(__file__).parent / "statement.html").read_text("utf-8")
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"
"""What a content security policy must allow for the page's style."""

_COLUMNS = ("period", "start", "scans", "failing", "excused", "missing", "share")
_FURTHER_COLUMNS = ("passing", "least_share", "required_share", "verdict", "basis", "whole")
_DEFINITIONS = ("largest minus smallest power", "difference of the end points", "difference of block means")
_CAUSES = {"power": "at its power limit", "empty": "empty", "full": "full"}


def statement_csv(statement: Statement) -> str:
    """A row for each day, week and month."""
    required, text = statement.required_share, io.StringIO()
    rows = (
        (
            *(kind, start.isoformat(), count.scans, count.failing, count.excused, count.missing, count.share),
            *(count.passing, count.least_share, required, count.verdict(required)),
            *("+".join(sorted(count.bases)), str(whole).lower()),
        )
        for kind, start, count, whole in statement.periods
    )
    write_csv(text, _COLUMNS + _FURTHER_COLUMNS, rows)
    return text.getvalue()


def statement_page(statement: Statement, links: Mapping[str, str] | None = None) -> str:
    """``links`` are those of the served page, by their text; they bring a form to choose the days."""
    days = [period for period in statement.periods if period.kind == "day"]
    allowed = 1 - statement.required_share
    return _render(
        statement.site,
        links,
        statement=statement,
        days=days,
        allowed=allowed,
        top=_round_up(1.05 * max(allowed, *(_failing_share(day.tally) for day in days))),
        drawn_up=datetime.now(statement.zone),
        local=lambda time_us: f"{statement.local(time_us):%Y-%m-%d %H:%M:%S %Z}",
    )


def empty_page(site: str, reason: str, links: Mapping[str, str]) -> str:
    """The served page where there is no statement."""
    return _render(site, links, statement=None, reason=reason[:1].upper() + reason[1:])


def percent(share: float | None) -> str:
    """Rounded down, so that a share that falls short never looks like enough."""
    return "–" if share is None else f"{math.floor(share * 1e5 + 1e-7) / 1e3:.3f} %"


def basis_words(count: Count) -> str:
    """What a count rests on, to follow "It rests on"."""
    if count.bases == {"meter"}:
        return "the meter"
    if "meter" in count.bases:
        return "the meter in part, and in part on an estimate"
    return "an estimate" if count.bases else "no data"


def _render(site: str, links: Mapping[str, str] | None, **values: object) -> str:
    environment = Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=StrictUndefined
    )
    environment.filters.update(
        number="{:,}".format,
        percent=percent,
        plain_percent=lambda share: f"{round(100 * share, 8):g} %",
        watts=watts,
        seconds=exact_duration,
        length=lambda span: exact_duration((span.end_us - span.start_us) / US),
        basis=basis_words,
        label=_label,
        failing_share=_failing_share,
        cause=lambda limited: _CAUSES.get(limited, "–"),
    )
    return environment.from_string(_TEMPLATE).render(
        site=site, links=links, style=_STYLE, version=__version__, rule_words=_rule_words, **values
    )


def _failing_share(count: Count) -> float:
    return 0.0 if count.share is None else 1 - count.share


def _round_up(share: float) -> float:
    """To 1, 2 or 5 times a power of ten, for the top of an axis."""
    return next(
        (top for k in range(-5, 0) for m in (1, 2, 5) if (top := m * 10.0**k) >= (share or 0.01)), 1.0
    )


def _label(period: Period) -> str:
    start = period.start
    if period.kind == "week":
        return f"W{start.isocalendar().week:02}, from {start}"
    return f"{start:%Y-%m}" if period.kind == "month" else f"{start:%a} {start}"


def _rule_words(rule: RampRule, terms: Terms) -> str:
    ways = {"up": rule.up_w, "down": rule.down_w}
    if rule.up_w == rule.down_w:
        ways = {"up or down": rule.up_w}
    # In full, since three digits would misstate a limit such as 1,237,500 W.
    limits = ", ".join(
        f"{limit_w / 1000:,.9g} kW {way}" for way, limit_w in ways.items() if limit_w < math.inf
    )
    return (
        f"{limits} in {exact_duration(rule.window * terms.period_s)}, as the {_DEFINITIONS[rule.definition]}"
    )
