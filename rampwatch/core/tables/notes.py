"""Messages from reading a file: what was left out, and the remedy."""

import logging
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path

from rampwatch.core.wording import quote

log = logging.getLogger("rampwatch.files")


def flag_name(key: str) -> str:
    """The command-line flag of a key."""
    return {"timezone": "--file-timezone", "columns": "--map"}.get(key, "--" + key.replace("_", "-"))


def option(key: str, example: str = "") -> str:
    """An option as a message names it: its flag and its key."""
    return f"{flag_name(key)}{' ' if example else ''}{example} ([files] {key})"


def listing(names: Iterable[str], most: int = 8) -> str:
    shown = list(islice(names, most + 1))
    return ", ".join(map(quote, shown[:most])) + (" and more" if len(shown) > most else "")


class Notes:
    """Counts trouble by kind, so that a file gives one warning for each."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}
        self.examples: dict[str, str] = {}
        self._remarks: dict[str, int] = {}

    def count(self, what: str, count: int, example: str) -> None:
        self.counts[what] = self.counts.get(what, 0) + int(count)
        self.examples.setdefault(what, example)

    def remark(self, text: str, level: int = logging.INFO) -> None:
        self._remarks[text] = level

    def warn_once(self, subject: str, rest: str) -> None:
        """Keep only the first warning about each subject."""
        if not any(text.startswith(subject) for text in self._remarks):
            self.remark(f"{subject} {rest}", logging.WARNING)

    def tell(self, name: str) -> None:
        for text, level in self._remarks.items():
            log.log(level, "%s: %s", name, text)
        for what, count in self.counts.items():
            log.warning("%s: %s %s; the first: %s", name, f"{count:,}", what, self.examples[what])


class Taken:
    """The unit used for each sensor and the time zone for each file, each logged in one line."""

    def __init__(self) -> None:
        self.units: dict[str, dict[str, None]] = {}
        self.zones: dict[str, dict[str, None]] = {}

    def add(self, file: str, units: Mapping[str, list[str]], zones: Iterable[str]) -> None:
        for unit, sensor_ids in units.items():
            self.units.setdefault(unit, {}).update(dict.fromkeys(sensor_ids))
        for zone in zones:
            self.zones.setdefault(zone, {})[Path(file).name] = None

    def tell(self) -> None:
        for title, groups in (("Unit", self.units), ("Time zone", self.zones)):
            # The smaller groups come first, so that the exceptions are named in full.
            ranked = sorted(groups.items(), key=lambda group: len(group[1]))
            parts = [
                f"{how} for {listing(names)}" + (f", {len(names):,} in all" if len(names) > 8 else "")
                for how, names in ranked
            ]
            log.getChild("taken").info("%s: %s.", title, "; ".join(parts))
