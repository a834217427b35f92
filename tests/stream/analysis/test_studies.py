import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rampwatch.estimators.fluctuation.modwt import modwt
from rampwatch.estimators.fluctuation.tails import fit_tails
from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.stream.analysis.day_class import DayClass
from rampwatch.stream.analysis.day_type import DayTypes
from rampwatch.stream.analysis.output_beta import OutputBeta
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.analysis.watched import ALL_SENSORS_UP_TO
from rampwatch.stream.analysis.wavelet import MAX_PAIRS, Wavelets
from rampwatch.stream.recording import frames_from_array
from tests.support.sites import START_S, make_sensors, measured_site, synthetic_site
from tests.support.studies import Bench, drifting_clouds, pick

pytestmark = pytest.mark.filterwarnings("error")
MIDNIGHT_S = START_S - 10 * 3600


def clear_sky(ticks, sensors):
    return np.repeat(np.linspace(700, 900, ticks)[:, None], sensors, axis=1)


@pytest.fixture(scope="module")
def cloudy():
    config = synthetic_site(30)
    x = drifting_clouds(config, 3000)
    bench = Bench(config)
    bench.feed(x, clear_sky(*x.shape))
    return x, *bench.report(wind_from_deg=270)


def test_every_subject_reports_and_views_are_json(cloudy):
    _, rows, views = cloudy
    assert set(rows) == {
        *("decorrelation", "wavelet", "wavelet_correlation", "wavelet_decay", "variance_reduction"),
        *("day_type", "spectrum", "tail_fit", "field_size", "critical_size", "correlation_time", "beta_fit"),
    }
    assert json.loads(json.dumps(views, allow_nan=False)) == views
    assert views["day_class"]["reason"] == "it needs 9 finished days, and has 0"


def test_a_pattern_of_bands_decorrelates_along_the_wind_sooner_than_across_it(cloudy):
    rows = cloudy[1]["decorrelation"]
    along, across = (
        pick(rows, scale_s="5", method="hoff_perez", azimuth_deg=a) for a in ("along_wind", "cross_wind")
    )
    assert along["length_m"] < across["length_m"] / 3
    assert {row["azimuth_deg"] for row in rows} == {"all", "0", "45", "90", "135", "along_wind", "cross_wind"}
    assert all(row["resolved"] == ("doubt" not in row) for row in rows)


def test_tail_rows_are_the_fit_of_the_windows_increments(cloudy):
    x, rows, _ = cloudy
    for name, series in (("s0", x[:, 0]), ("fleet", x.mean(axis=1))):
        row, fit = (
            pick(rows["tail_fit"], sensor=name, lag_s="2"),
            fit_tails((series[2:] - series[:-2])[-900:]),
        )
        assert (row["q"], row["beta"]) == pytest.approx((fit.q, fit.beta))


def test_one_sensor_jumps_and_the_field_does_not(cloudy):
    _, rows, _ = cloudy
    assert pick(rows["field_size"], sensors="1")["wells"] == 2
    assert pick(rows["field_size"], sensors="30")["wells"] == 1
    assert rows["critical_size"][0]["state"] == "critical"
    single, fleet = (pick(rows["correlation_time"], sensor=name) for name in ("s0", "fleet"))
    assert fleet["correlation_time_s"] > 2 * single["correlation_time_s"]


def test_large_sites_get_a_bounded_number_of_pairs_and_costly_fits(cloudy):
    _, rows, _ = cloudy
    assert 0.7 * MAX_PAIRS < sum(row["level"] == "1" for row in rows["wavelet_correlation"]) <= MAX_PAIRS
    assert len(rows["spectrum"]) == 21
    assert sum(row["level"] == "1" for row in rows["wavelet"]) == 31


@pytest.mark.parametrize("seed", range(3))
def test_results_depend_neither_on_cuts_nor_on_restarts_nor_on_how_a_gap_arrives(seed):
    config = synthetic_site(6)
    random = np.random.default_rng(seed)
    x, clear = drifting_clouds(config, 5200, seed), clear_sky(5200, 6)
    x[random.random(x.shape) < 0.002] = np.nan
    gap = slice(2300, 2300 + (7, 30, 700)[seed])
    x[gap] = np.nan
    whole, cut = Bench(config), Bench(config)
    whole.feed(x, clear)
    edges = np.unique([0, gap.start, gap.stop, len(x), *random.integers(0, len(x), 40)])
    for start, stop in pairwise(edges):
        if gap.start <= start < gap.stop:
            cut.skip(int(stop - start))
        else:
            cut.feed(x[start:stop], clear[start:stop])
        if random.random() < 0.2:
            cut.restart()
    rows, views = whole.report()
    assert "spectrum" in rows
    assert cut.report() == (rows, views)


def test_bulky_rows_come_each_quarter_hour_and_at_a_report_out_of_turn():
    config = synthetic_site(ALL_SENSORS_UP_TO + 1, estimators={"scales_s": [60], "wavelet_levels": 2})
    x = drifting_clouds(config, 1000)
    bench, counts = Bench(config), []
    for start, stop in pairwise((0, 841, 901, 961, 1000)):
        bench.feed(x[start:stop], clear_sky(stop - start, x.shape[1]))
        rows, views = bench.report()
        assert len(views["wavelet_pairs"]["r"][0]) == len(views["wavelet_pairs"]["distance_m"]) > 100
        names = ("wavelet", "day_type", "correlation_time")
        counts.append((*(len({r["sensor"] for r in rows[n]}) for n in names), "wavelet_correlation" in rows))
    assert counts == [(21, 21, 1, False), (252, 252, 21, True)] * 2


def test_the_days_rows_stop_in_the_night_after_a_last_full_report():
    config = synthetic_site(3)
    bench = Bench(config, [Wavelets])
    bench.feed(drifting_clouds(config, 902))
    bench.feed(np.full((899, 3), np.nan))
    assert pick(bench.report()[0]["wavelet_correlation"], sensor="s0", other="s1", level="1")["n"] == 895
    bench.feed(np.full((120, 3), np.nan))
    rows, views = bench.report()
    assert rows == {} and views["wavelet"]["fleet"][0] > 0


def test_the_pipeline_gives_the_wavelets_of_rs_waveslim(data_dir, reference_dir):
    config = measured_site(data_dir, "oahu-metres", estimators={"report_every_s": 3600})
    analysis = Analysis(config)
    day = pd.read_csv(data_dir / "oahu-20100324.csv.gz", index_col=0)[list(config.sensors.ids)]
    for frame in frames_from_array(config, pd.Timestamp(day.index[0]).timestamp(), day):
        analysis.update(frame)
    tables = analysis.report(frame.time_s, Motion(np.nan, np.nan, np.nan)).tables
    variances, correlations = tables["wavelet"].records(), tables["wavelet_correlation"].records()
    expected = pd.read_csv(reference_dir / "oahu-20100324.wavelet.csv")
    assert len(expected) == 27
    for row in expected.itertuples():
        mine = pick(variances, sensor=row.sensor, level=str(row.level))
        assert (mine["n"], mine["variance"]) == (row.n, pytest.approx(row.variance, rel=1e-6))
        first, second = sorted((row.sensor, row.other), key=config.sensors.index.get)
        pair = pick(correlations, sensor=first, other=second, level=str(row.level))
        assert pair["r"] == pytest.approx(row.correlation, rel=1e-6)


def test_wavelets_start_afresh_at_midnight():
    config = synthetic_site(3)
    x = drifting_clouds(config, 900)
    bench = Bench(config, [Wavelets], start_s=MIDNIGHT_S - 500)
    bench.feed(x[:500])
    bench.feed(x[500:])
    row = pick(bench.report()[0]["wavelet"], sensor="fleet", level="3")
    assert row["n"] == 400 - 49
    assert row["variance"] == pytest.approx(np.nanmean(modwt(x[500:].mean(axis=1), 3)[2] ** 2))


def test_a_sensor_that_leaves_is_no_fluctuation_of_the_fleet():
    x = np.tile([0.2, 0.9], (3000, 1))
    x[1500:, 1] = np.nan
    bench = Bench(synthetic_site(2))
    bench.feed(x)
    rows, _ = bench.report()
    assert {row["variance"] for row in rows["wavelet"]} == {0.0}
    assert "spectrum" not in rows and "tail_fit" not in rows


def test_wavelets_can_be_switched_off():
    config = synthetic_site(3, estimators={"wavelet_levels": 0})
    bench = Bench(config)
    bench.feed(drifting_clouds(config, 300))
    rows, views = bench.report()
    assert not any(name.startswith("wavelet") for name in rows)
    assert "wavelet levels" in views["day_class"]["reason"]


@pytest.mark.parametrize("period_s", [1, 10, 1800, 86_400])
@pytest.mark.parametrize("case", ["night", "constant", "one sensor", "no positions", "same position"])
def test_poor_input_gives_no_warning_and_no_false_result(case, period_s):
    sensors = make_sensors(1 if case == "one sensor" else 25)
    if case.endswith(("positions", "position")):
        sensors.layout.east_m[:] = sensors.layout.north_m[:] = np.nan if case == "no positions" else 0.0
    config = synthetic_site(sensors, site={"period_s": period_s})
    x = drifting_clouds(config, min(2100, 86_400 // period_s))
    x[:] = {"night": np.nan, "constant": 0.7}.get(case, x)
    bench = Bench(config, start_s=MIDNIGHT_S)
    bench.feed(x, np.zeros_like(x) if case == "night" else clear_sky(*x.shape))
    rows, views = bench.report(wind_from_deg=10)
    json.dumps(views, allow_nan=False)
    assert not any(
        row["resolved"] for name in ("decorrelation", "wavelet_decay") for row in rows.get(name, [])
    )
    if case == "night":
        assert rows == {}
    if case == "constant":
        assert not {"wavelet_correlation", "spectrum", "tail_fit", "correlation_time", "beta_fit"} & set(rows)


def test_beta_fit_is_of_the_share_of_the_rating_present():
    output = np.random.default_rng(0).beta(0.9, 2.4, 2000)
    x = np.repeat(output[:, None], 3, axis=1)
    x[500:, 0] = np.nan
    bench = Bench(synthetic_site(3, site={"period_s": 10}), [OutputBeta])
    bench.feed(x)
    (row,) = bench.report()[0]["beta_fit"]
    assert (row["beta1"], row["beta2"]) == pytest.approx(
        stats.beta.fit(output, floc=0, fscale=1)[:2], rel=1e-3
    )


def live_days(amplitudes, restart=False):
    """The views at 09:00 and 18:00 of days whose mornings are ten times calmer than their afternoons."""
    bench = Bench(synthetic_site(1, site={"period_s": 60}), [Wavelets, DayTypes, DayClass], MIDNIGHT_S)
    random, views = np.random.default_rng(0), []
    for amplitude in amplitudes:
        bench.skip(6 * 60)
        for hours, share in ((3, 0.1), (9, 1.0)):
            bench.feed(
                0.9 - amplitude + random.normal(0, amplitude * share, (hours * 60, 1)),
                clear_sky(hours * 60, 1),
            )
            rows, view = bench.report()
            assert [row["class"] for row in rows.get("day_class", [{"class": None}])] == [
                view["day_class"]["class"]
            ]
            views.append(view)
            if restart:
                bench.restart()
        bench.skip(6 * 60)
    return views


def test_a_morning_is_classed_among_mornings():
    amplitudes = [0.002, 0.02, 0.2] * 4
    views = live_days(amplitudes)
    assert views[17]["day_class"] == {
        "class": None,
        "days": 8,
        "reason": "it needs 9 finished days, and has 8",
    }
    assert [view["day_class"]["class"] for view in views[18:]] == ["low"] * 2 + ["medium"] * 2 + ["high"] * 2
    assert views[-1]["day_class"]["past"]["2026-06-10"] == "medium"
    assert len(views[-1]["day_type"]["past"]) == 11
    assert live_days(amplitudes, restart=True) == views
