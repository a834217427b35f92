import numpy as np
import pytest

from benchmarks.forecast import FILES, MOTIONS, SITES, Warnings, accuracy, median_motion
from rampwatch.config import load_site
from rampwatch.stream.pipeline import Pipeline
from rampwatch.stream.recording import frames_from_array, read_frames
from tests.support.forecasts import run_path, sky, turn_deg
from tests.support.sites import START_S, make_sensors, synthetic_site

ALERTS = [{"name": "soon", "kind": "ramp_expected"}]
SITE = synthetic_site(20, alerts=ALERTS)
POWER_W = 800 * sky(SITE.sensors.layout, 3600, speed_ms=12, from_deg=70)
OWN_ROWS = ("nowcast", "nowcast_score", "cloud_motion", "alert")


def run(power_w, config=SITE):
    return run_path(config, frames_from_array(config, START_S, power_w))


def records(rows, name, first_s=0, last_s=np.inf):
    return [row for row in rows[name].records() if first_s <= row["time"] - START_S < last_s]


def test_changing_the_future_leaves_earlier_rows_alone():
    changed_w = POWER_W[:1500].copy()
    changed_w[1000:] = changed_w[1000:, ::-1] / 2
    first, second = run(POWER_W[:1500]), run(changed_w)
    for name in OWN_ROWS:
        assert records(first, name, 0, 1000) == records(second, name, 0, 1000) != []
    assert records(first, "nowcast", 1000, 1001) != records(second, "nowcast", 1000, 1001)


@pytest.mark.parametrize("cut", [1, 601, 602, 745, 1010])
def test_a_restart_gives_the_rows_of_an_unbroken_run(cut):
    power_w = np.where(np.random.default_rng(0).random((1500, 20)) < 0.05, np.nan, POWER_W[:1500])
    power_w[700:760] = np.nan
    frames = list(frames_from_array(SITE, START_S, power_w))
    unbroken, restarted = Pipeline(SITE), Pipeline(SITE)
    run_path(SITE, frames[:cut], unbroken)
    restarted.set_state(unbroken.copy_state())
    first, second = run_path(SITE, frames[cut:], unbroken), run_path(SITE, frames[cut:], restarted)
    for name in OWN_ROWS:
        assert first[name].records() == second[name].records()


@pytest.mark.parametrize(
    ("period_s", "tags"),
    [
        *((period_s, {"10", "30", "60"}) for period_s in (0.5, 1, 2, 5, 10)),
        (3, {"9", "30", "60"}),
        (30, {"30", "60"}),
        (1800, {"1800"}),
    ],
)
def test_horizons_suit_the_period(period_s, tags):
    rows = run(POWER_W[:30], synthetic_site(20, site={"period_s": period_s}))
    assert set(rows["nowcast"]["horizon_s"]) == tags
    assert len(rows["nowcast"]) == 30 * len(tags)


def _missing(kind):
    tick, sensor = np.indices(POWER_W.shape)
    return {
        "none": tick < 0,
        "at random": np.random.default_rng(0).random(tick.shape) < 0.2,
        "5 s feeds": tick % 5 > 0,
        "5 s feeds in turn": (tick + sensor) % 5 > 0,
        "mixed rates": (tick % 5 > 0) & (sensor < 10),
        "leaving and joining": (tick + 170 * sensor) % 1700 < 300,
        "outages": tick % 900 > 800,
    }[kind]


@pytest.mark.parametrize(
    "kind",
    ["none", "at random", "5 s feeds", "5 s feeds in turn", "mixed rates", "leaving and joining", "outages"],
)
def test_missing_readings_upset_neither_forecast_nor_motion(kind):
    rows = run(np.where(_missing(kind), np.nan, POWER_W))
    for horizon_s in (10, 30, 60):
        skill, coverage = accuracy(rows, horizon_s)
        assert skill > 0.05
        assert 0.85 < coverage < 0.95
    speed_ms, from_deg = median_motion(rows)
    assert speed_ms == pytest.approx(12, rel=0.1)
    assert turn_deg(from_deg, 70) < 10


def test_a_steady_plant_gets_its_own_value_and_no_motion_or_skill():
    rows = run(np.full((400, 20), 700.0))
    for field in ("value", "low", "high"):
        np.testing.assert_allclose(rows["nowcast"][field], 0.7, atol=1e-4)
    assert "cloud_motion" not in rows
    assert np.isnan(rows["nowcast_score"]["skill"]).all()


def test_nothing_is_forecast_at_night():
    site = {"normalise": "clear_sky", "latitude": 0, "longitude": -150}
    config = synthetic_site(20, site=site, alerts=ALERTS)
    assert not run(POWER_W[:400], config).keys() & set(OWN_ROWS)


def test_turbines_among_inverters_do_not_bend_the_motion():
    config = synthetic_site(make_sensors(20, kind=["turbine"] * 8 + ["inverter"] * 12))
    power_w = POWER_W[:1500].copy()
    power_w[:, :8] = 800 * sky(config.sensors.layout, 1500, from_deg=200, seed=1)[:, :8]
    assert turn_deg(median_motion(run(power_w, config))[1], 70) < 10


LEAST_SKILL = {"Oahu 03-24": 0.45, "HOPE": 0.55, "Plant a": 0.38, "Plant c": 0.64}


@pytest.mark.parametrize("name", FILES)
def test_measured_data(name, data_dir, monkeypatch):
    monkeypatch.setenv("DATA", str(data_dir))
    site, file = FILES[name]
    config = load_site(SITES / f"{site}.toml")
    frames = list(read_frames(config, [data_dir / file]))[:36_000]
    config = config.model_copy(update={"alerts": SITE.alerts, "control": SITE.control})
    rows = run_path(config, frames)
    for horizon_s in (10, 30, 60):
        skill, coverage = accuracy(rows, horizon_s)
        assert skill > (LEAST_SKILL.get(name, 0) if horizon_s == 30 else 0)
        assert 0.85 < coverage < 0.95
    if name in MOTIONS:
        speed_ms, from_deg, *hours = MOTIONS[name]
        found_ms, found_deg = median_motion(rows, *hours)
        tolerance = 25 if site == "plant" else 15
        assert found_ms == pytest.approx(speed_ms, rel=tolerance / 100)
        assert turn_deg(found_deg, from_deg) < tolerance
    if name in ("Oahu 03-24", "HOPE", "Plant a"):
        warnings = Warnings.judge(config, frames, rows)
        assert np.isfinite(warnings.lead_s).mean() > 0.85
        assert np.mean(warnings.notice_s > 0) > 0.7
        assert np.nanmedian(warnings.lead_s) >= 10


@pytest.mark.parametrize("fall_s", [20, 100, 170])
def test_after_a_calm_start_and_a_clean_fall_nothing_beyond_the_rating_is_forecast(fall_s):
    share = np.interp(np.arange(600), [fall_s, fall_s + 10, 400, 410], [0.9, 0.3, 0.3, 0.95])
    rows = run(1000 * share[:, None] + np.random.default_rng(0).normal(0, 0.1, (600, 20)))
    assert rows["nowcast"]["low"].min() >= -1e-9 and rows["nowcast"]["high"].max() <= 1 + 1e-9
    assert all(row["value"] <= 0.7 + 1e-3 for row in (records(rows, "alert") if "alert" in rows else []))
