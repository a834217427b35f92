"""Studies of polled and of metered recordings."""

import numpy as np
import pytest

from benchmarks.feeds import TRUTH
from benchmarks.polling import POLLINGS
from rampwatch.connectors.samples import BATTERY, METER, Samples
from rampwatch.planning.report import feedback, overview
from rampwatch.planning.report.contents import FAULT, study_facts, study_sections
from rampwatch.planning.report.days import day_sections
from rampwatch.planning.report.recorded import read_days, run_study
from tests.support.report import tables_of, text_of
from tests.support.sites import START_S, synthetic_site
from tests.support.studies import drifting_clouds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
SITE = synthetic_site(12, control={"mode": "delayed_feedback"}, estimators={"wavelet_levels": 7})
POWER_W = 1000 * drifting_clouds(SITE, 3000)


@pytest.fixture(scope="module", autouse=True)
def _figures_are_built_but_not_rendered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rampwatch.planning.report.section.draw_png", lambda figure: b"")
        yield


@pytest.fixture(scope="module")
def studies():
    """The polled study, its text, its tables, and the tables at 1 s."""
    polled, true = (run_study(SITE, [f.samples(START_S, POWER_W)]) for f in (POLLINGS["5 s"], TRUTH))
    sections = study_sections(polled)
    return polled, text_of(sections), tables_of(sections), tables_of(study_sections(true))


@pytest.mark.parametrize(
    ("table", "keys", "field", "first", "tolerance"),
    [
        ("ramps", ["over_s"], "fall_pct", 5, 0.15),
        ("increments", ["lag_s", "sensor"], "std", 5, 0.1),
        ("wavelet_levels", ["level"], "variance_fleet", 5, 0.1),
        ("wavelet_levels", ["level"], "smoothing", 5, 0.1),
        ("field_size", ["sensors"], "correlation_time_s", 1, 0.1),
    ],
)
def test_tables_start_where_the_feeds_allow_and_are_the_truths(studies, table, keys, field, first, tolerance):
    found, true = (tables[table] for tables in studies[2:])
    assert found[keys[0]].min() == first
    ratio = (found.set_index(keys)[field] / true.set_index(keys)[field]).dropna()
    assert len(ratio) >= 3
    np.testing.assert_allclose(ratio, 1, atol=tolerance)


def test_slow_polling_is_not_missing_data(studies):
    study, text, tables, true = studies
    assert FAULT not in text and study_facts(study)["Feeds"] == "every 5 s"
    assert tables["sensors"].present_pct.min() > 99.5 and set(tables["sensors"].readings) <= {599, 600}
    assert tables["feedback"].ticks_over_limit[0] == pytest.approx(
        true["feedback"].ticks_over_limit[0], rel=0.05
    )
    assert (
        tables["field_size"].wells.iloc[[0, -1]].tolist() == true["field_size"].wells.iloc[[0, -1]].tolist()
    )


def test_what_is_left_out_is_named_with_the_reason(studies):
    _, text, tables, _ = studies
    for what in (
        "increments over less than 5 s",
        "the spectrum above 0.05 Hz",
        "feedback's effect on steps under 5 s",
        "correlation over 1 s",
        "periods under 32 s",
    ):
        assert f"{what}: the feeds report only every 5 s" in text
    assert tables["spectrum"].dropna().frequency_hz.max() <= 0.05
    assert set(tables["feedback_tuning"].delay_s) == {5, 10, 15, 20}
    assert tables["correlation"].scale_s.min() == 5


def test_polled_days_are_classed_by_the_levels_that_they_have():
    config = synthetic_site(4, estimators={"wavelet_levels": 6, "window_s": 60})
    swing_w = 1000 * (drifting_clouds(config, 800) - 0.6)
    sizes = np.tile([0.01, 0.1, 1], 3) * np.linspace(0.9, 1, 9)
    samples = [
        POLLINGS["5 s"].samples(START_S + 86_400 * k, 600 + size * swing_w) for k, size in enumerate(sizes)
    ]
    days = read_days(config, samples)
    assert np.isnan(days.variance[:, :4]).all() and np.isfinite(days.variance[:, 4:]).all()
    assert tables_of(day_sections(days))["days"]["class"].tolist() == ["low", "medium", "high"] * 3


def test_violations_name_their_basis():
    plant_w = POWER_W[:900].sum(axis=1)
    steady_w = np.full(900, plant_w.mean())
    parts = [POLLINGS["5 s"].samples(START_S, POWER_W[:900])] + [
        (np.full(900, 12 + channel), START_S + np.arange(900.0), power_w)
        for channel, power_w in ((BATTERY, steady_w - plant_w), (METER, steady_w))
    ]
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    study = run_study(SITE, [Samples._make(c[np.argsort(columns[1], kind="stable")] for c in columns)])
    sections = [*overview.sections(study), *feedback.sections(study)]
    assert "(basis: model)" in text_of(sections) and "(0 of 900; basis: meter)" in text_of(sections)
    table = tables_of(sections)["feedback"].set_index("storage")
    assert table.basis.to_dict() == {"no storage": "model", "best feedback": "model", "as metered": "meter"}
    assert table.ticks_over_limit["as metered"] == 0 < table.ticks_over_limit["no storage"]
    assert table.largest_step_w["as metered"] == pytest.approx(0, abs=1e-6)
