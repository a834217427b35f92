"""Saving an object's state for a checkpoint, and restoring it after a restart."""

import copy
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rampwatch.core.arrays import Ints

State = dict[str, Any]


class StateError(ValueError):
    """Saved state does not fit the object that it is for."""


class SensorChange(NamedTuple):
    """The mapping from an old sensor list to a new one."""

    places: Ints
    """For each sensor of the new list, its place in the old one; -1 for a new sensor."""
    count_before: int


class Stateful:
    """Saves and restores the attributes named in ``STATE``.

    An attribute may be a numeric array, plain data (None, bool, int, float, str, and lists and
    string-keyed dicts of these and of arrays), another ``Stateful``, or a list of ``Stateful``
    whose length the constructor fixes. The names are part of the checkpoint format.

    Compiled code checks no bounds, so an array is taken only in the shape and type that the
    constructor gave it.
    """

    STATE: ClassVar[tuple[str, ...]] = ()
    ANY_LENGTH: ClassVar[tuple[str, ...]] = ()
    """Arrays whose first axis may have any length."""
    BY_SENSOR: ClassVar[dict[str, int]] = {}
    """Arrays and windows that have an entry for each sensor, with the axis. Other entries may follow."""

    def get_state(self) -> State:
        """The state as plain data. It shares memory with the object: copy it to keep it."""
        return {name: _save(getattr(self, name)) for name in self.STATE}

    def set_state(self, state: State) -> None:
        """Take over ``state``. Names that it lacks keep their initial value. Raises StateError."""
        for name in self.STATE:
            if name not in state:
                continue
            current, saved = getattr(self, name), state[name]
            if isinstance(current, Stateful):
                current.set_state(saved)
            elif _is_stateful_list(current):
                for item, each in zip(current, saved, strict=True):
                    item.set_state(each)
            else:
                setattr(self, name, _fitting(name, current, saved, name in self.ANY_LENGTH))

    def copy_state(self) -> State:
        """The state, unaffected by later updates."""
        return copy.deepcopy(self.get_state())

    def rearranged(self, state: State, change: SensorChange) -> State:
        """Rearrange ``state``, which was saved under another sensor list, for this new object's list."""
        found = dict(state)
        for name in state.keys() & set(self.STATE):
            current, saved, axis = getattr(self, name), state[name], self.BY_SENSOR.get(name)
            if axis is not None and isinstance(current, Stateful):
                rows = _rearranged(current.get_state()["rows"], saved["rows"], axis, change)
                found[name] = saved | {"rows": rows}
            elif axis is not None:
                found[name] = _rearranged(current, saved, axis, change)
            elif isinstance(current, Stateful):
                found[name] = current.rearranged(saved, change)
            elif _is_stateful_list(current):
                found[name] = [a.rearranged(b, change) for a, b in zip(current, saved, strict=True)]
        return found


def copy_fields(records: np.ndarray, saved: np.ndarray) -> None:
    """Fill records from as many saved ones, field by field. A field that those lack stays as it is."""
    if not isinstance(saved, np.ndarray) or saved.shape != records.shape or not saved.dtype.names:
        raise StateError(f"{len(records)} records were expected")
    for name in set(records.dtype.names or ()) & set(saved.dtype.names):
        if saved[name].shape != records[name].shape:
            raise StateError(f"{name} has the shape {saved[name].shape}, not {records[name].shape}")
        records[name] = saved[name]


def _fitting(name: str, current: Any, saved: Any, any_length: bool) -> Any:
    if not isinstance(current, np.ndarray):
        kinds = ((int, float, np.number, np.bool_), (str,), (list, tuple), (dict,))
        if (
            saved is None
            or current is None
            or any(isinstance(current, k) and isinstance(saved, k) for k in kinds)
        ):
            return saved
        raise StateError(f"{name} is a {type(saved).__name__}, not a {type(current).__name__}")
    if not isinstance(saved, np.ndarray):
        raise StateError(f"{name} is no array")
    if saved.ndim != current.ndim or saved.shape[any_length:] != current.shape[any_length:]:
        raise StateError(f"{name} has the shape {saved.shape}, not {current.shape}")
    if current.dtype.names:
        copy_fields(current, saved)
        return current
    if saved.dtype.kind != current.dtype.kind:
        raise StateError(f"{name} holds {saved.dtype}, not {current.dtype}")
    return np.ascontiguousarray(saved, current.dtype)


def _rearranged(blank: np.ndarray, saved: np.ndarray, axis: int, change: SensorChange) -> np.ndarray:
    places = np.append(change.places, np.arange(change.count_before, saved.shape[axis]))
    found, new = np.take(saved, places, axis), (slice(None),) * axis + (places < 0,)
    # A ring may have been saved at another length.
    found[new] = (blank if axis == 0 or len(blank) == len(saved) else blank[:1])[new]
    return found


def _is_stateful_list(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Stateful)


def _save(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.get_state()
    if _is_stateful_list(value):
        return [item.get_state() for item in value]
    return value
