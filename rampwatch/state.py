"""How an object hands over what it remembers, so that a restart can put it back."""

import copy
from typing import Any, ClassVar

import numpy as np

State = dict[str, Any]


class Stateful:
    """Saves and restores the attributes named in ``STATE``.

    An attribute may be a numeric array, plain data (None, bool, int, float, str, and lists and
    string-keyed dicts of these and of arrays), another ``Stateful``, or a list of ``Stateful``
    whose length the constructor fixes. The names are part of the checkpoint format. State is
    restored only into an object built with the same arguments.
    """

    STATE: ClassVar[tuple[str, ...]] = ()

    def get_state(self) -> State:
        """The state as plain data. It shares memory with the object: copy it to keep it."""
        return {name: _save(getattr(self, name)) for name in self.STATE}

    def set_state(self, state: State) -> None:
        """Take over ``state``. Names that it lacks keep their initial value."""
        for name in self.STATE:
            if name not in state:
                continue
            current = getattr(self, name)
            if isinstance(current, Stateful):
                current.set_state(state[name])
            elif _is_stateful_list(current):
                for item, saved in zip(current, state[name], strict=True):
                    item.set_state(saved)
            else:
                setattr(self, name, state[name])

    def copy_state(self) -> State:
        """The state, unaffected by later updates."""
        return copy.deepcopy(self.get_state())


def copy_fields(records: np.ndarray, saved: np.ndarray) -> None:
    """Fill records from as many saved ones, field by field. A field that those lack stays as it is."""
    for name in set(records.dtype.names or ()) & set(saved.dtype.names or ()):
        records[name] = saved[name]


def _is_stateful_list(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Stateful)


def _save(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.get_state()
    if _is_stateful_list(value):
        return [item.get_state() for item in value]
    return value
