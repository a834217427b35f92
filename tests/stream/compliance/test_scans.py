import numpy as np
import pytest

from rampwatch.control.compliance import failed_scans, ramp_rule, trail
from rampwatch.stream.compliance.scans import FAILED, MISSING, OUTPUT, PASSED, US, judge_scans, site_terms
from rampwatch.stream.compliance.statement import Count
from tests.support.sites import START_S, synthetic_site


def scans_of(config, power_w, pieces=1):
    terms, output = site_terms(config), np.zeros(len(power_w), OUTPUT)
    output["time_us"], output["power_w"] = START_S * US + np.arange(len(power_w)) * terms.period_us, power_w
    earlier, found = output[:0], []
    for piece in np.array_split(output[~np.isnan(power_w)], pieces):
        scans, earlier = judge_scans(terms, earlier, piece)
        found.append(scans)
    return np.concatenate(found)


@pytest.mark.parametrize("period_s", [1, 0.1])
@pytest.mark.parametrize("definition", ["range", "endpoint", "block_mean"])
def test_the_failures_are_those_that_sizing_counts_however_the_ticks_are_cut(definition, period_s):
    control = {"ramp_definition": definition, "limit_up_per_min": 0.2, "limit_w_per_s": 40 / period_s}
    compliance = {"scan_s": 2 * period_s, "tolerance": 0.1}
    config = synthetic_site(1, site={"period_s": period_s}, control=control, compliance=compliance)
    power_w = np.cumsum(np.random.default_rng(1).normal(0, 20, 6000))
    power_w[:1200] = power_w[1200]
    ticks = round(START_S / period_s) + np.arange(6000)
    scans = scans_of(config, power_w)
    rule = ramp_rule(config.control, 1000, period_s)
    expected = failed_scans(rule, np.append(trail(rule), power_w), ticks, 2, 0.1).sum()
    assert np.count_nonzero(scans["outcome"] == FAILED) == expected > 50
    assert np.array_equal(scans_of(config, power_w, pieces=331), scans)


def test_a_window_with_a_gap_can_fail_but_never_pass():
    power_w = np.r_[np.zeros(100), np.nan, np.zeros(10), np.full(100, 500.0)]
    outcomes = scans_of(synthetic_site(1), power_w)["outcome"].tolist()
    assert outcomes == [MISSING] * 60 + [PASSED] * 40 + [MISSING] * 10 + [FAILED] * 60 + [PASSED] * 40


def test_the_ramp_shown_is_the_one_that_broke_its_limit():
    config = synthetic_site(1, control={"limit_direction": "down"})
    scans = scans_of(config, np.r_[np.zeros(70), 900, 700])
    assert scans[["outcome", "ramp_w"]][-2:].tolist() == [(PASSED, 0), (FAILED, -200)]


def test_block_means_are_scanned_only_where_a_block_ends():
    scans = scans_of(synthetic_site(1, control={"ramp_definition": "block_mean"}), np.arange(301.0) * 2)
    assert scans["outcome"].tolist() == [MISSING, MISSING, FAILED, FAILED, FAILED, FAILED]


@pytest.mark.parametrize(
    ("passing", "failing", "excused", "verdict"),
    [(985, 0, 0, "met"), (984, 15, 0, "open"), (984, 16, 0, "not met"), (0, 0, 1000, "no scans")],
)
def test_missing_scans_never_help_to_meet_the_requirement(passing, failing, excused, verdict):
    assert Count(1000, passing, failing, excused).verdict(0.985) == verdict
