"""Merges topic filters, since a broker may send a message once for each filter that it fits."""

from collections.abc import Iterable
from itertools import zip_longest


def without_overlap(wanted: Iterable[tuple[str, int]]) -> list[tuple[str, int]]:
    """Filters with their QoS that cover all those wanted, and of which no two fit the same topic."""
    exact: dict[str, int] = {}
    wide: dict[str, int] = {}
    for name, qos in wanted:
        if "+" not in name and "#" not in name:
            exact[name] = max(qos, exact.get(name, 0))
            continue
        while other := _overlapping(name, wide):
            name, qos = _cover(name, other), max(qos, wide.pop(other))
        wide[name] = qos
    for name in list(exact):
        if other := _overlapping(name, wide):
            wide[other] = max(wide[other], exact.pop(name))
    return sorted((wide | exact).items())


def _overlapping(name: str, others: Iterable[str]) -> str | None:
    return next((other for other in others if _overlap(name, other)), None)


def _overlap(one: str, other: str) -> bool:
    # A leading wildcard leaves out the broker's own topics.
    if one.startswith("$") != other.startswith("$"):
        return False
    for a, b in zip_longest(one.split("/"), other.split("/")):
        if "#" in (a, b):
            return True
        if a is None or b is None or (a != b and "+" not in (a, b)):
            return False
    return True


def _cover(one: str, other: str) -> str:
    """The narrowest filter that takes in two overlapping ones."""
    levels: list[str] = []
    for a, b in zip_longest(one.split("/"), other.split("/")):
        if "#" in (a, b):
            return "/".join([*levels, "#"])
        levels.append(a if a == b else "+")
    return "/".join(levels)
