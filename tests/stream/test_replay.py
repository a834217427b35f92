"""The measured data through ``replay``, against results computed independently."""

import numpy as np
import pandas as pd
import pytest

from rampwatch.estimators.fluctuation.potential import effective_potential
from rampwatch.stream.recording import file_samples, read_frames
from tests.support.service import rampwatch, replayed, write_site
from tests.support.sites import measured_site


@pytest.fixture(scope="module")
def oahu_day(tmp_path_factory, data_dir):
    folder = tmp_path_factory.mktemp("oahu")
    site = write_site(folder, data_dir / "oahu-metres.sensors.csv", site={"timezone": "Pacific/Honolulu"})
    done = rampwatch("replay", site, data_dir / "oahu-20100324.csv.gz", "--out", folder / "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Unit: W/m2 (none stated) for 'ap1'") and "\nTime zone: " in done.stdout
    return folder / "out"


@pytest.mark.parametrize(
    ("name", "tags"),
    [("increments", ["sensor", "lag_s"]), ("correlation", ["scale_s", "azimuth_deg", "distance_m"])],
)
def test_oahu_matches_the_reference(oahu_day, reference_dir, name, tags):
    expected, found = (
        pd.read_csv(path, dtype=dict.fromkeys(tags, str)).set_index(["time", *tags])
        for path in (reference_dir / f"oahu-20100324.{name}.csv", oahu_day / f"{name}.csv")
    )
    assert len(expected) > 100
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, rtol=1e-6)


def test_no_cell_is_nan_or_infinite(oahu_day):
    for path in oahu_day.iterdir():
        cells = pd.read_csv(path, dtype=str, keep_default_na=False)
        assert not cells.isin(["nan", "NaN", "inf", "-inf"]).any(axis=None), path.name


def test_on_oahu_incidents_and_batch_ramps_agree(oahu_day, data_dir):
    readings = pd.read_csv(data_dir / "oahu-20100324.csv.gz", index_col="time")
    change = readings.sum(axis=1).diff(60).abs() / 17_000
    ramps = pd.to_datetime(change.index[change > 0.1 + 1e-12], utc=True)
    alerts = pd.read_csv(oahu_day / "alert.csv", parse_dates=["time"]).query("name == 'fleet-ramp'")
    alerts = alerts[alerts.notice.isna()]
    times = alerts.pivot(index="id", columns="state", values="time").fillna(ramps[-1] + pd.Timedelta(1, "s"))
    inside = np.array(
        [(ramps >= start) & (ramps < end) for start, end in times[["firing", "resolved"]].to_numpy()]
    )
    assert (inside.sum(axis=0) == 1).all()
    assert times["firing"].isin(ramps).all()
    assert len(ramps) > 100 * len(times) > 0


def test_over_the_day_one_sensor_is_jumpy_and_the_field_less_so(data_dir):
    config = measured_site(data_dir, "oahu")
    dh3 = config.sensors.index["dh3"]
    series = [(f.x[dh3], f.value) for f in read_frames(config, [data_dir / "oahu-20100324.csv.gz"])]
    found = effective_potential(series)
    assert found.wells[0] == 2
    assert found.wells[1] == 1 or found.barrier[1] < found.barrier[0]


@pytest.mark.parametrize(
    ("name", "file", "ticks"), [("hope", "hope-20130908", 3601), ("plant", "plant-b", 361)]
)
def test_other_sites_give_the_batch_flatness(data_dir, name, file, ticks):
    config = measured_site(data_dir, name, site={"normalise": "rated"})
    rows = replayed(config, file_samples(config, [data_dir / f"{file}.csv.gz"]))
    assert len(rows["fleet"]) == ticks
    last = rows["increments"].select(rows["increments"].time_s == rows["increments"].time_s.max())
    last = last.select((last["lag_s"] == "10") & (last["sensor"] != "fleet"))
    readings = pd.read_csv(data_dir / f"{file}.csv.gz", index_col="time")
    age_s = last.time_s[0] - np.array([t.timestamp() for t in pd.to_datetime(readings.index, utc=True)])
    steps = readings.diff(config.site.ticks(10))[(age_s >= 0) & (age_s < 900)][list(last["sensor"])]
    np.testing.assert_allclose(last["flatness"], (steps**4).mean() / (steps**2).mean() ** 2, rtol=1e-6)


def test_the_command_writes_only_the_measurements_asked_for(tmp_path):
    (tmp_path / "sensors.csv").write_text("id,kind,rated_w\na,inverter,1000\n")
    (tmp_path / "site.toml").write_text(
        '[site]\nname = "roof"\nsensors = "sensors.csv"\nnormalise = "rated"\n'
    )
    (tmp_path / "in.csv").write_text(
        "time,a\n" + "".join(f"{1781000400 + k},{500 + k % 7}\n" for k in range(130))
    )
    words = "replay", "site.toml", "in.csv", "--out", "out", "--only"
    refused = rampwatch(*words, "flet", cwd=tmp_path)
    assert refused.returncode == 1 and "no measurement 'flet'" in refused.stderr
    assert not (tmp_path / "out").exists()
    rampwatch(*words, "fleet, increments", "--only", "alert", cwd=tmp_path, check=True)
    assert {path.stem for path in (tmp_path / "out").iterdir()} == {"fleet", "increments", "alert"}
    assert len(pd.read_csv(tmp_path / "out/fleet.csv")) == 130
