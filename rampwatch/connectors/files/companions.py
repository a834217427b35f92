"""Columns that give the unit or the quality of the readings beside them."""

import re

import numpy as np

from rampwatch.connectors.files.batches import Batch, distinct
from rampwatch.core.arrays import Bools
from rampwatch.core.tables.notes import Notes, listing, option
from rampwatch.core.text import MISSING, clean, fold
from rampwatch.core.units import parse_unit
from rampwatch.core.wording import quote

_UNIT_NAME = re.compile(r"\b(units?|einheit|unité|unidad)\b")
_SURE_UNIT_NAME = re.compile(r"uom|units? ?of ?measure(ment)?|eng(ineering)? ?units?")
_QUALITY_NAME = re.compile(
    r"(?<!power )(?<!air )(quality|qualität)|\b(qual|qc|(is ?)?valid|validity|is ?good)\b"
)
_DOUBT_NAME = re.compile(r"\b(is ?)?(questionable|invalid)\b")
_STATUS_NAME = re.compile(r"status|state|flag|\bq\b")
_GOOD = re.compile(r"good.*|ok|valid|gut|gültig")
_BAD = re.compile(r"(bad|uncertain|invalid|questionable|suspect|schlecht|ungültig).*")
# As an inverter's status these words come with a true 0 W, so they count only in a quality column.
_FAILED = re.compile(r".*(error|fail|fault|stale|missing|timeout|not ?connected|offline|no ?data).*")
_YES, _NO = ("true", "yes", "1"), ("false", "no", "0")
_OPC_GOOD = range(192, 220)
_OPC_UA_UNCERTAIN = 1 << 30


def holds_units(batch: Batch, column: int) -> bool:
    """Whether its name or its cells make it a column of units."""
    name = fold(batch.names[column])
    if _SURE_UNIT_NAME.fullmatch(name):
        return True
    is_named, cells = bool(_UNIT_NAME.search(name)), _words(batch, column)
    units = [unit for text in cells if (unit := parse_unit(text))]
    if any(len(unit.name) > 1 for unit in units):
        return is_named or 2 * len(units) > len(cells)
    # Lone letters may be phases or blocks.
    return cells == {"W"} or (is_named and len(units) == len(cells))


def holds_quality(batch: Batch, column: int) -> bool:
    """Whether its name or its cells make it a column of quality, as historians and OPC servers write."""
    name = fold(batch.names[column])
    if _QUALITY_NAME.search(name) or _DOUBT_NAME.search(name):
        return True
    cells = {text.lower() for text in _words(batch, column)}
    good, bad = (sum(bool(words.fullmatch(text)) for text in cells) for words in (_GOOD, _BAD))
    return bool(good or bad) and (bool(_STATUS_NAME.search(name)) or (good > 0 and good + bad == len(cells)))


def _words(batch: Batch, column: int) -> set[str]:
    """The different cells of a column; only the first if that is a number."""
    first = batch.sample(column, 1)
    is_number = first and first[0].lstrip("+-")[:1].isdigit()
    texts = first if is_number else map(clean, distinct(batch.columns[column])[0][:200])
    return {text for text in texts if text.lower() not in MISSING}


def described(batch: Batch, companions: list[int], others: list[int]) -> dict[int, int]:
    """The unit or quality column that describes each of the ``others``, where there is one.

    A companion belongs to the column that it is named after. Failing that, a single companion applies to all
    columns, and each of several applies to the column before it.
    """
    by_name = {fold(batch.names[i]).partition(" [")[0].partition(" (")[0]: i for i in others[::-1]}
    found: dict[int, int] = {}
    for companion in companions:
        words = re.findall(r"[^\s.:/()\[\]]+", fold(batch.names[companion]))[:20]
        parts = (words[:n] for n in range(len(words), 0, -1)), (words[n:] for n in range(1, len(words)))
        named = next((by_name[key] for p in parts for w in p if (key := " ".join(w)) in by_name), None)
        if named is not None:
            found[named] = companion
        elif len(companions) == 1:
            return dict.fromkeys(others, companion)
        elif others:
            found.setdefault(others[max(0, int(np.searchsorted(others, companion)) - 1)], companion)
    return found


class Quality:
    """Finds the readings that a file marks as bad quality."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._is_opc = False

    def bad_rows(self, batch: Batch, column: int) -> Bools:
        texts, which = distinct(batch.columns[column])
        words, name = [clean(text).lower().removesuffix(".0") for text in texts], fold(batch.names[column])
        self._is_opc |= str(_OPC_GOOD[0]) in words
        verdicts = [self._is_bad(word, name) for word in words]
        unknown = [word for word, verdict in zip(words, verdicts, strict=True) if verdict is None]
        if unknown and len({*words} - MISSING) > 1:
            self._notes.warn_once(
                f"the codes in {quote(batch.label(column))} are not known",
                f"({listing(unknown)}), so their rows are read; "
                f"{option('where', quote(f'{batch.label(column)}=GOOD'))} keeps those of one code",
            )
        return np.array([bool(verdict) for verdict in verdicts])[which]

    def _is_bad(self, word: str, name: str) -> bool | None:
        """None for a code with no agreed meaning: 0 is bad in OPC DA, and good in OPC UA."""
        if word in MISSING or _GOOD.fullmatch(word):
            return False
        is_doubt = bool(_DOUBT_NAME.search(name))
        if _BAD.fullmatch(word) or not (is_doubt or _QUALITY_NAME.search(name)):
            return bool(_BAD.fullmatch(word))
        if word in (*_YES, *_NO) and (is_doubt or word.isalpha() or re.search("valid|good", name)):
            return (word in _YES) == is_doubt
        if re.fullmatch(r"-?[0-9]{1,10}|0x[0-9a-f]{1,8}", word):
            code = int(word, 16 if "x" in word else 10)
            if abs(code) >= _OPC_UA_UNCERTAIN:
                return True
            return code not in _OPC_GOOD if self._is_opc else None
        return True if _FAILED.fullmatch(word) else None
