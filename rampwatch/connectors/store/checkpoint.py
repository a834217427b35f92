"""The pipeline's state in one file: arrays and JSON in a zip, with no pickle."""

import json
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rampwatch.connectors.store.database import NewerFormatError, set_aside
from rampwatch.connectors.store.folder import replacing
from rampwatch.core.state import State

FORMAT = 2
NAME = "checkpoint.npz"
_ARRAY = "\0array"
_DAMAGE = (zipfile.BadZipFile, ValueError, KeyError, TypeError, EOFError, OSError, NotImplementedError)


def save_checkpoint(folder: Path, state: State) -> int:
    """Replace the checkpoint in one step, and return its size in bytes. Raises StoreError."""
    arrays: dict[str, Any] = {}

    def set_apart(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"a {type(value).__name__} can't be part of a checkpoint")
        arrays[name := f"a{len(arrays)}"] = value
        return {_ARRAY: name}

    text = json.dumps({"format": FORMAT, "state": state}, default=set_apart)
    with replacing(folder / NAME) as file:
        np.savez(file, index=np.frombuffer(text.encode(), np.uint8), **arrays)
        return file.tell()


def load_checkpoint(folder: Path) -> State:
    """The saved state; empty if there is none, or it is damaged."""
    path = folder / NAME
    if not path.exists():
        return {}
    with open(path, "rb") as file:
        try:
            arrays = np.load(file, allow_pickle=False)
            document = json.loads(arrays["index"].tobytes(), object_hook=partial(_with_array, arrays))
            found, state = document["format"], document["state"]
        except _DAMAGE as error:
            cause = str(error) if isinstance(error, zipfile.BadZipFile) else "it is no checkpoint"
            set_aside(path, cause, "the windows start afresh")
            return {}
    if found > FORMAT:
        raise NewerFormatError(path, found, FORMAT)
    return state


def _with_array(arrays: Any, found: dict[str, Any]) -> Any:
    """A damaged array becomes text, which costs only the part that it belongs to."""
    try:
        return arrays[found[_ARRAY]] if _ARRAY in found else found
    except _DAMAGE:
        return "damaged"
