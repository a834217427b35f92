import doctest
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from rampwatch import estimators

ROOT = Path(__file__).parents[1]
SUBJECTS = [f"rampwatch.estimators.{name}" for name in ("fluctuation", "nowcast", "resource", "spatial")]
PUBLIC = {
    name: getattr(face, name)
    for face in map(import_module, ["rampwatch", "rampwatch.control", "rampwatch.estimators"])
    for name in face.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_parameters_and_an_example_that_runs(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = PUBLIC[name].__doc__
    assert "Parameters\n" in text or "Attributes\n" in text
    # An example may use public names without importing them, and nothing else.
    example = doctest.DocTestParser().get_doctest(text, dict(PUBLIC), name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_the_estimators_are_those_of_the_four_subjects():
    by_subject = {name: getattr(face, name) for face in map(import_module, SUBJECTS) for name in face.__all__}
    assert {name: getattr(estimators, name) for name in estimators.__all__} == {
        name: value for name, value in by_subject.items() if callable(value)
    }


def test_importing_the_packages_and_asking_for_help_load_neither_numba_nor_pandas():
    code = (
        f"import atexit, runpy, sys, rampwatch.control, {', '.join(SUBJECTS)}\n"
        "atexit.register(lambda: print('loaded:', {'numba', 'pandas'} & set(sys.modules)))\n"
        "runpy.run_module('rampwatch', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", code, "--help"], cwd=ROOT, capture_output=True, text=True)
    assert "Usage" in done.stdout and done.stdout.endswith("loaded: set()\n")
