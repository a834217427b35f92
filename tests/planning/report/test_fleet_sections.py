"""The sections after Kim and Früh."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

from rampwatch.planning.report import aggregation, profiles, section
from rampwatch.planning.report.aggregation import aggregation_section, duration_section
from rampwatch.planning.report.coherence import coherence_section
from rampwatch.planning.report.profiles import profile_section
from rampwatch.planning.report.sharing import sharing_section
from rampwatch.planning.report.study import Study
from tests.support.planning import along_a_line, make_fleet, table_of
from tests.support.sites import synthetic_site

LINE = ndtr(along_a_line(2880, 10))
SECTIONS = [duration_section, aggregation_section, profile_section, sharing_section]
SECTIONS.append(lambda fleet: coherence_section(fleet, "output"))


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Rendering takes most of the time, and the commands' tests do it."""
    monkeypatch.setattr(section, "draw_png", lambda figure: b"")


def test_profile_is_that_of_the_weighted_sum():
    weights = np.arange(1, 11)
    joint, row = LINE @ weights / 55, table_of(duration_section(make_fleet(LINE, weights=weights)), "profile")
    assert row.exceeded_90_pct.tolist() == pytest.approx([np.quantile(joint, 0.1), np.quantile(LINE, 0.1)])
    assert (row.beta1[0], row.beta2[0]) == pytest.approx(stats.beta.fit(joint, floc=0, fscale=1)[:2])


def test_a_poor_beta_fit_is_said_to_be():
    assert "poor" not in " ".join(duration_section(make_fleet(LINE)).findings)
    assert "poor" in " ".join(duration_section(make_fleet(0.4 + 0.2 * LINE[:, :1].round())).findings)


def test_neighbours_steady_the_output_less_than_sites_at_random():
    curves = table_of(aggregation_section(make_fleet(LINE)), "aggregation").set_index("sites")
    assert curves.beta1_random[1] == pytest.approx(1, abs=0.1)
    assert max(curves.beta1_from_north[3], curves.beta1_from_south[3]) < curves.beta1_random[3]
    assert curves.beta1_from_centre[10] == pytest.approx(curves.beta1_random[10])


def test_coherence_equals_a_batch_regression():
    table = table_of(coherence_section(make_fleet(LINE), "output"), "coherence")
    frame, pairs = pd.DataFrame(LINE), np.triu_indices(10, 1)
    fast = (frame - frame.rolling(3, center=True, min_periods=1).mean()).corr().to_numpy()[pairs]
    row = table[(table.window_s == 180) & (table["filter"] == "high-pass")].iloc[0]
    assert (row.slope_per_km, row.intercept) == pytest.approx(np.polyfit(pairs[1] - pairs[0], fast, 1))


def test_profiles_grow_apart_with_distance_as_in_kims_figures_11_and_13():
    found = profile_section(make_fleet(LINE))
    trends = table_of(found, "profile_trends")
    assert np.sign(trends.slope_per_km).tolist() == [1, 1, 1, -1, -1, -1]
    assert (trends.p_t_test < 1e-3).all() and (trends.p_shuffled < 0.01).all()
    by_day = [stats.spearmanr(day[:, 0], day[:, 1]).statistic for day in np.split(LINE, 2)]
    assert table_of(found, "profile_pairs").spearman[0] == pytest.approx(np.mean(by_day))
    unrelated = profile_section(make_fleet(ndtr(along_a_line(2880, 10, length=0.01))))
    assert "do not clearly" in unrelated.findings[0]


def test_an_hour_is_no_daily_profile():
    found = profile_section(make_fleet(LINE[:60]))
    assert (found.findings, found.tables) == ([], [])
    assert "6 hours" in found.omissions[0][1]


def test_capacity_goes_to_calm_sites_but_not_to_dead_ones():
    output = 0.5 + np.random.default_rng(0).normal(0, [0.01, 0.02, 0.02, 0, 1e-5], (3000, 5))
    output[:, 4] -= 0.499
    found = sharing_section(make_fleet(output), cap=0.5)
    assert table_of(found, "shares").best_share.tolist() == pytest.approx([0.5, 0.25, 0.25], abs=0.02)
    assert table_of(found, "sharing").twvr.tolist() == pytest.approx([3] * 3, abs=0.3)
    assert found.omissions[0][0].startswith("2 of the 5 sites")


def holes(output):
    return np.where(np.random.default_rng(0).random(output.shape) < 0.6, np.nan, output)


POOR = {
    "one site": LINE[:200, :1],
    "three rows": LINE[:3],
    "constant": np.full((200, 5), 0.5),
    "night": np.zeros((200, 5)),
    "identical": LINE[:200, :1].repeat(5, axis=1),
    "one dead": LINE[:200, :5] * [1, 1, 0, 1, 1],
    "mostly gaps": holes(LINE[:200, :5]),
    "never together": np.where(np.arange(200)[:, None] // 40 == np.arange(5), LINE[:200, :5], np.nan),
    "over the rating": 1 + LINE[:200, :5],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", POOR)
def test_poor_data_gives_a_finding_or_a_reason_and_never_nan(case):
    for make in SECTIONS:
        found = make(make_fleet(POOR[case].repeat(2, axis=0)))
        assert found.findings or found.omissions
        assert not re.search(r"\b(nan|inf)\b", " ".join(found.findings))


def test_what_needs_positions_is_left_out_without_them():
    fleet = make_fleet(LINE[:200], placed=False)
    for found in (profile_section(fleet), coherence_section(fleet, "output"), aggregation_section(fleet)):
        assert "position" in found.omissions[0][1]


@pytest.mark.parametrize("x", [LINE[:300, :5], np.full((300, 5), np.nan)])
def test_a_study_gives_all_five_sections(x):
    power_w = 1000 * x
    study = Study(synthetic_site(5), np.arange(300.0), x, power_w, power_w, x.mean(1), power_w.sum(1))
    found = profiles.sections(study) + aggregation.sections(study)
    assert [part.is_empty for part in found] == [True] + [np.isnan(x).all()] * 4
