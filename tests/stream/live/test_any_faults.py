"""Faults of every kind, in any order."""

import numpy as np
import pandas as pd
import pytest

from tests.support.bench import LoopBench, bench_site
from tests.support.scenarios import HEALTHY, STATUS

SECONDS, REPORT_S = 400, 15
DISCHARGE_W, CHARGE_W = 40_000, 30_000


def schedule(rng):
    """By fault, its value at each second; 0 while it is absent."""
    kinds = {
        "killed": [1],
        "cut": [1],
        "lost": [0.1, 0.5, 1],
        "stopped": [1],
        "false_soc": [1e-9, 0.99, 1.02, 7],
        "allowed_w": [1, 5000, 20_000],
        "step_s": [-1e6, -3600, -30, -2, 2, 30, 3600, 1e7],
    }
    table = pd.DataFrame(0.0, range(SECONDS), list(kinds))
    for kind in rng.choice(list(kinds), 12):
        start = rng.integers(10, SECONDS - 60)
        table.loc[start : start + rng.choice([0, 2, 5, 20, 35]), kind] = rng.choice(kinds[kind])
    return table


def run(seed):
    """The bench, and what was the case and what was reported at each second."""
    rng = np.random.default_rng(seed)
    meter, timed, devices_step = seed % 3 > 0, seed % 2 == 0, seed % 4 == 0
    battery = {"power_w": DISCHARGE_W, "charge_power_w": CHARGE_W, "soc_min": 0.1, "soc_max": 0.9, **STATUS}
    plant = np.interp(np.arange(SECONDS), np.cumsum(rng.integers(10, 60, 40)), rng.uniform(0.2, 0.95, 40))
    bench = LoopBench(
        bench_site(meter=meter, timed=timed, battery=battery), plant, rng.choice([1, 5]), timeout_s=3
    )
    seconds, heard_w = schedule(rng), 1e5
    notes = []
    for now in seconds.itertuples():
        bench.clock.wrong_by_s, bench.devices_wrong_by_s = now.step_s, now.step_s * devices_step
        if bool(now.killed) == bool(bench.intake):
            bench.kill() if now.killed else bench.start()
        bench.is_cut, bench.battery_stopped, bench.false_soc = (
            bool(now.cut),
            bool(now.stopped),
            now.false_soc or None,
        )
        lost = {
            topic
            for topic in ("battery", "meter", *(f"plant/s{i}" for i in range(4)))
            if rng.random() < now.lost
        }
        bench.loses = lost.__contains__
        bench.battery_says = HEALTHY | dict.fromkeys(("in", "out"), now.allowed_w or 1e5)
        before, heard_before_w = len(bench.wire), heard_w
        if not (now.killed or now.cut or "battery" in lost):
            heard_w = now.allowed_w or 1e5
        bench.second()
        commands_w = [message["setpoint_w"] for message in bench.wire[before:]]
        view = bench.intake and bench.intake.view
        notes.append(
            {
                "commands": len(commands_w),
                "ordered_w": commands_w[-1] if commands_w else np.nan,
                "over": any(abs(each_w) > max(heard_w, heard_before_w) for each_w in commands_w),
                "problems": bool(bench.intake and bench.intake.watchdog.problems()),
                "troubles": bool(view and "battery" in view.result.command.troubles),
            }
        )
    bench.close()
    return bench, seconds.join(pd.DataFrame(notes))


def throughout(holds, seconds=REPORT_S):
    return holds.astype(float).rolling(seconds).min() == 1


@pytest.mark.parametrize("seed", range(12))
def test_commands_keep_the_limits_rows_match_the_wire_and_lost_control_is_reported(seed):
    bench, seconds = run(seed)
    wire, rows = pd.DataFrame(bench.wire), bench.rows("control")

    assert wire.setpoint_w.between(-CHARGE_W, DISCHARGE_W).all()
    assert not seconds.over.any()
    assert (rows.soc[rows.setpoint_w > 1] >= 0.1 - 0.02).all()
    assert (rows.soc[rows.setpoint_w < -1] <= 0.9 + 0.02).all()

    # Between ticks only the idle command leaves, and the last ticks are still open.
    sent = rows[rows.sent & (rows.setpoint_w != 0)][["time", "setpoint_w"]].to_numpy()
    left = wire[wire.setpoint_w != 0][["time", "setpoint_w"]].to_numpy()
    assert 0 <= len(left) - len(sent) <= 3
    np.testing.assert_array_equal(sent, left[: len(sent)])
    assert set(rows.time[rows.sent]) <= set(wire.time)

    alive, reported = seconds.killed == 0, seconds.problems | seconds.troubles
    silent, blind = alive & (seconds.commands == 0), alive & (seconds.lost == 1)
    ignored = alive & (seconds.stopped == 1) & (seconds.ordered_w.abs() > 5000) & (seconds.lost == 0)
    for failure in (silent, blind, ignored):
        assert reported[throughout(failure)].all()

    connected = alive & (seconds.cut == 0) & (seconds.lost == 0)
    assert not seconds.problems[throughout(connected)].any()
    assert (seconds.commands.rolling(3).sum() > 0)[throughout(connected)].all()
