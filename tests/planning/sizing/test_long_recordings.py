"""Sizing on a recording that comes in many pieces, or has many days."""

import csv
import errno
import io
import math
import tempfile
from datetime import date
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from rampwatch.connectors.samples import Samples
from rampwatch.control.compliance import RampRule, ramp_rule, violations
from rampwatch.core.errors import RampwatchError
from rampwatch.planning.sizing import foresight, output, record_course, search, size_battery, spool
from rampwatch.planning.sizing.days import Scans, survey
from rampwatch.planning.sizing.trials import Baseline, Run
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.recording import array_samples
from tests.support.loop import RATED_W, loop_site
from tests.support.sites import START_S, synthetic_site

DAY_TICKS, PERIOD_S, MIDNIGHT_S = 1440, 60, START_S - 10 * 3600
DEEP_DAY = 4


def true_power(course):
    return np.concatenate([plant_w for _, plant_w in course.plant()])


def run_whole(config, course, battery, baseline=None):
    run = Run(config, course, config.control, battery, baseline)
    list(run.over(range(len(course))))
    return run.trial


@pytest.fixture(scope="module")
def week():
    """Seven days from 9 June, at a tick a minute. One is clear but for a fall deeper than any other."""
    control = {"mode": "ramp_limit", "use_nowcast": False, "limit_per_min": 0.02}
    battery = {"capacity_wh": 100, "efficiency": 0.9}
    config = synthetic_site(1, site={"period_s": PERIOD_S, "stale_s": 180}, control=control, battery=battery)
    minutes = np.arange(DAY_TICKS)
    sun_w, days_w = 900 * np.sin((minutes - 360) / 720 * np.pi).clip(0), []
    for day, depth in enumerate([0.3, 0.2, 0.35, 0.1, 0.0, 0.25, 0.3]):
        index = CloudField(config.sensors.layout, seed=day).clear_sky_index(5.0 * minutes)[:, 0]
        days_w.append(sun_w * (1 - depth * (1 - index)))
    days_w[DEEP_DAY][700:800] *= 0.1
    with record_course(config, array_samples(config, MIDNIGHT_S, np.concatenate(days_w))) as course:
        yield config, course


@pytest.fixture(scope="module")
def study(week):
    return size_battery(*week, short_ticks=0)


@pytest.fixture(scope="module")
def exhaustive(week):
    return cache(lambda tolerance: size_battery(*week, tolerance))


@pytest.mark.parametrize(("tolerance", "guesses"), [(0, 10), (0.01, 10), (0.01, 1)])
def test_the_search_from_the_worst_days_finds_what_the_exhaustive_one_does(
    week, exhaustive, monkeypatch, tolerance, guesses
):
    monkeypatch.setattr(search, "GUESSES", guesses)
    quick, full = size_battery(*week, tolerance, short_ticks=0), exhaustive(tolerance)
    assert len(quick.curve_days) == 3 and not full.curve_days
    assert sum(bool(sized.smallest) for sized in full.controllers) >= 3
    for ours, theirs in zip(quick.controllers, full.controllers, strict=True):
        assert bool(ours.smallest) == bool(theirs.smallest), ours.name
        if ours.name.startswith("ramp_limit"):
            assert (ours.smallest, ours.own) == (theirs.smallest, theirs.own)
        elif ours.smallest:
            # A baseline is tuned on the days that are searched, so it may get another setting.
            assert ours.smallest.violations <= quick.allowed
            assert 0.9 < ours.smallest.capacity_wh / theirs.smallest.capacity_wh < 1.3, ours.name


def test_a_day_that_fails_the_suggested_battery_is_added_and_the_answer_passes_unbroken(week, study):
    (config, course), limiter = week, study.controllers[0]
    deep = study.days[DEEP_DAY]
    assert deep not in study.curve_days and deep.date in limiter.added
    best = limiter.smallest
    assert any(t.violations == 0 and t.capacity_wh < best.capacity_wh / 2 for t in limiter.by_energy)
    battery = config.battery.model_copy(update={"capacity_wh": best.capacity_wh, "power_w": best.power_w})
    assert run_whole(config, course, battery) == best
    assert best.violations == 0


def test_the_worst_days_are_named_and_so_is_what_the_curves_rest_on(week, study, tmp_path):
    config, course = week
    failed = violations(true_power(course), ramp_rule(config.control, 1000, PERIOD_S))
    counts = {f"2026-06-{9 + k:02}": n for k, n in enumerate(failed.reshape(7, -1).sum(axis=1).tolist())}
    ranked = sorted(counts, key=counts.get, reverse=True)
    assert f"7 days, by those scans: {ranked[0]} ({counts[ranked[0]]}), {ranked[1]}" in output.describe(study)
    assert f"worst days alone: {', '.join(sorted(ranked[:3]))}." in output.basis(study)
    assert "2026-06-13" in output.basis(study).splitlines()[1]

    output.write_tables(study, tmp_path)
    days, trials = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("days.csv", "trials.csv")
    )
    assert [(day["date"], int(day["violations"])) for day in days] == [(d, counts[d]) for d in ranked]
    assert [day["in_curves"] for day in days] == list("1110000")
    assert "ramp_limit" in days[ranked.index("2026-06-13")]["added_for"].split("; ")
    assert {(t["varied"], t["days"]) for t in trials} == {("energy", "3"), ("power", "3"), ("own", "7")}
    assert float(trials[0]["violation_share"]) == int(trials[0]["violations"]) / (3 * DAY_TICKS)
    assert output.plot(study).startswith(b"\x89PNG")


def test_progress_runs_to_the_end_and_an_interrupt_stops_the_runs(week):
    shares = []
    size_battery(*week, progress=shares.append, short_ticks=0)
    assert 0 < shares[0] < 0.5 and len(shares) > 20 and max(shares) == 1

    def interrupt(share):
        calls.append(share)
        raise KeyboardInterrupt

    calls = []
    with pytest.raises(KeyboardInterrupt):
        size_battery(*week, progress=interrupt, short_ticks=0)
    assert len(calls) < len(shares) / 2


def test_days_end_at_the_sites_midnight_also_when_the_clocks_change():
    config = synthetic_site(1, site={"period_s": 600, "stale_s": 1800, "timezone": "Europe/Berlin"})
    course = record_course(config, array_samples(config, 1_774_652_400, np.full(3 * 144, 500.0)))
    found = [(day.date, day.scans / 6) for day in survey(config, course)]
    assert found == [(date(2026, 3, d), hours) for d, hours in ((28, 24), (29, 23), (30, 24), (31, 1))]


@pytest.mark.parametrize("feed", ["sensors", "interpolated", "meter", "poll_s"])
def test_the_true_power_and_the_trials_do_not_depend_on_where_pieces_are_cut(feed, monkeypatch):
    config, random = loop_site(4, battery={"seconds": 30}, ramp_definition="range"), np.random.default_rng(0)
    values = 0.2 * RATED_W * CloudField(config.sensors.layout, seed=1).clear_sky_index(np.arange(1500))
    if feed == "meter":
        values = np.column_stack([values, values.sum(axis=1), random.normal(0, 100, 1500)])
        values[200:500, 5] = values[1::2, 4] = np.nan
    if feed == "interpolated":
        values[(np.arange(1500)[:, None] + np.arange(4)) % 5 > 0] = np.nan
    values[600:700, 0] = values[900:950] = np.nan
    tick, sensor = np.nonzero(~np.isnan(values))
    found = []
    for rows in (spool.PIECE_ROWS, 100, 7):
        monkeypatch.setattr(spool, "PIECE_ROWS", rows)
        samples = [Samples(sensor, START_S + 1.0 * tick, values[tick, sensor])]
        course = record_course(config, samples, [5.2] * (feed == "poll_s"))
        assert course.source == feed.replace("poll_s", "sensors")
        trials = [run_whole(config, course, config.battery, rule) for rule in (None, Baseline(120, 960))]
        found.append((true_power(course).tobytes(), trials))
    assert found[0] == found[1] == found[2]
    assert found[0][1][0].violations > 0


def test_after_a_night_with_no_data_the_true_power_is_the_sensors_sum_again():
    config = synthetic_site(1)
    power_w = np.repeat([200.0, np.nan, 700.0, np.nan, 400.0], [100, 1500, 100, 12 * 3600, 100])
    plant_w = true_power(record_course(config, array_samples(config, START_S, power_w)))
    # A short outage is bridged, since the change across it is no ramp.
    assert plant_w[np.isfinite(plant_w)].tolist() == [200.0] * 200 + [400.0] * 100


@pytest.mark.parametrize("definition", ["range", "endpoint", "block_mean"])
def test_scans_in_pieces_fail_where_the_ticks_judged_one_by_one_do(definition):
    control = {"ramp_definition": definition, "limit_up_per_min": 0.2, "limit_w_per_s": 45}
    config, random = synthetic_site(1, control=control), np.random.default_rng(0)
    power_w, ticks = np.cumsum(random.normal(0, 15, 20_000)).round(), START_S + np.arange(20_000)
    power_w[random.random(20_000) < 0.05] = power_w[5000:5200] = np.nan
    scans, cuts = Scans(config), np.unique(random.integers(1, 20_000, 200))
    failed = np.concatenate(list(map(scans.failed, np.split(ticks, cuts), np.split(power_w, cuts))))
    assert np.array_equal(failed, violations(power_w, ramp_rule(config.control, 1000, 1), START_S))
    assert 50 < failed.sum() < 18_000


@pytest.mark.parametrize(
    "rule", [RampRule(60, 100, 100), RampRule(60, 200, 80, 5, 1), RampRule(60, math.inf, 100, math.inf, 2)]
)
def test_the_bound_is_that_of_a_linear_programme_on_every_piece(rule, monkeypatch):
    monkeypatch.setattr(foresight, "PIECE_BLOCKS", 40)
    monkeypatch.setattr(foresight, "OVERLAP_BLOCKS", 10)
    block = 60 if rule.definition == 2 else 10
    sky = CloudField(synthetic_site(1).sensors.layout).clear_sky_index(np.arange(250 * block))[:, 0]
    plant_w, ticks = 1000 * sky * np.linspace(0.3, 1, len(sky)), START_S + 1 + np.arange(len(sky))
    # The unknowns are the charge at each of 41 edges of blocks, and the size.
    one, given, longest = np.eye(40), np.eye(41)[:-1] - np.eye(41)[1:], 60 // block
    rises, limits_w = [], []
    for sign, way_w in ((1, rule.up_w), (-1, rule.down_w)):
        for lag in range(1, longest + 1):
            limit_w = min(way_w if rule.definition != 1 or lag == longest else 1e9, rule.step_w * block * lag)
            rises.append(sign * (one[lag:] - one[:-lag]))
            limits_w += [min(limit_w, 1e9)] * (40 - lag)
    rise, least = np.vstack(rises), []
    for mean_w in np.lib.stride_tricks.sliding_window_view(plant_w.reshape(-1, block).mean(axis=1), 40)[::30]:
        for sized in (np.eye(41), np.vstack([given, -given])):
            rows = np.block([[rise @ given, np.zeros((len(rise), 1))], [sized, -np.ones((len(sized), 1))]])
            least.append(
                linprog([0] * 41 + [1], rows, np.append(limits_w - rise @ mean_w, 0 * sized[:, 0])).fun
            )
    found = foresight.foresight_bound(
        zip(*(np.array_split(a, 17) for a in (ticks, plant_w)), strict=True), rule, 1
    )
    assert found == pytest.approx((block * max(least[::2]), max(least[1::2])))
    assert min(found) > 0


def test_a_night_takes_no_room_and_the_files_go_with_the_course(monkeypatch, tmp_path):
    files, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **how: files.append(make(**how)) or files[-1])
    config = synthetic_site(1, control={"use_nowcast": False})
    with record_course(config, array_samples(config, START_S, np.zeros(40_000))) as course:
        assert len(course) == 40_000 and not list(tmp_path.iterdir())
        assert 0 < sum(file.tell() for file in files) < 5 * 40_000
    assert all(file.closed for file in files)


def test_a_full_disk_is_named_with_the_remedy(monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            if self.tell():
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[:100])

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    config = synthetic_site(1)
    with pytest.raises(RampwatchError, match=r"No space left on device.*TMPDIR"):
        record_course(config, array_samples(config, START_S, np.arange(200.0)))
