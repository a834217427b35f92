import sys

import pytest

from rampwatch.core.kernels import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder to import from. This process and its children have an empty cache, in ``kernels`` there."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "folders", cache.folders.__wrapped__)
    return tmp_path
