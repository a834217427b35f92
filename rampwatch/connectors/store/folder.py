"""Holding a state folder, so that a site has one service at a time."""

import fcntl
import json
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from rampwatch.connectors.store.database import StoreError
from rampwatch.core.errors import RampwatchError


class FolderInUseError(RampwatchError):
    """Another service holds the state folder."""


def read_owner(path: Path) -> dict[str, Any]:
    """What the last service to hold the folder wrote about itself."""
    try:
        return dict(json.loads((path / "owner.json").read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def is_held(path: Path) -> bool:
    """Whether a service holds the folder."""
    try:
        with open(path / "lock") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except FileNotFoundError:
        return False
    except BlockingIOError:
        return True
    return False


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which then takes the place of ``path`` in one step, on the disk. Raises StoreError."""
    draft = path.with_name(f"{path.name}.new")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        handle = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise StoreError(
            f"can't write {path}: {error.strerror}; check that its disk has free space"
        ) from None


class StateFolder:
    """An exclusive lock, which the system frees when the process dies, and a token.

    A network file system may give the lock away while its holder is cut off but alive. The token
    lets that holder find out.
    """

    def __init__(self, path: Path, site: str) -> None:
        self.path = path
        self._owner: dict[str, Any] = {
            "site": site,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "token": secrets.token_hex(16),
        }
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = open(path / "lock", "a")  # noqa: SIM115
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if (earlier := read_owner(path).get("site", site)) != site:
                    raise RampwatchError(
                        f"{path} holds the state of the site {earlier!r}; give {site!r} its own state_dir, "
                        "or delete owner.json there if you renamed the site"
                    )
                self.note()
            except BaseException:
                self._lock.close()
                raise
        except BlockingIOError:
            owner = read_owner(path)
            raise FolderInUseError(
                f"the state folder {path} is in use by another Rampwatch (process {owner.get('pid', '?')} on "
                f"{owner.get('host', '?')}); stop that one, or give this site its own state_dir"
            ) from None
        except OSError as error:
            raise RampwatchError(
                f"can't use the state folder {path}: {error.strerror}; fix that, or change [site] state_dir"
            ) from None

    def note(self, **facts: Any) -> None:
        """Add to what ``read_owner`` tells."""
        self._owner |= facts
        draft = self.path / "owner.json.new"
        draft.write_text(json.dumps(self._owner))
        draft.replace(self.path / "owner.json")

    def check(self) -> str:
        """Raise FolderInUseError if another service has taken over. Returns why that can't be told, or ""."""
        owner = read_owner(self.path)
        if "token" not in owner:
            return (
                f"{self.path / 'owner.json'} can't be read, so another service may have taken over, and "
                "this one will not connect to the broker again; fix the folder's disk, or restart"
            )
        if owner["token"] != self._owner["token"]:
            raise FolderInUseError(
                f"another Rampwatch (process {owner.get('pid')} on {owner.get('host')}) has taken over "
                f"the state folder {self.path}, so this one stops"
            )
        return ""

    def release(self) -> None:
        self._lock.close()
