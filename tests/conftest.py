import logging
import os

import pytest
from hypothesis import settings

from tests.support.shared import SHARED

# As in the commands. Tests compare with those to the last bit, which the number of threads changes.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _default_log_level():
    """A command run inside a test sets levels, which must not reach the tests after it."""
    yield
    logging.getLogger().setLevel(logging.WARNING)
    for name in ("rampwatch", "rampwatch.core.kernels"):
        logging.getLogger(name).setLevel(logging.NOTSET)


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"the measured data is not part of the repository and {SHARED / name} is absent")
    return SHARED / name


@pytest.fixture(scope="session")
def data_dir():
    """The measured data, read in place."""
    return _shared("data")


@pytest.fixture(scope="session")
def reference_dir():
    """Results computed independently from the measured data."""
    return _shared("reference")


@pytest.fixture(scope="session")
def rig_dir():
    """An independent closed-loop judge."""
    return _shared("rig")


@pytest.fixture(scope="session")
def released_dir():
    """The first release's interface list, and a state folder that it wrote."""
    return _shared("released") / "11db2ad"
