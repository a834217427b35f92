"""Formats made of points with a time, tags and named fields: line protocol, Telegraf's JSON, Campbell's."""

import re
from typing import Any, NamedTuple

from rampwatch.config.feeds import MAX_TEXT_CHARS
from rampwatch.connectors.payloads.decoded import Refusal, check_count
from rampwatch.connectors.payloads.documents import MISSING, find
from rampwatch.core.wording import quote

MEASUREMENT = "measurement"
"""The tag under which a point's measurement or table name is found."""

_NAME = r"(?:[^\\ ,=]++|\\.)++"
_FIELD = rf'({_NAME})=("(?:[^"\\]++|\\.)*+"|[^ ,"]++)'
_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]++|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+)"
    rf" ++(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: ++(?P<time>-?\d++))?"
)
_TAGS = re.compile(rf",({_NAME})=({_NAME})")
_FIELDS = re.compile(_FIELD)
_ESCAPED = re.compile(r"\\([ ,=])")


class Point(NamedTuple):
    time: Any
    """The raw time from the payload, or MISSING."""
    tags: dict[str, Any]
    fields: dict[str, Any]


def line_points(payload: bytes) -> list[Point | Refusal]:
    """Parse InfluxDB line protocol. A bad line does not affect the others."""
    check_count(payload.count(b"\n") + 1)
    points: list[Point | Refusal] = []
    for line in payload.decode(errors="replace").split("\n"):
        line = line.strip()
        if not line or line[0] == "#":
            continue
        if found := _LINE.fullmatch(line):
            tags = {_unescape(key): _unescape(text) for key, text in _TAGS.findall(found["tags"])}
            tags.setdefault(MEASUREMENT, _unescape(found["name"]))
            fields = {_unescape(key): _field(text) for key, text in _FIELDS.findall(found["fields"])}
            points.append(Point(found["time"] or MISSING, tags, fields))
        else:
            points.append(Refusal("malformed", f"{quote(line)} is not line protocol"))
            # Give up early on a payload that is not line protocol at all.
            if len(points) == 100 and all(type(point) is Refusal for point in points):
                return points[:1]
    return points


def _unescape(text: str) -> str:
    return _ESCAPED.sub(r"\1", text) if "\\" in text else text


def _field(text: str) -> str:
    if text[0] == '"':
        return text[1:-1]
    return text[:-1] if text[-1] in "iu" and text[-2:-1].isdecimal() else text


def telegraf_points(document: Any) -> list[Point | Refusal] | None:
    """One metric, or a batch of them; None for JSON of another shape."""
    metrics = find(document, ("metrics",))
    if type(metrics) is not list:
        metrics = [document]
    check_count(len(metrics))
    points: list[Point | Refusal] = []
    for metric in metrics:
        fields, tags = find(metric, ("fields",)), find(metric, ("tags",))
        if type(fields) is not dict:
            points.append(Refusal("malformed", "a metric has no fields"))
            continue
        tags = {MEASUREMENT: metric.get("name")} | (tags if type(tags) is dict else {})
        points.append(Point(metric.get("timestamp", MISSING), tags, fields))
    return None if points and all(type(point) is Refusal for point in points) else points


def campbell_points(document: Any) -> list[Point | Refusal] | None:
    """The records of a CSIJSON or GeoJSON table; None for JSON of another shape."""
    if type(document) is not dict:
        return None
    columns, data = find(document, ("head", "fields")), document.get("data")
    if type(columns) is list and type(data) is list:
        check_count(len(data) * max(len(columns), 1))
        environment = find(document, ("head", "environment"))
        tags = environment if type(environment) is dict else {}
        names = [find(column, ("name",)) for column in columns]
        return _table(names, [(find(row, ("time",)), find(row, ("vals",))) for row in data], tags)
    # Campbell's manuals spell the key both ways.
    properties: Any = document.get("properties", document.get("Properties", {}))
    names, observations = find(properties, ("observationNames",)), find(properties, ("observations",))
    if type(names) is list and type(observations) is dict:
        check_count(len(observations) * max(len(names), 1))
        return _table(names, list(observations.items()), properties)
    return None


def _table(names: list[Any], rows: list[tuple[Any, Any]], tags: dict[str, Any]) -> list[Point | Refusal]:
    if not all(type(name) is str and len(name) <= MAX_TEXT_CHARS for name in names):
        return [Refusal("malformed", "a field of the table has no name")]
    # Values match names by position, so in a row of another length none can be trusted.
    return [
        Point(time, tags, dict(zip(names, values, strict=True)))
        if type(values) is list and len(values) == len(names)
        else Refusal("malformed", f"a record does not have the table's {len(names)} values")
        for time, values in rows
    ]
