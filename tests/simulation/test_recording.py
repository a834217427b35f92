"""``rampwatch simulate --out`` writes a recording that the other commands read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from rampwatch.cli import app
from rampwatch.config import load_site
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.recording import file_samples

CONFIG = Path(__file__).parents[2] / "config"


def simulate(site, out, *flags):
    words = ["simulate", str(CONFIG / site), "--out", str(out), *flags]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def recording(site, out, *flags):
    done = simulate(site, out, *flags)
    assert done.exit_code == 0, done.output
    return pd.read_csv(out, index_col="time")


def test_every_reading_is_read_back_and_the_meter_is_the_plant_less_the_load(tmp_path):
    table = recording("example.toml", tmp_path / "new/a.csv", "--seconds", "130", "--load-w", "5000")
    assert (table.index[0], table.index[-1]) == ("2026-06-09T10:00:00Z", "2026-06-09T10:02:09Z")
    assert table.meter.to_numpy() == pytest.approx(table.filter(like="inv").sum(axis=1) - 5000, abs=0.1)
    assert (table.inv1 > 10_000).all()
    samples = file_samples(load_site(CONFIG / "example.toml"), [tmp_path / "new/a.csv"])
    assert sum(len(part[0]) for part in samples) == table.size == 130 * 8


def test_polling_leaves_cells_empty_and_the_seed_sets_the_weather(tmp_path):
    flags = "--seconds", "200", "--start", "2025-07-01T12:00"
    whole = recording("sample/solar.toml", tmp_path / "a.csv", *flags)
    polled = recording("sample/solar.toml", tmp_path / "b.csv", *flags, "--poll-s", "5")
    assert whole.index[0] == "2025-07-01T11:00:00Z"
    assert polled.count().between(38, 42).all()
    assert polled.fillna(whole).equals(whole)
    assert not recording("sample/solar.toml", tmp_path / "c.csv", *flags, "--seed", "1").equals(whole)


def test_turbines_follow_a_persistent_wind_that_near_farms_share(tmp_path):
    table = recording("sample/wind.toml", tmp_path / "a.csv", "--seconds", str(180 * 86_400))
    share = table / load_site(CONFIG / "sample/wind.toml").sensors.rated_w
    assert (share.min().min(), share.max().max()) == (0, 1)
    assert np.all((share.mean() > 0.2) & (share.mean() < 0.5))
    assert share.cape.autocorr() > 0.8
    assert share.cape.corr(share.glen) > share.cape.corr(share.fen)


def test_a_file_is_replaced_only_with_force(tmp_path):
    (out := tmp_path / "a.csv").write_text("measured")
    with pytest.raises(RampwatchError, match="exists"):
        simulate("example.toml", out)
    assert out.read_text() == "measured"
    assert len(recording("example.toml", out, "--seconds", "3", "--force")) == 3


@pytest.mark.parametrize(
    "flags",
    [
        ("--lag-s", "0"),
        ("--start", "noon"),
        ("--start", "1800-01-01"),
        ("--seconds", "0"),
        ("--seconds", "inf"),
        ("--seconds", "nan"),
        ("--out", "a.parquet"),
    ],
)
def test_a_flag_that_cannot_apply_is_named_and_nothing_is_written(tmp_path, flags):
    done = simulate("example.toml", tmp_path / "a.csv", *flags)
    assert (done.exit_code, flags[0] in done.output, [*tmp_path.iterdir()]) == (2, True, [])
