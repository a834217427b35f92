"""The process that compiles for ``background``. Requests come on standard input, and answers go out."""

import importlib
import logging
import os
import pickle
import queue
import sys
import threading

_NICENESS = 3
"""Enough to yield to the service, and not so much that a busy machine never gets to it."""


def _read(requests: queue.SimpleQueue[bytes]) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        # The service has ended, perhaps by being killed.
        os._exit(0)


def main() -> None:
    os.nice(_NICENESS)
    logging.disable()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(requests,), daemon=True).start()
    while True:
        module, name, signature = pickle.loads(requests.get())
        kernel = getattr(importlib.import_module(module), name)
        kernel.compile(signature)
        pickle.dump((kernel._cache.file_name(signature), kernel._cache.read(signature)), answers)
        answers.flush()


if __name__ == "__main__":
    main()
