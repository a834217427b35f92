"""When a worker thread counts as stalled."""

import threading

from numba.core import event

from rampwatch.stream.live import faults


def test_a_worker_that_is_compiling_has_not_stalled(monkeypatch):
    monkeypatch.setattr(faults, "_STALL_S", -1.0)
    release = threading.Event()
    worker = faults.Worker("analysis", release.wait, faults.Faults())
    worker.start()
    try:
        with event.trigger_event("numba:compile"):
            assert not worker.has_stalled
        assert worker.has_stalled
    finally:
        release.set()
        worker.stop(5.0)
