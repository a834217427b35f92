import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from rampwatch.cli import app
from rampwatch.control.compliance import ramp_rule
from rampwatch.errors import DataError
from rampwatch.planning.sizing import record_inputs, size_battery
from rampwatch.planning.sizing_baselines import foresight_bound
from rampwatch.stream.recording import frames_from_array
from tests.support.sites import START_S
from tests.support.steering import cloudy, site, steer


def inputs(config, power):
    return record_inputs(config, frames_from_array(config, START_S, power))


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
    ticks = inputs(config, [800.0] * 601 + [500.0] * 600)
    assert foresight_bound(ticks, ramp_rule(config.control, 1000, 1), 1) == pytest.approx((6000, 100))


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
