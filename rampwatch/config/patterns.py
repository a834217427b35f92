"""The two small languages of a feed: topic patterns and paths into JSON."""

import re
from collections.abc import Mapping

SENSOR = "{sensor}"
PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")
_STEP = re.compile(r'\[(\d+)\]|\["([^"]*)"\]|(?:^|\.)([^.\[\]]+)')

JsonPath = tuple[str | int, ...]


def placeholders(template: str) -> list[str]:
    """The names in braces, in order."""
    return PLACEHOLDER.findall(template)


def fill(template: str, names: Mapping[str, str]) -> str:
    """Replace the placeholders that ``names`` holds, and leave the others."""
    return PLACEHOLDER.sub(lambda found: names.get(found[1], found[0]), template)


def name_pattern(template: str) -> re.Pattern[str]:
    """Matches a name that fits the template; group 1 is what stands for ``{sensor}``, if it has that."""
    return re.compile(re.escape(template).replace(re.escape(SENSOR), "(.+)", 1), re.DOTALL)


class TopicPattern:
    """An MQTT filter in which ``{name}`` stands for a level, or part of one, and captures it."""

    def __init__(self, pattern: str) -> None:
        levels = pattern.split("/")
        self.names = placeholders(pattern)
        if not pattern or "\0" in pattern or len(pattern.encode()) > 65_535:
            raise ValueError('this is no MQTT topic; write one such as "plant/{sensor}/power"')
        if re.search("[{}]", PLACEHOLDER.sub("", pattern)):
            raise ValueError(f"{pattern!r} has a stray brace; write a placeholder as {SENSOR}")
        if "#" in levels[:-1] or any(len(level) > 1 and re.search("[+#]", level) for level in levels):
            raise ValueError(f"in {pattern!r}, + and # must fill a level and # must come last; move them")
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"{pattern!r} uses a placeholder twice; write + for one of them")
        if any(len(placeholders(level)) > 1 for level in levels):
            raise ValueError(f"{pattern!r} has two placeholders in one level; use one for the whole level")
        self.filter = "/".join("+" if "{" in level else level for level in levels)
        self.is_literal = not re.search("[+#]", self.filter)
        self._levels = levels

    def match(self, topic: str) -> dict[str, str] | None:
        """What the placeholders stand for in ``topic``, or None if it doesn't fit."""
        levels = topic.split("/")
        captured: dict[str, str] = {}
        for position, wanted in enumerate(self._levels):
            if wanted == "#":
                return captured
            if position == len(levels):
                return None
            level = levels[position]
            if "{" in wanted:
                head, name, tail = PLACEHOLDER.split(wanted)
                if len(level) <= len(head + tail) or not (level.startswith(head) and level.endswith(tail)):
                    return None
                captured[name] = level[len(head) : len(level) - len(tail)]
            elif wanted not in ("+", level):
                return None
        return captured if len(levels) == len(self._levels) else None


def parse_path(path: str) -> JsonPath:
    """``ENERGY.Power[0]`` or ``["a.b"].c`` as keys and list positions."""
    text = re.sub(r"^\$(?=[.\[])", "", path)
    if not text or _STEP.sub("", text):
        raise ValueError(
            f"{path!r} is no path; join keys with dots and put list positions in brackets, "
            'as in ENERGY.Power[0], or write ["a.b"] for a key with a dot'
        )
    steps = tuple(int(number) if number else quoted or key for number, quoted, key in _STEP.findall(text))
    if text.count(SENSOR) > 1:
        raise ValueError(f"{path!r} has {SENSOR} twice; keep one")
    return steps
