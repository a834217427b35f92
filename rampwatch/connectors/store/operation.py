"""The operating mode that was last chosen, in a small file of its own."""

import json
from pathlib import Path
from typing import Any

from rampwatch.config.control import OPERATING_MODES
from rampwatch.connectors.store.database import NewerFormatError, StoreError
from rampwatch.connectors.store.folder import replacing

FORMAT = 1
NAME = "operation.json"


def save_operation(folder: Path, facts: dict[str, Any]) -> None:
    """Raises StoreError."""
    with replacing(folder / NAME) as file:
        file.write(json.dumps({"format": FORMAT, "operation": facts}).encode())


def load_operation(folder: Path) -> dict[str, Any] | None:
    """None if there is no such file. Raises StoreError if it can't be read."""
    path = folder / NAME
    try:
        document = json.loads(path.read_bytes())
        if document["format"] > FORMAT:
            raise NewerFormatError(path, document["format"], FORMAT)
        if document["operation"]["mode"] in OPERATING_MODES and isinstance(
            document["operation"]["number"], int
        ):
            return dict(document["operation"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise StoreError(f"{path} is damaged or can't be read")
