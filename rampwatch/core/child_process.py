"""Starting a module of this package in a process of its own, to talk to it through pipes."""

import fcntl
import os
import subprocess
import sys
from contextlib import suppress

_PIPE_BYTES = 2**20


def start_child(module: str) -> subprocess.Popen[bytes]:
    """It finds the same packages as this process, and should end when its standard input does."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        process_group=0,  # Ctrl-C is for the parent, which may still need the child to stop cleanly.
    )
    for pipe in (child.stdin, child.stdout):
        with suppress(OSError, AttributeError):  # The usual size works too, only more slowly.
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)  # type: ignore[arg-type]
    return child


def end_child(child: subprocess.Popen[bytes]) -> None:
    """Kill it, close its pipes and wait for it. What it had not read is dropped."""
    with suppress(OSError), child:
        child.kill()
