"""Parses JSON as devices write it, and finds things in it."""

import json
import re
from typing import Any

import msgspec
import numpy as np

from rampwatch.config.patterns import JsonPath
from rampwatch.connectors.payloads.decoded import Refusal
from rampwatch.core.wording import quote

MISSING: Any = object()
"""What a path leads to in a document that lacks it. JSON's null is None."""

_decode = msgspec.json.Decoder().decode
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_CHANGE = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_FINITE = r"[-+]?(?:nan|inf(?:inity)?)"
_STRING_OR_NOT_FINITE = re.compile(rf'("(?:[^"\\]++|\\.)*+"?)|{_NOT_FINITE}', re.IGNORECASE)


def trim(payload: bytes) -> bytes:
    """Without a byte order mark, white space and the NUL that ends a C string."""
    return payload.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")


def check_nesting(payload: bytes, max_nesting: int) -> None:
    """Refuse JSON that is nested too deeply, without parsing it."""
    if len(payload) <= 2 * max_nesting or payload.count(b"{") + payload.count(b"[") <= max_nesting:
        return
    if b"\\" in payload:
        payload = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = payload.translate(_DEPTH_CHANGE, _NOT_STRUCTURE)
    brackets = marks.translate(None, b'"')
    codes = np.frombuffer(brackets, np.int8)
    if 2 * marks.count(b'""') != len(marks) - len(brackets):  # some string holds a bracket
        codes = np.frombuffer(marks, np.int8)
        quotes = codes == ord('"')
        codes = codes[~(quotes | np.logical_xor.accumulate(quotes))]
    if codes.cumsum(dtype=np.int32).max(initial=0) > max_nesting:
        raise Refusal("too_deep", f"the JSON is nested deeper than limits.max_nesting = {max_nesting}")


def parse_json(payload: bytes, max_nesting: int) -> Any:
    """Parse JSON. A bare ``nan``, or a unit spelt in Latin-1, does not invalidate the other readings."""
    check_nesting(payload, max_nesting)
    try:
        try:
            return _decode(payload)
        except ValueError:
            text = payload.decode(errors="replace")
            if b"nan" in (lower := payload.lower()) or b"inf" in lower:
                text = _STRING_OR_NOT_FINITE.sub(lambda found: found[1] or "NaN", text)
            return json.loads(text)
    except ValueError:
        raise Refusal("malformed", f"{quote(payload)} is not JSON") from None
    except RecursionError:
        raise Refusal("too_deep", "the JSON is nested too deeply to parse") from None


def parse_scalar(payload: bytes, max_nesting: int) -> Any:
    """A payload that should be one value: JSON where it looks like it, otherwise its text."""
    if payload[:1] in (b"{", b"[", b'"') or payload == b"null":
        return parse_json(payload, max_nesting)
    return payload.decode(errors="replace")


def find(document: Any, path: JsonPath) -> Any:
    """What ``path`` leads to, or MISSING."""
    for step in path:
        if type(document) is dict:
            document = document.get(step, MISSING)
        elif type(document) is list and (type(step) is int or str(step).isdecimal()):
            document = document[int(step)] if int(step) < len(document) else MISSING
        else:
            # A device that nulls a whole branch has nulled the reading.
            return None if document is None else MISSING
    return document


def find_first(document: Any, paths: list[JsonPath]) -> Any:
    for path in paths:
        if (found := find(document, path)) is not MISSING:
            return found
    return MISSING
