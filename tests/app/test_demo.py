import numpy as np
import pytest

from rampwatch.app import demo
from rampwatch.estimators.fluctuation.increments import Moments
from rampwatch.simulation.weather import SimulatedPlant
from rampwatch.stream.live.warm_up import warm_up
from rampwatch.stream.recording import frames_from_array
from tests.support.servers import wait_for
from tests.support.sites import START_S


@pytest.mark.parametrize("hours", [0, 7, 14, 4500])
def test_at_any_hour_the_sun_is_up_and_the_increments_have_fat_tails(monkeypatch, tmp_path, hours):
    now_s = START_S + 3600 * hours
    monkeypatch.setattr(demo.time, "time", lambda: now_s)
    config = demo.demo_site(tmp_path, None)
    raw = SimulatedPlant(config).readings(now_s - 1800, 1800)
    x = np.array([frame.x for frame in frames_from_array(config, now_s - 1800, raw)])
    assert np.isnan(x).mean() < 1e-4
    assert 10 < np.median(Moments.of(np.diff(x, axis=0)).flatness) < 120


def test_the_windows_are_full_from_the_start(tmp_path):
    warm_up(demo.demo_site(tmp_path, 0))  # While it compiles, the demo has a shorter past.
    with demo.running_demo(0) as (service, _):
        wait_for(lambda: service.results and not service.counters()["waiting"]["analysis"])
        rows = service.results.tables["increments"]
        assert rows.select(rows["sensor"] == "fleet")["n"].min() >= 890
        wait_for(lambda: service.tick.result.command.basis == "meter" and service.tick.result.command.sent)
        assert "meter" not in {alert["sensor"] for alert in service.alerts.after(0, timeout_s=0)}
