import csv
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from typer.testing import CliRunner

from rampwatch.cli import app
from rampwatch.connectors.samples import Samples
from rampwatch.control.compliance import ramp_rule
from rampwatch.core.errors import DataError
from rampwatch.planning.sizing import record_course, size_battery
from rampwatch.planning.sizing.foresight import foresight_bound
from rampwatch.planning.sizing.output import advice, summary_table
from rampwatch.planning.sizing.search import Sized
from rampwatch.planning.sizing.trials import Run, Trial
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.recording import array_samples
from tests.support.loop import LIMIT_W, close_loop, failing, loop_site
from tests.support.sites import START_S
from tests.support.steering import cloudy, site, steer


def inputs(config, power, poll_s=()):
    return record_course(config, array_samples(config, START_S, power), poll_s)


def true_power(course):
    return np.concatenate([plant_w for _, plant_w in course.plant()])


def clouds(config, ticks=1200):
    return (
        0.8
        * CloudField(config.sensors.layout, seed=1).clear_sky_index(np.arange(ticks))
        * config.sensors.rated_w
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"meter": False},
        {},
        {"command": "grid_target", "ramp_definition": "range"},
        {"curtail": True, "curtail_topic": "shed", "curtail_response_s": 5},
        {"mode": "delayed_feedback"},
    ],
    ids=str,
)
def test_a_trial_is_the_live_pipeline_in_closed_loop(settings):
    config = loop_site(9, battery={"seconds": 30, "efficiency": 0.9}, **settings)
    run = Run(config, course := inputs(config, clouds(config), [5.2]), config.control, config.battery)
    list(run.over(range(len(course))))
    trial = run.trial
    truth = close_loop(config, clouds(config), 5.2).truth
    # The service also learns the response, which a trial is given.
    failed = failing(truth.output_w, definition=config.control.ramp_definition).sum()
    assert 50 < trial.violations == pytest.approx(failed, abs=2, rel=0.05)
    assert trial.peak_w == pytest.approx(truth.battery_w.abs().max(), rel=0.06)
    assert trial.curtailed_wh == pytest.approx(truth.curtailed_w.sum() / 3600, rel=0.12)


def test_scans_are_counted_at_their_rate_with_their_tolerance_and_required_share():
    config = loop_site(9, battery={"seconds": 30})
    config.compliance.scan_s, config.compliance.tolerance, config.compliance.required_share = 2, 0.1, 0.95
    study = size_battery(config, inputs(config, clouds(config)))
    expected = failing(pd.Series(clouds(config).sum(axis=1)), 1.1 * LIMIT_W)[::2].sum()
    assert (study.scans, study.violations, study.allowed) == (600, expected, 30)
    found = {sized.name: sized.smallest for sized in study.controllers}
    assert 0 < found["ramp_limit"].violations <= 30
    assert found["ramp_limit"].capacity_wh < found["slew limiter"].capacity_wh
    assert "ramp_limit, grid target" in found


def test_where_no_size_passes_it_says_what_would_help():
    config = loop_site(9, meter=False, ramp_definition="range")
    assert "a meter; a grid target" in advice(
        size_battery(config, inputs(config, clouds(config, 600), [5.2]))
    )


def test_the_truth_is_the_recorded_meter_less_the_battery_or_else_interpolated():
    config, ticks = loop_site(1), np.arange(101)
    power_w = np.where(ticks % 5, np.nan, 100.0 * ticks)
    course = inputs(config, power_w)
    assert course.source == "interpolated"
    np.testing.assert_allclose(true_power(course)[5:], 100.0 * ticks[5:])
    values = np.column_stack([0 * ticks, 300.0 * ticks, 10.0 * ticks]).ravel()
    course = record_course(
        config, [Samples(np.tile([0, 1, 2], 101), START_S + ticks.repeat(3) * 1.0, values)]
    )
    assert (course.source, true_power(course).tolist()) == ("meter", (290.0 * ticks).tolist())


def test_the_size_found_is_the_size_that_the_live_controller_needs():
    control, power = {"mode": "ramp_limit", "use_nowcast": False}, cloudy(0, 1500)
    config = site(battery={"seconds": 20, "efficiency": 0.9}, **control)
    study = size_battery(config, inputs(config, power))
    found = {sized.name: sized for sized in study.controllers}
    best = found["ramp_limit"].smallest

    def live(share):
        battery = {"seconds": share * best.capacity_wh * 3.6, "power_w": best.power_w, "efficiency": 0.9}
        return steer(site(battery=battery, **control), power).violation.sum()

    assert live(1) == 0 < live(0.9)
    assert found["ramp_limit"].own.violations == steer(config, power).violation.sum() > 0
    assert study.bound_wh < best.capacity_wh < found["slew limiter"].smallest.capacity_wh
    assert study.bound_w <= best.power_w
    assert found["delayed_feedback"].smallest is None


def test_foresight_meets_a_step_half_way():
    # A fall of 300 W is three stairs of 100 W: a minute 100 W under the plant, then a minute over it.
    config = site()
    ticks, plant_w = START_S + np.arange(1201), np.array([800.0] * 601 + [500.0] * 600)
    assert foresight_bound([(ticks, plant_w)], ramp_rule(config.control, 1000, 1), 1) == pytest.approx(
        (6000, 100)
    )


def test_a_calm_plant_needs_no_battery_and_a_short_recording_is_refused():
    config = site()
    assert size_battery(config, inputs(config, np.full(200, 500.0))).controllers == []
    with pytest.raises(DataError, match="ramp window"):
        size_battery(config, inputs(config, np.full(20, 500.0)))


def test_the_command_writes_tables_and_a_plot_and_names_the_definition(tmp_path):
    (tmp_path / "s.csv").write_text("id,kind,east_m,north_m,rated_w\na,inverter,0,0,1000\n")
    (tmp_path / "site.toml").write_text(
        '[site]\nname = "x"\nsensors = "s.csv"\nnormalise = "rated"\n'
        '[control]\nramp_definition = "endpoint"\n'
    )
    lines = (f"{np.datetime64(START_S + t, 's')}Z,{w:.1f}\n" for t, w in enumerate(cloudy(1)[:, 0]))
    (tmp_path / "d.csv").write_text("time,a\n" + "".join(lines))
    paths = [str(tmp_path / name) for name in ("site.toml", "d.csv", "out")]
    result = CliRunner().invoke(app, ["size", *paths[:2], "--out", paths[2]], catch_exceptions=False)
    assert 'Ramp definition "endpoint"' in result.output
    rows = {
        row["controller"]: row
        for row in csv.DictReader((tmp_path / "out/sizing.csv").read_text().splitlines())
    }
    assert rows["ramp_limit"]["violations"] == "0"
    assert float(rows["perfect foresight"]["capacity_wh"]) < float(rows["moving average"]["capacity_wh"])
    assert (tmp_path / "out/sizing.png").read_bytes().startswith(b"\x89PNG")


def test_the_widest_table_is_whole_at_80_columns():
    config = loop_site(battery={"seconds": 10})
    trial = Trial(123_456_789.0, 123_456_789.0, 1000, 12_345.6, 123_456_789.0, 0.0)
    sized = Sized("ramp_limit, battery power", trial, [trial], [trial], trial)
    study = SimpleNamespace(config=config, controllers=[sized], scans=1000, bound_wh=1234.5, bound_w=1234.5)
    console = Console(width=80, record=True)
    console.print(summary_table(study))
    text = console.export_text()
    assert "…" not in text and "Own fails" in text and "100.00%" in text
