"""Requests to a running service through its state folder. Write access to the folder authorises them."""

import json
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rampwatch.connectors.store.folder import is_held
from rampwatch.core.errors import RampwatchError

_PICK_UP_S, _ANSWER_S = 30.0, 600.0


def ask(folder: Path, request: dict[str, Any]) -> Any:
    """The service's answer. Raises RampwatchError if it refuses, or there is none."""
    if not is_held(folder):
        raise RampwatchError(f"no service runs with the state folder {folder}; start it with `rampwatch run`")
    stem = folder / f"request-{secrets.token_hex(8)}"
    asked, answered = stem.with_suffix(".asked"), stem.with_suffix(".answered")
    _write(asked, request)
    started = time.monotonic()
    try:
        while not answered.exists():
            waited_s = time.monotonic() - started
            if waited_s > (_PICK_UP_S if asked.exists() else _ANSWER_S) or not is_held(folder):
                raise RampwatchError(
                    "the service does not answer; it may be starting or stopping: see its log"
                )
            time.sleep(0.05)
        answer = json.loads(answered.read_text())
    finally:
        asked.unlink(missing_ok=True)
        answered.unlink(missing_ok=True)
    if "error" in answer:
        raise RampwatchError(answer["error"])
    return answer["result"]


def answer(folder: Path, handle: Callable[..., Any]) -> None:
    """Call ``handle`` with the keys of each waiting request."""
    for asked in sorted(folder.glob("request-*.asked")):
        try:
            try:
                text = asked.read_text()
            finally:
                asked.unlink(missing_ok=True)
            reply = {"result": handle(**json.loads(text))}
        except (RampwatchError, OSError, ValueError, TypeError) as error:
            reply = {"error": str(error)}
        _write(asked.with_suffix(".answered"), reply)


def forget(folder: Path) -> None:
    """Delete requests left from an earlier run, which this one must not carry out."""
    for path in folder.glob("request-*"):
        with suppress(OSError):
            path.unlink()


def _write(path: Path, document: Any) -> None:
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps(document))
    draft.replace(path)
