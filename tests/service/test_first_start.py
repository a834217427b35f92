"""A start with no compiled kernels.

The test stands in for another service that compiles into the same cache: it holds the cache's lock, and
delivers the kernels when it chooses.
"""

import fcntl
import json
import os
import shutil
from contextlib import contextmanager

import pytest

from rampwatch.config import load_site
from rampwatch.core.kernels import cache
from rampwatch.stream.live.warm_up import warm_up
from tests.support.inverters import PERIOD_S, SETPOINT, SITE, devices, moving
from tests.support.servers import wait_for
from tests.support.service import Run, Tap, get, serving, stored, write_site


@pytest.fixture
def cold(tmp_path):
    """The environment of a service with an empty cache."""
    (tmp_path / "cache" / "kernels").mkdir(parents=True)
    return os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}


@contextmanager
def withholding(tmp_path, path):
    """Yields a call that delivers the kernels."""
    warm_up(load_site(path))
    folder = tmp_path / "cache" / "kernels"
    fcntl.flock(lock := os.open(folder, os.O_RDONLY), fcntl.LOCK_EX)

    def deliver():
        for file in cache.folders()[-1].glob("*.nbc"):
            shutil.copy(file, folder)
        fcntl.flock(lock, fcntl.LOCK_UN)

    try:
        yield deliver
    finally:
        os.close(lock)


def are_right(tap, since_s):
    """Whether the last dozen set-points are new, and the true ones."""
    last = moving(tap, since_s)[-12:]
    return sum(m["setpoint_w"] == (-300 if m["time"] / PERIOD_S % 2 else 300) for m in last) == 12


def test_after_an_upgrade_commands_leave_before_anything_is_compiled_and_the_statistics_follow(
    tmp_path, broker, cold
):
    path = write_site(
        tmp_path,
        3,
        broker,
        **SITE,
        estimators={"report_every_s": 2},
        alerts=[{"kind": "sink", "name": "sink"}],
    )
    config = load_site(path)

    def status():
        return json.loads(get(f"http://127.0.0.1:{config.dashboard.port}/api/status")[1])

    with withholding(tmp_path, path) as deliver, Tap(broker.port, SETPOINT) as tap, devices(tap) as sent:
        with serving(path):
            wait_for(lambda: moving(tap))
        with Run(path, log=tmp_path / "log", env=cold) as run:
            run.wait_for_log("watching")
            began_s = sent[-1]
            wait_for(lambda: are_right(tap, began_s))
            now = status()
            assert (now["ok"], now["problems"]) == (True, {})
            assert now["compiling"].startswith("Kernels ready: 0,")
            delivered_s = sent[-1]
            deliver()
            run.wait_for_log("compiling is done")
            wait_for(lambda: are_right(tap, delivered_s))
            run.stop()
    assert "compiling. Kernels ready: 0," in run.log
    assert "the state is back" in run.log
    rows = stored(config)
    assert "alert" not in rows
    meanwhile = {time_s for time_s in sent if began_s < time_s <= delivered_s}
    assert meanwhile <= set(rows["fleet"].time_s[rows["fleet"]["sensors"] == 3].tolist())
    assert {time_s for time_s in meanwhile if time_s % 2 == 0} <= set(rows["increments"].time_s.tolist())


def test_a_site_too_large_to_interpret_waits_for_controls_kernels_and_says_so(tmp_path, broker, cold):
    path = write_site(tmp_path, 3000, broker, site={"period_s": 0.1}, control={"topic": SETPOINT})
    with withholding(tmp_path, path) as deliver, Run(path, log=tmp_path / "log", env=cold) as run:
        run.wait_for_log("so control waits")
        assert "watching" not in run.log
        deliver()
        run.wait_for_log("watching")
