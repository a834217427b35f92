import re

import numpy as np
import pandas as pd
import pytest

from rampwatch.config import make_site
from rampwatch.estimators.fluctuation.modwt import modwt
from rampwatch.planning.report import contents, feedback, increments, potentials, spectrum, wavelets
from rampwatch.planning.report.contents import FAULT, study_facts, study_sections
from rampwatch.planning.report.page import render_page
from rampwatch.planning.report.recorded import run_study
from rampwatch.planning.report.study import Study
from rampwatch.stream.recording import array_samples, frames_from_array
from tests.support.report import study_of, tables_of, text_of
from tests.support.sites import START_S, make_sensors, measured_site, synthetic_site
from tests.support.studies import drifting_clouds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
DAY_S = 86_400


@pytest.fixture(scope="module", autouse=True)
def _figures_are_built_but_not_rendered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rampwatch.planning.report.section.draw_png", lambda figure: b"")
        # Planning's sections have tests of their own.
        patch.setattr(contents, "SUBJECTS", contents.SUBJECTS[:-2])
        yield


@pytest.fixture(scope="module")
def cloudy():
    config = synthetic_site(12, control={"mode": "delayed_feedback"})
    x = drifting_clouds(config, 2400)
    x[1000:1100, 3] = np.nan
    study = study_of(config, x)
    sections = study_sections(study)
    assert FAULT not in text_of(sections)
    return study, pd.DataFrame(x), sections, tables_of(sections)


def test_increments_and_ramps_equal_pandas(cloudy):
    _, x, _, tables = cloudy
    steps = x.diff(10)
    row = tables["increments"].query("sensor == 'fleet' and lag_s == 10").iloc[0]
    fleet = steps.mean(axis=1)
    assert row.flatness == pytest.approx((fleet**4).mean() / (fleet**2).mean() ** 2)
    each = tables["sensor_increments"].query("lag_s == 10")
    assert each["std"].tolist() == pytest.approx(((steps**2).mean() ** 0.5).tolist())
    ramp = tables["ramps"].query("over_s == 10").iloc[0]
    assert ramp.fall_pct == pytest.approx(-100 * x.ffill(limit=30).diff(10).sum(axis=1).min() / 12)


def test_pair_statistics_equal_pandas(cloudy):
    study, x, _, tables = cloudy
    changes = x.groupby(np.ceil(x.index / 5)).mean()[:-1].diff()
    expected = changes.corr()[study.reference].drop(study.reference)
    assert tables["reference_sensor"].r_5_s.tolist() == pytest.approx(expected.tolist())
    bins = tables["correlation"].query("scale_s == 5")
    assert np.average(bins.r, weights=bins.pairs) == pytest.approx(
        changes.corr().to_numpy()[np.triu_indices(12, 1)].mean()
    )
    assert set(tables["decorrelation"].of) == {"ramps", "values"}


def test_wavelets_equal_the_batch_transform(cloudy):
    study, x, _, tables = cloudy
    levels = tables["wavelet_levels"]
    details = modwt(x[study.reference], len(levels))
    assert levels.variance_sensor.tolist() == pytest.approx(np.nanmean(details**2, axis=1))
    assert levels.largest_sensor.tolist() == pytest.approx(np.nanmax(np.abs(details), axis=1))


def test_the_lag_between_two_sensors_is_the_clouds_time_of_passage(cloudy):
    study, _, sections, _ = cloudy
    follower, leader, lag_s = re.search(r"(s\d+) follows (s\d+) by (\d+) s", text_of(sections)).groups()
    east_m = study.config.sensors.layout.east_m
    assert int(lag_s) == pytest.approx((east_m[int(follower[1:])] - east_m[int(leader[1:])]) / 10, abs=1)


def test_unrelated_sensors_have_no_lag_and_no_length():
    config = synthetic_site(8, site={"period_s": 1800})
    x = 0.5 + 0.004 * np.random.default_rng(0).normal(size=(1400, 8)).cumsum(axis=0)
    text = text_of(study_sections(study_of(config, x)))
    assert "follows" not in text and "No decorrelation length is resolved" in text


def test_quality_names_the_gap_and_the_pipelines_controller_is_judged(cloudy):
    tables = cloudy[3]
    assert tables["sensors"].longest_gap_s.tolist() == [0, 0, 0, 100, *[0] * 8]
    tuned = tables["feedback_tuning"].query("alpha == 0.5 and delay_s == 5").flatness.item()
    assert tables["feedback"].set_index("storage").flatness["as configured"] == pytest.approx(tuned, rel=0.02)


def poor_record(case):
    sensors = make_sensors({"one sensor": 1, "two sensors": 2}.get(case, 5))
    if "position" in case:
        sensors.layout.east_m[:] = sensors.layout.north_m[:] = np.nan if case == "no positions" else 0.0
    site = {"normalise": "clear_sky", "latitude": 0, "longitude": 180} if case == "night" else {}
    config = synthetic_site(sensors, site=site, estimators={"reference_sensor": "s0"})
    x = drifting_clouds(config, {"one tick": 1, "ten ticks": 10}.get(case, 400))
    if case in ("constant", "night"):
        x[:] = 0.7 * (case == "constant")
    if case in ("silent reference", "constant reference"):
        x[:, 0] = np.nan if case == "silent reference" else 0.5
    if case == "slow feeds":
        x[np.arange(len(x)) % 3 > 0] = np.nan
    if case == "sparse feeds":
        x[np.arange(len(x)) % 40 > 0] = np.nan
    if case == "slow reference":
        x[np.arange(len(x)) % 25 > 0, 0] = np.nan
    return config, x


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("one tick", "no sensor has two readings in a row"),
        ("ten ticks", "it needs 100 increments"),
        ("ten ticks", "no day has half an hour of data"),
        ("constant", "never changes"),
        ("night", "the sun is too low"),
        ("one sensor", "it needs two sensors"),
        ("two sensors", "it needs four sensors"),
        ("no positions", "it needs the sensors' positions"),
        ("same position", "all sensors have the same position"),
        ("silent reference", "No data from 1 sensor: s0"),
        ("constant reference", "it needs 20 changes of s0"),
        ("slow feeds", "periods under 16 s: the feeds report only every 3 s"),
        ("sparse feeds", "come about every 40 s"),
        ("slow reference", "Readings of s0 come about every 25 s"),
    ],
)
def test_what_poor_data_cannot_support_is_left_out_with_the_reason(case, reason):
    study = study_of(*poor_record(case))
    sections = study_sections(study)
    text = text_of(sections)
    assert reason in text
    assert FAULT not in text
    assert not re.search(r"\b(nan|inf)\b", render_page("", sections, study_facts(study)))


def test_a_section_that_fails_costs_only_itself(monkeypatch):
    monkeypatch.setattr(contents, "SUBJECTS", ("spectrum", "quality"))
    monkeypatch.setattr(spectrum, "sections", lambda study: 1 / 0)
    failed, quality = study_sections(study_of(*poor_record("ten ticks")))
    assert "ZeroDivisionError" in failed.omissions[0][1] and quality.findings


def two_stretches(config, apart_s):
    raw = 1000 * drifting_clouds(config, 200)
    return [part for start_s in (START_S, START_S + apart_s) for part in array_samples(config, start_s, raw)]


def test_a_gap_of_months_is_shortened_by_whole_days():
    config = synthetic_site(2, site={"period_s": 10})
    study = run_study(config, two_stretches(config, 90 * DAY_S + 3600))
    assert len(study.time_s) < 25_000 and np.count_nonzero(~np.isnan(study.value)) == 400
    assert study.time_s[-1] == START_S + 90 * DAY_S + 3600 + 1990
    assert set(np.diff(study.time_s) % DAY_S) == {10}
    assert len(study.days.dates) == 2


def test_a_record_too_long_to_hold_is_cut_and_says_so():
    config = synthetic_site(2, site={"period_s": 10}, control={"mode": "delayed_feedback"})
    study = run_study(config, two_stretches(config, DAY_S), max_values=300)
    assert study.x.shape == (150, 2) and study.results["control"].time_s.max() <= study.time_s[-1]
    assert len(study.days.dates) == 2
    text = text_of(study_sections(study))
    assert "too long to hold" in text and FAULT not in text


def measured_study(config, path):
    """Without the pipeline's rows, which these sections don't need."""
    table = pd.read_csv(path, index_col=0)
    frames = list(frames_from_array(config, pd.Timestamp(table.index[0]).timestamp(), table))
    names = ("time_s", "x", "raw", "unit_power_w", "value", "power_w")
    return Study(config, *(np.array([getattr(frame, name) for frame in frames]) for name in names))


def test_oahu_gives_the_published_figures(data_dir):
    config = measured_site(data_dir, "oahu", estimators={"reference_sensor": "dh3"})
    study = measured_study(config, data_dir / "oahu-20100324.csv.gz")
    sections = [
        part for module in (increments, spectrum, potentials, feedback) for part in module.sections(study)
    ]
    tables = tables_of(sections)
    each = tables["sensor_increments"].query("lag_s == 1").flatness
    assert (round(each.min()), round(each.max())) == (38, 49)
    assert tables["increments"].query("sensor == 'fleet'").flatness.iloc[0] == pytest.approx(8.9, abs=0.06)
    slopes = tables["spectral_slopes"].set_index("sensor").slope
    assert [slopes["dh3"], slopes["fleet"]] == pytest.approx([-1.56, -2.39], abs=0.02)
    assert tables["field_size"].wells.iloc[[0, -1]].tolist() == [2, 1]
    assert tables["feedback"].flatness.tolist() == pytest.approx([9.46, 8.57], abs=0.005)
    assert tables["feedback"].ticks_over_limit[0] == 15_028
    assert "from 8.24 to 7.3" in text_of(sections)


def test_the_turbine_has_fat_tails_and_one_well(data_dir):
    config = make_site(make_sensors(1, "turbine", 2.05e6), site={"period_s": 2})
    power = pd.read_csv(data_dir / "turbine-2s.csv.gz", index_col=0)
    x = power.to_numpy() / 2.05e6
    study = Study(
        config, 2.0 * np.arange(len(x)), x, *[power.to_numpy()] * 2, x[:, 0], power.iloc[:, 0].to_numpy()
    )
    tables = tables_of([*increments.sections(study), *potentials.sections(study), *wavelets.sections(study)])
    steps = np.diff(x[:, 0])
    assert tables["increments"].flatness[0] == pytest.approx(np.mean(steps**4) / np.mean(steps**2) ** 2)
    assert tables["increments"].flatness[0] == pytest.approx(100, abs=1)
    assert tables["field_size"].wells.item() == 1
