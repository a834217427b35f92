"""Polled feeds against the same plant read every second."""

import json

import numpy as np
import pytest

from benchmarks.feeds import LAGS_S, TRUTH, Run, read_recording
from benchmarks.polling import POLLINGS
from tests.support.sites import measured_site

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HOURS = slice(3 * 3600, 5 * 3600 + 1)


@pytest.fixture(scope="module")
def oahu(data_dir):
    """Two hours of broken cloud: the site, its recording, and the results at 1 s."""
    config = measured_site(data_dir, "oahu", estimators={"scales_s": [1, 5, 60], "wavelet_levels": 8})
    start_s, raw = read_recording(config, data_dir / "oahu-20100324.csv.gz")
    recording = start_s + HOURS.start, raw[HOURS]
    return config, recording, Run.of(config, TRUTH.samples(*recording))


@pytest.fixture(
    scope="module",
    params=[
        *((name, True) for name in POLLINGS),
        ("5 s", False),
        ("5.2 s, jitter, ms", False),
        ("1 to 5 s", False),
    ],
    ids=lambda param: param[0] + ", no times" * (not param[1]),
)
def runs(request, oahu):
    (name, timed), (config, recording, truth) = request.param, oahu
    return Run.of(config, POLLINGS[name].samples(*recording), timed), truth


def test_the_power_is_the_whole_plants(runs):
    run, truth = runs
    assert len(run.rows["fleet"]) > 7190
    assert run.power_error(truth) < 0.03


def test_the_fleets_increments_are_right_at_the_lags_that_the_feeds_support(runs):
    run, truth = runs
    for lag_s in LAGS_S:
        assert abs(run.increment_error(truth, "std", lag_s)) < 0.05
        assert abs(run.increment_error(truth, "flatness", lag_s)) < 0.15
    for name in ("increments", "tail_fit"):
        assert not set(run.rows[name]["lag_s"][run.rows[name]["sensor"] == "fleet"]) & {"1", "2"}


def test_each_sensors_increments_are_right(runs):
    run, truth = runs
    for lag_s in ("10", "60"):
        ratio = run.ratio(truth, "increments", "std", "sensor", lag_s=lag_s).groupby(level=1).median()
        assert len(ratio) > 12
        np.testing.assert_allclose(ratio, 1, atol=0.12)


def test_wavelet_variances_are_right_from_periods_of_four_intervals(runs):
    run, truth = runs
    errors = run.wavelet_errors(truth)
    assert list(errors) == [5, 6, 7, 8]
    assert max(map(abs, errors.values())) < 0.1
    each = run.ratio(truth, "wavelet", "variance", "sensor", level="6")
    each = each[each.index[-1][0]]
    assert len(each) == 18
    np.testing.assert_allclose(each, 1, atol=0.15)
    for name in ("variance_reduction", "wavelet_correlation", "wavelet_decay"):
        assert set(run.rows[name]["level"]) == {"5", "6", "7", "8"}
    assert run.ratio(truth, "variance_reduction", "smoothing", level="6").iloc[-1] == pytest.approx(
        1, abs=0.1
    )


def test_the_spectrum_is_right_up_to_where_it_ends(runs):
    run, truth = runs
    frequency_hz, found, true = (
        np.array(r.views["spectrum"][key], dtype=float)
        for r, key in ((run, "frequency_hz"), (run, "fleet"), (truth, "fleet"))
    )
    known = ~np.isnan(found)
    assert 0.03 < frequency_hz[known].max() <= run.views["feeds"]["highest_hz"]
    np.testing.assert_allclose(found[known], true[known], rtol=0.25)


def test_pair_correlations_are_right_at_the_scales_that_the_feeds_support(runs):
    run, truth = runs
    assert set(run.rows["correlation"]["scale_s"]) == set(run.rows["decorrelation"]["scale_s"]) == {"5", "60"}
    bins = "scale_s", "azimuth_deg", "distance_m"
    error = run.series("correlation", "r", *bins) - truth.series("correlation", "r", *bins)
    assert error.abs().median() < 0.03
    assert run.ratio(truth, "correlation", "sigma", *bins).median() == pytest.approx(1, abs=0.04)


def test_levels_and_memory_are_the_whole_plants(runs):
    run, truth = runs
    assert run.ratio(truth, "day_type", "cd", sensor="fleet").iloc[-1] == pytest.approx(1, abs=0.005)
    assert run.ratio(truth, "beta_fit", "mean").iloc[-1] == pytest.approx(1, abs=0.01)
    memory = run.ratio(truth, "correlation_time", "correlation_time_s", sensor="fleet")
    assert memory.median() == pytest.approx(1, abs=0.05)
    assert run.series("correlation_time", "r_next", sensor="fleet").isna().all()


def test_no_regime_alert_that_the_truth_lacks(runs):
    run, truth = runs
    assert len(run.incidents("regime")) <= len(truth.incidents("regime"))
    wells = run.series("potential", "wells", sensor="fleet") - truth.series(
        "potential", "wells", sensor="fleet"
    )
    assert (wells.dropna() != 0).mean() < 0.05


def test_the_page_is_told_what_is_left_out(runs):
    view = runs[0].views["feeds"]
    assert json.loads(json.dumps(view, allow_nan=False)) == view
    assert view == {
        "interval_s": pytest.approx(5.1, abs=0.25),
        "lags_s": [1, 2],
        "scales_s": [1],
        "wavelet_levels": [1, 2, 3, 4],
        "highest_hz": pytest.approx(0.049, abs=0.003),
    }


def test_nothing_is_left_out_at_1_s(oahu):
    nothing = {"interval_s": 1, "lags_s": [], "scales_s": [], "wavelet_levels": [], "highest_hz": None}
    assert oahu[2].views["feeds"] == nothing
