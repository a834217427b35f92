"""A site in a process of its own, started again whenever it ends."""

import multiprocessing
import os
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path

from rampwatch.app.sites.overview import Restarts, down, load_shared
from rampwatch.app.sites.runner import Status, run_site, stop_on_signals
from rampwatch.core import logs
from rampwatch.core.errors import RampwatchError


def _child(path: Path, log_format: logs.LogFormat, pipe: Connection) -> None:
    # Ctrl-C goes to the parent alone, which then stops each site once.
    os.setpgrp()
    stop = stop_on_signals()
    logs.start_logging(log_format, path.stem)

    def tell(status: Status) -> None:
        try:
            pipe.send(status)
        except OSError:
            stop.set()

    try:
        config = load_shared(path)
        logs.start_logging(log_format, config.site.name)
        run_site(config, stop, tell)
    except RampwatchError as error:
        tell(down(path.stem, logs.redact(str(error))))
        raise SystemExit(1) from None


class SiteProcess:
    """The site file is read again at each start, so correcting it brings the site up."""

    def __init__(self, path: Path, log_format: logs.LogFormat) -> None:
        self._path, self._log_format = path, log_format
        self.status = down(path.stem, "starting")
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_running, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self) -> None:
        self._thread.join()

    def _keep_running(self) -> None:
        restarts = Restarts()
        while not self._stopping.is_set():
            problem = self._run_once()
            if not self._stopping.is_set():
                self.status = down(self.status["site"], problem)
                self._stopping.wait(restarts.pause_s(self._path.name, problem))

    def _run_once(self) -> str:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=_child, args=(self._path, self._log_format, theirs))
        process.start()
        theirs.close()
        problem, heard_at, signalled = "", time.monotonic(), False
        with ours:
            while process.is_alive() or ours.poll():
                if self._stopping.is_set() and not signalled:
                    signalled = True
                    process.terminate()
                try:
                    if ours.poll(0.2):
                        status, heard_at = ours.recv(), time.monotonic()
                        problem = status.get("error", "")
                        self.status = self.status if problem else status
                    elif time.monotonic() - heard_at > 10 and "error" not in self.status:
                        self.status = down(self.status["site"], "its process does not answer")
                except (EOFError, OSError):
                    break
        process.join()
        return problem or f"its process ended with code {process.exitcode}"
