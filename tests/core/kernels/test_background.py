"""Kernels compiled by another process."""

import fcntl
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numba
import numpy as np
import psutil
import pytest

from rampwatch.core.geometry import Layout
from rampwatch.core.kernels import cache
from rampwatch.core.kernels.background import Compiler
from rampwatch.core.kernels.calls import Abandoned, compiled_by
from rampwatch.estimators.nowcast.motion import CloudMotion
from rampwatch.estimators.nowcast.nowcaster import Nowcaster
from tests.support.kernels import write_module
from tests.support.servers import wait_for

SOURCE = """
@kernel
def count(x, by=1.0):
    x[0] += by
    return x[0]

@kernel
def double(x):
    return 2 * x

@kernel
def broken(x):
    return x.no_such_thing
"""


@pytest.fixture
def compiler():
    with closing(Compiler()) as compiler:
        yield compiler


@pytest.fixture
def made(folder):
    return write_module(folder, "made", SOURCE)


@pytest.fixture
def other_service(folder):
    """The lock of a service that is compiling into the same cache."""
    lock = os.open(cache.folders()[-1], os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    yield
    os.close(lock)


def children():
    return [p for p in psutil.Process().children() if "rampwatch.core.kernels.child" in p.cmdline()]


def test_a_kernel_is_interpreted_or_waited_for_and_then_runs_compiled(made, compiler):
    x = np.zeros(1)
    with compiled_by(compiler, may_wait=False):
        assert (made.count(x), made.count(x), made.count.signatures) == (1, 2, [])
    with compiled_by(compiler):
        assert made.double(4) == 8
    assert made.count.signatures
    assert made.count(x) == 3
    assert not made.count.stats.cache_misses + made.double.stats.cache_misses
    (child,) = children()
    assert child.nice() > os.nice(0) or child.nice() == 19
    compiler.close()
    assert not children()


def test_kernels_come_from_the_other_process_also_where_nothing_can_be_saved(
    made, folder, compiler, monkeypatch
):
    monkeypatch.setattr(cache, "folders", lambda: (folder / "made.py" / "kernels",))
    with compiled_by(compiler):
        assert made.double(4) == 8
    assert not made.double.stats.cache_misses


def test_of_two_services_one_compiles_for_both(made, folder, compiler, other_service):
    with compiled_by(compiler, may_wait=False):
        assert made.double(4) == 8
    write_module(folder, "made", SOURCE).double(4)
    wait_for(lambda: made.double.signatures)
    assert not made.double.stats.cache_misses
    assert not children()


def test_a_thread_that_waits_is_released_when_the_service_stops(made, compiler, other_service):
    def call():
        with compiled_by(compiler):
            made.double(4)

    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(call)
        wait_for(lambda: compiler.requests)
        compiler.close()
        assert isinstance(waiting.exception(60), Abandoned)
    assert "compiler" not in {thread.name for thread in threading.enumerate()}


def test_source_that_changed_under_the_service_is_not_run(made, folder, compiler):
    (folder / "made.py").write_text((folder / "made.py").read_text().replace("2 * x", "3 * x"))
    with compiled_by(compiler):
        assert made.double(4) == 8


def test_the_service_compiles_by_itself_if_the_process_fails(made, compiler, monkeypatch, caplog):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    with compiled_by(compiler):
        assert made.double(4) == 8
        with pytest.raises(numba.TypingError, match="no_such_thing"):
            made.broken(4)
    assert caplog.text.count("the compiler's process has failed") == 1


def test_the_cloud_motion_is_not_fitted_while_control_is_interpreted(
    made, compiler, other_service, monkeypatch
):
    fits = []
    monkeypatch.setattr(CloudMotion, "estimate", lambda _: fits.append(1) or (np.nan,) * 3)
    with compiled_by(compiler, may_wait=False):
        made.double(4)
        nowcaster = Nowcaster(Layout.from_metres([0], [0]), period_s=10)
        nowcaster.run(np.ones((12, 1)))
        assert not fits
        compiler.close()
        nowcaster.run(np.ones((12, 1)))
    assert fits
