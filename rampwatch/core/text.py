"""Normalising names and cells, so that different spellings match."""

import re
import unicodedata

from rampwatch.core.units import split_unit

MISSING = frozenset(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "#na", "n.a.", "<na>", "null", "none", "\\n", "-", "--", "---")
)
_EDGES = re.compile(r"^[\s\0\ufeff\u200b\u2060]+|(?<![\s\0\ufeff\u200b\u2060])[\s\0\ufeff\u200b\u2060]+$")
SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def clean(text: str) -> str:
    """Without the spaces and invisible marks around it, and with accents composed."""
    if text.isascii() and "\0" not in text:
        return text.strip()
    return unicodedata.normalize("NFC", _EDGES.sub("", text)).replace("\xa0", " ")


def hidden_character(text: str) -> str:
    """The name of the first unprintable character; empty if there is none."""
    found = next((c for c in text if not c.isprintable()), None)
    name = found and unicodedata.name(found, "control character").lower()
    return f"a {name} (U+{ord(found):04X})" if found else ""


def fold(text: str) -> str:
    """A name normalised for matching, so that letter case and word separators do not count."""
    text = unicodedata.normalize("NFKC", clean(text)).casefold().translate(SIGNS)
    return " ".join(text.replace("_", " ").replace("-", " ").split())


def bare(name: str) -> str:
    """A column's name, folded and without its unit."""
    return fold(split_unit(clean(name))[0])
