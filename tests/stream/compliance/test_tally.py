"""The tallies beside a real results store, through restarts, reloads and clock steps."""

import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import pytest

from rampwatch.connectors.store.database import NewerFormatError
from rampwatch.connectors.store.results import ResultStore
from rampwatch.stream.compliance.scans import US
from rampwatch.stream.compliance.stored import StoredScans
from rampwatch.stream.compliance.tally import TallyWriter
from rampwatch.stream.pipeline import FLEET_ROWS
from rampwatch.stream.recording import array_samples
from rampwatch.stream.replay import replay
from rampwatch.stream.verdicts import CONTROL
from tests.support.sites import START_S, synthetic_site

DAY_S = 86_400
STEP = np.r_[np.zeros(200), np.full(200, 150.0)]
"""It breaks a limit of 100 W at 60 scans."""


class Site:
    """What a service does to the store of a plant of 1 kW."""

    def __init__(self, folder):
        self.folder = folder
        self.edit()
        self.config.site.state_dir.mkdir(exist_ok=True)
        self.store = ResultStore(self.config.site.state_dir)
        self.tally_writer = TallyWriter(lambda: self.config, self.store)
        self.tally_writer.flush()

    def edit(self, **sections):
        site = {"state_dir": self.folder, "clock": "event"} | sections.pop("site", {})
        self.config = synthetic_site(1, site=site, **{"meter": {"topic": "meter"}} | sections)

    def close(self):
        self.tally_writer.close()
        self.store.close()

    def restart(self, lost=()):
        self.close()
        for name in lost:
            (self.config.site.state_dir / name).unlink()
        self.store = ResultStore(self.config.site.state_dir)
        self.tally_writer = TallyWriter(lambda: self.config, self.store)

    def write(self, start_s, output_w, **columns):
        time_s = START_S + start_s + np.arange(len(output_w))
        rows = CONTROL.table(time_s, output_w=output_w, **{"basis": "meter", "limit_w": 100.0} | columns)
        self.store.add([rows, FLEET_ROWS.table(time_s, power_w=1.0)])
        self.store.flush()

    def tidy(self):
        self.store.tidy(self.config.store.keep_days * DAY_S, 1e9, is_outbox=False)

    def statement(self, *days):
        return StoredScans(self.config).statement(*days)

    def counts(self):
        """Passing, failing and missing; the same before and after tallying."""
        before = self.statement().total
        self.tally_writer.flush()
        assert self.statement().total == before
        return before.passing, before.failing, before.missing


@pytest.fixture
def site(tmp_path):
    with closing(Site(tmp_path)) as site:
        yield site


def test_restarts_and_merging_change_no_count(site):
    random, power_w = np.random.default_rng(0), np.tile(STEP, 5) + np.random.default_rng(1).random(2000)
    for ticks in np.split(np.arange(2000), np.unique(random.integers(1, 2000, 40))):
        site.write(ticks[0], power_w[ticks])
        random.choice([site.restart, site.tidy, site.tally_writer.flush])()
    assert site.counts() == (1400, 9 * 60, 60)


def test_tallies_outlive_the_rows_by_400_days_and_rows_wait_to_be_tallied(site):
    site.edit(store={"keep_days": 0.001})
    site.write(0, STEP + np.random.default_rng(0).random(400))
    site.tidy()
    site.write(400 * DAY_S, STEP)
    site.tidy()
    site.tally_writer.flush()
    site.tidy()
    assert site.store.read("control").time_s.min() == START_S + 400 * DAY_S
    assert site.statement(None, date(2026, 6, 9)).total.failing == 60
    assert site.counts() == (560, 120, 400 * DAY_S + 400 - 680)


def test_the_tallies_are_bounded(site, monkeypatch):
    monkeypatch.setattr("rampwatch.stream.compliance.tally.EXTRA_DAYS", 0)
    for hour in range(80):
        site.write(3600 * hour, STEP[:2])
    site.tally_writer.flush()
    assert site.statement().span.start_us == (START_S + 7 * 3600) * US


@pytest.mark.parametrize("tallied_between", [False, True])
def test_time_that_a_clock_repeats_counts_once_and_at_its_worst(site, tallied_between):
    site.write(0, STEP)
    if tallied_between:
        site.tally_writer.flush()
    site.write(100, np.full(500, 900.0))
    assert site.counts() == (480, 60, 60)


@pytest.mark.parametrize("step_s", [80 * 365 * DAY_S, -START_S])
def test_a_clock_that_was_years_off_neither_ages_nor_stretches_the_statement(site, step_s):
    site.edit(site={"clock": "wall"})
    site.write(-400 * DAY_S, STEP)
    site.write(step_s, STEP[:5])
    site.tally_writer.flush()
    site.write(-400 * DAY_S + 405, STEP)
    assert site.counts() == (560, 120, 125)


@pytest.mark.parametrize("restarts", [False, True])
def test_each_scan_is_judged_by_the_limit_then_in_force(site, restarts):
    site.write(0, STEP)
    site.edit(control={"limit_per_min": 0.2})
    if restarts:
        site.restart()
    site.write(400, STEP[::-1], limit_w=200.0)
    assert site.counts() == (680, 60, 60)
    held = [(e.start_us // US - START_S, e.terms.rules[0].up_w, e.failing) for e in site.statement().in_force]
    assert held == [(0, 100, [60]), (400, 200, [0])]


def test_a_new_scan_rate_and_tolerance_hold_from_the_restart_on(site):
    site.write(0, STEP)
    site.edit(compliance={"scan_s": 4, "tolerance": 0.6})
    site.restart()
    site.write(400, STEP[::-1])
    site.tally_writer.flush()
    assert site.counts() == (280 + 100, 60, 60)


def test_where_there_is_a_meter_no_estimate_fills_its_gaps(site):
    site.write(0, STEP, basis=["model" if 190 <= s < 300 else "meter" for s in range(400)], sent=True)
    assert site.counts() == (170, 0, 230)


def test_an_estimate_counts_only_where_commands_were_sent_and_names_the_cause(site):
    site.edit(meter=None)
    site.tally_writer.step()
    site.write(0, STEP, basis="model", sent=True, limited=["empty" if s == 199 else "" for s in range(400)])
    site.write(400, np.zeros(300), basis="model", sent=False)
    statement = site.statement()
    assert (site.counts(), statement.unsent, statement.total.bases) == ((280, 60, 360), 300, {"model"})
    assert [(e.failing, e.ramp_w, e.limit_w, e.limited) for e in statement.events] == [
        (60, 150, 100, "empty")
    ]


def test_a_sensor_that_falls_silent_is_no_ramp_here_as_it_is_none_live(site):
    site.config = synthetic_site(4, site={"state_dir": site.folder}, control={"mode": "ramp_limit"})
    readings, tables = np.full((400, 4), 800.0), []
    readings[100:, 0] = np.nan
    replay(site.config, array_samples(site.config, START_S - 400 * DAY_S, readings), tables.extend)
    tables = [table for table in tables if table.measurement is CONTROL]
    for table in tables:
        table["sent"][:] = 1
    site.tally_writer.step()
    site.store.add(tables)
    site.store.flush()
    assert np.ptp(site.store.read("control")["output_w"]) > 700
    assert site.counts() == (340, 0, 60)


def test_lost_tallies_are_made_again_from_the_rows_even_once_merged(site):
    noisy_w = STEP + np.random.default_rng(0).random(400)
    for start, end in ((0, 5), (5, 395), (395, 400)):
        site.write(start, noisy_w[start:end])
    site.tally_writer.flush()
    site.tidy()
    site.edit(control={"limit_per_min": 0.2})
    site.restart(lost=["tallies.db"])
    assert site.counts() == (280, 60, 60)
    assert [(e.terms.rules[0].up_w, e.terms.assumed) for e in site.statement().in_force] == [(100, True)]


def test_tallying_goes_on_after_the_rows_are_lost(site):
    for start in range(0, 400, 50):
        site.write(start, STEP[start : start + 50])
    site.tally_writer.flush()
    site.restart(lost=["results.db"])
    site.write(400, STEP[::-1])
    site.tally_writer.flush()
    assert site.counts() == (620, 120, 60)


def test_damaged_tallies_are_set_aside_and_later_ones_refused(site):
    site.write(0, STEP)
    site.restart()
    path = site.config.site.state_dir / "tallies.db"
    path.write_bytes(b"rubbish" * 1000)
    site.tally_writer.flush()
    assert (site.counts(), len(list(path.parent.glob("tallies.db.damaged-*")))) == ((280, 60, 60), 1)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(NewerFormatError):
        site.statement()
