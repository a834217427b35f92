"""Compiled kernels on the disk, each in a file named by its fingerprint. Processes may share the folder."""

import hashlib
import logging
import os
import pickle
import tempfile
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import serialize, sigutils, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from rampwatch.core.kernels import fingerprint
from rampwatch.core.kernels.adoption import Kernel

log = logging.getLogger(__name__)

Signature = tuple[types.Type, ...]
"""The types of a call's arguments."""

_KEPT_S = 7 * 86_400
"""How long the files of a kernel's former code are kept, for another installation that shares the folder."""
_CHECK_BYTES = hashlib.sha256().digest_size


@cache
def folders() -> tuple[Path, ...]:
    """Where kernels are looked for. They are saved in the last, which is the first that can be written."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    usual = [Path(__file__).parents[2] / "__pycache__" / "kernels", home / "rampwatch"]
    chosen, found = os.environ.get("NUMBA_CACHE_DIR"), []
    for folder in [Path(chosen) / "kernels", *usual] if chosen else usual:
        found.append(folder)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            break
    return tuple(found)


class KernelCache(NullCache):
    """One kernel's cache. numba calls ``load_overload`` and ``save_overload``."""

    has_warned = False

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"
        self._unsaved: dict[str, bytes] = {}

    def file_name(self, signature: Signature) -> str:
        kernel = self._kernel
        return f"{self._name}-{fingerprint.of_code(kernel)}-{fingerprint.of_build(kernel, signature)}.nbc"

    def read(self, signature: Signature) -> bytes | None:
        """The compiled kernel; None if it is missing or damaged."""
        name = self.file_name(signature)
        for folder in folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if hashlib.sha256(content[_CHECK_BYTES:]).digest() == content[:_CHECK_BYTES]:
                    return content[_CHECK_BYTES:]
        return self._unsaved.get(name)

    def write(self, signature: Signature, compiled: bytes) -> None:
        """Save the compiled kernel; in memory, if the disk won't take it."""
        name, folder = self.file_name(signature), folders()[-1]
        partial = folder / f"{uuid.uuid4().hex}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(compiled).digest() + compiled)
            partial.replace(folder / name)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            self._unsaved[name] = compiled
            if not KernelCache.has_warned:
                KernelCache.has_warned = True
                log.warning(
                    "compiled kernels can't be saved in %s (%s), so every start compiles them again; "
                    "set NUMBA_CACHE_DIR to a folder that can be written",
                    folder, error.strerror,
                )  # fmt: skip
            return
        for other in folder.glob(f"{self._name}-*.nbc"):
            with suppress(OSError):
                is_former = fingerprint.of_code(self._kernel) not in other.name
                if is_former and time.time() - other.stat().st_mtime > _KEPT_S:
                    other.unlink()

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        # numba's own cache refreshes the context, which imports all that compiling needs, and scipy with it.
        rtsys.initialize(target_context)
        compiled = self.read(_arguments(sig))
        return CompileResult._rebuild(target_context, *pickle.loads(compiled)) if compiled else None

    def save_overload(self, sig: Any, result: Any) -> None:
        # Code that holds addresses, such as that of a large global array, runs only in this process.
        if not (result.library.has_dynamic_globals or result.lifted):
            self.write(_arguments(sig), serialize.dumps(result._reduce()))


def _arguments(sig: Any) -> Signature:
    return tuple(sigutils.normalize_signature(sig)[0])
