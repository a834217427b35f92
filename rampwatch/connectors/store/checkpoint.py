"""The pipeline's state in one file: arrays and JSON in a zip, with no pickle."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rampwatch.connectors.store.database import NewerFormatError, StoreError, set_aside
from rampwatch.state import State

FORMAT = 2
NAME = "checkpoint.npz"
_ARRAY = "\0array"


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
    path, draft = folder / NAME, folder / f"{NAME}.new"
    try:
        with open(draft, "wb") as file:
            np.savez(file, index=np.frombuffer(text.encode(), np.uint8), **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        # The journal is trimmed next, so the new name must be on the disk first.
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
        return path.stat().st_size
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise StoreError(
            f"can't write {path}: {error.strerror}; check that its disk has free space"
        ) from None


def load_checkpoint(folder: Path) -> State:
    """The saved state; empty if there is none, or it is damaged."""
    path = folder / NAME
    if not path.exists():
        return {}
    with open(path, "rb") as file:
        try:
            arrays = np.load(file, allow_pickle=False)
            document = json.loads(
                arrays["index"].tobytes(), object_hook=lambda d: arrays[d[_ARRAY]] if _ARRAY in d else d
            )
            found, state = document["format"], document["state"]
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError, NotImplementedError) as error:
            cause = str(error) if isinstance(error, zipfile.BadZipFile) else "it is no checkpoint"
            set_aside(path, cause, "the windows and the battery's modelled charge start afresh")
            return {}
    if found > FORMAT:
        raise NewerFormatError(path, found, FORMAT)
    return state
