"""Kernels are compiled once, and again whenever anything that went into them has changed."""

import os
import subprocess
import sys

import pytest

from rampwatch.core.kernels import cache
from tests.support.kernels import write_module

CALLEE = """
GAIN = {gain}

@kernel
def scaled(x):
    return {formula}
"""
CALLER = """
from callee import scaled

@kernel
def outer(x):
    return scaled(x) + 1
"""


def restart(folder, gain=2.0, formula="GAIN * x", comment=""):
    """The result, and whether the caller was compiled for it."""
    write_module(folder, "callee", comment + CALLEE.format(gain=gain, formula=formula))
    outer = write_module(folder, "caller", CALLER).outer
    return outer(10.0), bool(outer.stats.cache_misses)


def test_a_change_in_another_file_is_noticed_but_a_comment_is_no_change(folder):
    assert restart(folder) == (21, True)
    assert restart(folder, comment="# A remark.\n") == (21, False)
    assert restart(folder, gain=3.0) == (31, True)
    assert restart(folder, formula="GAIN + x") == (13, True)


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-9] + bytes(9)])
def test_a_damaged_file_is_replaced(folder, damage):
    restart(folder)
    for file in (folder / "kernels").iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert restart(folder) == (21, True)
    assert restart(folder) == (21, False)


def test_former_code_is_cleared_away_once_it_is_old(folder):
    restart(folder)
    old = set((folder / "kernels").iterdir())
    for file in old:
        os.utime(file, (0, 0))
    restart(folder, gain=3.0)
    restart(folder, gain=4.0)
    kept = set((folder / "kernels").iterdir())
    assert len(kept) == 4
    assert not kept & old


def test_kernels_run_where_nothing_can_be_saved_and_one_warning_says_so(folder, monkeypatch, caplog):
    (folder / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: (folder / "file" / "kernels",))
    monkeypatch.setattr(cache.KernelCache, "has_warned", False)
    assert restart(folder) == (21, True)
    assert caplog.text.count("set NUMBA_CACHE_DIR to a folder that can be written") == 1


@pytest.mark.parametrize("first", ["numba", "rampwatch"])
def test_the_packages_kernels_are_found_and_no_others_whichever_is_imported_first(first, tmp_path):
    (script := tmp_path / "script.py").write_text(
        f"import {first}\n"
        "from rampwatch.control.battery import feasible\n"
        "import numba\n"
        "foreign = numba.njit(cache=True)(lambda: 1)\n"
        "print(type(feasible._cache).__name__, type(foreign._cache).__name__)\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
    assert done.stdout == "KernelCache FunctionCache\n", done.stderr


def test_a_kernel_does_not_take_fastmath_from_its_first_caller(folder):
    made = write_module(
        folder,
        "made",
        """
        @kernel
        def rounding(x):
            return (x + 1e16) - 1e16

        @njit(fastmath=True)
        def fast(x):
            return rounding(x)
        """,
    )
    made.fast(0.5)
    assert made.rounding(0.5) == 0
