"""An analysis of only some measurements, or without the page's curves."""

import subprocess
import sys

import pytest

from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.stream.analysis.stage import MEASUREMENTS, Analysis, needs_motion
from rampwatch.stream.recording import frames_from_array
from tests.support.sites import START_S, synthetic_site
from tests.support.studies import drifting_clouds

WESTERLY = Motion(10.0, 270.0, 1.0)


@pytest.fixture(scope="module")
def site():
    config = synthetic_site(6)
    return config, list(frames_from_array(config, START_S, 1000 * drifting_clouds(config, 2701)))


def run(site, motion=WESTERLY, **options):
    """Every report's rows by measurement, and the last report."""
    config, frames = site
    analysis, rows = Analysis(config, **options), {}
    for frame in frames:
        analysis.update(frame)
        if frame.index % 300 == 0:
            results = analysis.report(frame.time_s, motion)
            for name, table in results.tables.items():
                rows.setdefault(name, []).extend(table.records())
    return rows, results


@pytest.fixture(scope="module")
def everything(site):
    return run(site)[0]


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_a_measurement_alone_has_the_rows_of_a_full_run(site, everything, name):
    motion = WESTERLY if needs_motion([name]) else Motion()
    rows, _ = run(site, motion, only=[name, "fleet"])
    assert rows == {key: value for key, value in everything.items() if key == name}


def test_without_views_the_rows_are_the_same(site, everything):
    rows, results = run(site, views=False)
    assert rows == everything and results.views == {}
    assert MEASUREMENTS.keys() - rows.keys() <= {"day_class", "day_type", "alert"}


def test_only_the_analysers_needed_are_built(site):
    def built(*only):
        return [type(analyser).__name__ for analyser in Analysis(site[0], only).analysers]

    assert built("correlation", "increments") == ["IncrementRows", "CorrelationRows"]
    assert built("day_class") == ["Wavelets", "DayTypes", "DayClass"]
    assert built("fleet") == []
    assert needs_motion(None) and not needs_motion(["correlation"])


def test_the_names_can_be_had_without_the_heavy_libraries():
    code = "import sys, rampwatch.stream.analysis.stage; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"river", "kmedoids", "scipy.special", "scipy.stats"} & set(loaded.stdout.split())
