"""Tables as InfluxDB line protocol, with times in milliseconds."""

from functools import lru_cache

import msgspec
import numpy as np

from rampwatch.core.results import Table

# No escape lets a tag hold a line break.
_TAG_ESCAPES = str.maketrans({",": r"\,", " ": r"\ ", "=": r"\=", "\n": r"\ ", "\r": r"\ ", "\t": r"\ "})
_TEXT_ESCAPES = str.maketrans({'"': r"\"", "\\": "\\\\"})
_LONGEST_TEXT = 10_000


@lru_cache(maxsize=300_000)
def _tag(key: str, text: str) -> str:
    if not text:
        return ""
    # No escape lets a tag end in a backslash.
    return f",{key}={text.translate(_TAG_ESCAPES)}" + r"\ " * text.endswith("\\")


def _fields(name: str, kind: str, values: list) -> list[str]:
    """Each with a comma before it; empty where undefined."""
    if kind == "text":
        return [f',{name}="{v[:_LONGEST_TEXT].translate(_TEXT_ESCAPES)}"' if v else "" for v in values]
    if kind == "int":
        return [f",{name}={int(v)}i" if v == v else "" for v in values]
    if kind == "bool":
        return [f",{name}={'true' if v else 'false'}" if v == v else "" for v in values]
    # JSON has the same shortest digits as ``repr``, and writes them several times as fast.
    numbers = msgspec.json.encode(values).decode()[1:-1].split(",") if values else []
    return [f",{name}={number}" if number != "null" else "" for number in numbers]


def lines(table: Table, site: str) -> list[str]:
    """A line for each row."""
    kind, size = table.measurement, len(table)
    tags = [
        [_tag(key, site)] * size if key == "site" else [_tag(key, text) for text in table[key].tolist()]
        for key in sorted((*kind.tags, "site"))
    ]
    fields = [_fields(name, field_kind, table[name].tolist()) for name, field_kind in kind.fields.items()]
    times = np.round(table.time_s * 1000).astype(np.int64).tolist()
    found = [
        f"{kind.name}{''.join(row_tags)} {''.join(row_fields)[1:]} {time_ms}"
        for row_tags, row_fields, time_ms in zip(
            zip(*tags, strict=True), zip(*fields, strict=True), times, strict=True
        )
    ]
    if "text" in kind.fields.values():
        # A backslash before a space in a tag makes the server miss the quotes, and end the line at a break.
        for row, row_tags in enumerate(zip(*tags, strict=True)):
            if "\\\\ " in "".join(row_tags):
                found[row] = found[row].replace("\n", " ")
    return found
