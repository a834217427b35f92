"""Polled feeds against the same plant read every second."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.feeds import LAGS_S, TRUTH, Run, read_recording
from benchmarks.forecast import accuracy
from benchmarks.polling import POLLINGS, LoggerPolling
from rampwatch.connectors.samples import Samples
from rampwatch.stream.recording import frames_from_array
from tests.support.sites import START_S, measured_site, synthetic_site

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


def test_ramp_alerts_are_the_truths(runs):
    found, true = (run.incidents("ramp") for run in runs)
    assert abs(len(found) - len(true)) <= 2
    assert np.median(np.abs(true[:, None] - found).min(axis=1)) <= 4
    assert len(runs[0].incidents("extreme")) <= len(runs[1].incidents("extreme"))


def test_the_nowcast_keeps_its_skill_and_its_coverage(runs):
    for horizon_s in (10, 30, 60):
        (skill, coverage), (true_skill, _) = (accuracy(run.rows, horizon_s) for run in runs)
        assert skill > 0.8 * true_skill > 0.2
        assert 0.88 < coverage < 0.92


def test_the_nowcast_holds_up_on_polled_hope(data_dir):
    config = measured_site(data_dir, "hope", estimators={"scales_s": [60], "report_every_s": 900})
    recording = read_recording(config, data_dir / "hope-20130908.csv.gz")
    rows = Run.of(config, POLLINGS["5.2 s, jitter"].samples(*recording)).rows
    for horizon_s, least_skill in ((10, 0.55), (30, 0.55), (60, 0.35)):
        skill, coverage = accuracy(rows, horizon_s)
        assert skill > least_skill and 0.87 < coverage < 0.93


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


def noise(ticks, sensors):
    return np.random.default_rng(0).uniform(100, 900, (ticks, sensors))


def test_a_few_slow_feeds_cost_only_their_own_fast_rows():
    config = synthetic_site(20, estimators={"wavelet_levels": 5, "scales_s": [1]})
    run = Run.of(config, LoggerPolling((5, *[1] * 19)).samples(START_S, noise(601, 20)))
    assert run.views["feeds"]["lags_s"] == run.views["feeds"]["wavelet_levels"] == []
    wavelets, pairs = run.rows["wavelet"], run.rows["correlation"]
    assert set(wavelets["level"][wavelets["sensor"] == "s0"]) == {"5"}
    assert set(wavelets["level"][wavelets["sensor"] == "fleet"]) == set("12345")
    assert run.series("increments", "n", sensor="fleet", lag_s="1").iloc[-1] == 600
    assert pairs["pairs"][pairs.time_s == START_S + 600].sum() == pytest.approx(19 * 18 / 2, abs=19)


def test_what_was_held_stays_out_once_the_feeds_are_fast():
    config, raw = synthetic_site(6, estimators={"wavelet_levels": 1}), noise(1201, 6)
    parts = POLLINGS["5 s"].samples(START_S, raw[:900]), TRUTH.samples(START_S + 900, raw[900:])
    run, truth = Run.of(config, Samples._make(map(np.append, *parts))), Run.of(config, parts[1])
    assert run.ratio(truth, "increments", "std", sensor="fleet", lag_s="1").iloc[-1] == pytest.approx(
        1, abs=0.05
    )
    assert run.wavelet_errors(truth)[1] == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("loss", [0.05, 0.3])
def test_on_a_lossy_1_s_feed_no_increment_spans_a_gap(loss):
    raw = noise(601, 5)
    samples = TRUTH.samples(START_S, raw)
    lost = (np.random.default_rng(1).random(len(samples.value)) < loss) & (samples.time_s > START_S + 3)
    kept = Samples._make(column[~lost] for column in samples)
    run, x = Run.of(synthetic_site(5), kept), np.full(raw.shape, np.nan)
    x[(kept.time_s - START_S).astype(int), kept.sensor] = kept.value / 1000
    for lag in (1, 10):
        steps = pd.DataFrame(x).diff(lag)
        for sensor, own in (("s2", steps[2]), ("fleet", steps.mean(axis=1))):
            found = run.series("increments", "std", sensor=sensor, lag_s=str(lag)).iloc[-1]
            assert found == pytest.approx((own**2).mean() ** 0.5)


def test_a_clear_day_is_clear_on_polled_feeds():
    config = synthetic_site(5, site={"normalise": "clear_sky", "latitude": 0, "longitude": 0})
    clear_wm2 = np.array([frame.clear_sky_wm2 for frame in frames_from_array(config, START_S, noise(601, 5))])
    rows = Run.of(config, POLLINGS["5.2 s, jitter"].samples(START_S, clear_wm2)).rows["day_type"]
    np.testing.assert_allclose([rows["cd"][-6:], rows["vd"][-6:]], 1)
