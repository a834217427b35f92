"""A circuit breaker, so that an exception in an optional part does not stop the control thread."""

from collections.abc import Callable
from typing import Any, TypeVar

_Result = TypeVar("_Result")

REST_CALLS = 30
"""A part that has failed is skipped for this many calls, so that repeated failures cost no time."""


class Breaker:
    """Catches errors only if it ``isolates``. A replay should stop at the first."""

    def __init__(self, isolates: bool) -> None:
        self._isolates = isolates
        self.errors: dict[str, Exception] = {}
        """By part, until it has worked again."""
        self._resting: dict[str, int] = {}

    def has_just_failed(self, part: str) -> bool:
        return self._resting.get(part) == REST_CALLS

    def call(self, part: str, work: Callable[..., _Result], *arguments: Any) -> _Result | None:
        """What ``work`` returns; None if it fails, or the part is being skipped."""
        if self._resting.get(part):
            self._resting[part] -= 1
            return None
        try:
            result = work(*arguments)
        except Exception as error:
            if not self._isolates:
                raise
            self.errors[part], self._resting[part] = error, REST_CALLS
            return None
        if self.errors:
            self.errors.pop(part, None)
        return result
