import numpy as np
import pandas as pd
import pytest

from rampwatch.cli.synthesize import synthesize
from rampwatch.core.errors import RampwatchError
from rampwatch.planning.report import section
from tests.support.planning import cloudy, run, write_series


@pytest.fixture
def fine(tmp_path):
    return write_series(tmp_path / "fine.csv", 800 * cloudy(600, 1), names=["roof"])


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(section, "draw_png", lambda figure: b"")


def test_writes_minutes_that_keep_each_hour(tmp_path, fine):
    means = np.random.default_rng(0).uniform(300, 700, (12, 3))
    means[4, 1] = np.nan
    hourly = write_series(tmp_path / "hourly.csv", means, "1h", names=["a,b", "<script>", "=1+1"])
    out = tmp_path / "out"
    printed = run(synthesize, fine, "--hourly", hourly, "--out", out, "--cap", 0.4, "--order", 2)
    assert "All 35 site-hours keep their energy" in printed
    minutes = pd.read_csv(out / "minutes.csv", index_col="time", parse_dates=True)
    assert list(minutes) == ["a,b", "<script>", "'=1+1"]
    assert minutes.resample("1h").mean().to_numpy() == pytest.approx(means, nan_ok=True)
    assert pd.read_csv(out / "shares.csv").best_share.max() <= 0.4
    page = (out / "synthesis.html").read_text("utf-8")
    assert page.count("<img") == 4 and "<script>" not in page


def test_the_seed_decides_the_file(tmp_path, fine, no_pictures):
    written = []
    for seed in (1, 1, 2):
        run(synthesize, fine, "--out", tmp_path / "out", "--seed", seed)
        written.append((tmp_path / "out" / "minutes.csv").read_bytes())
    assert written[0] == written[1] != written[2]


def test_fine_data_given_as_hourly_is_a_held_out_check(tmp_path, fine, no_pictures):
    calm = 500 + 100 * cloudy(300, 1, seed=1)
    other = write_series(tmp_path / "calm.csv", calm, names=["roof"])
    printed = run(synthesize, fine, "--hourly", other, "--out", tmp_path, "--by-month")
    assert "times the real one of these hours" in printed
    assert "no month has 600 transitions" in printed
    table = pd.read_csv(tmp_path / "increments.csv", index_col=["lag_s", "data"])
    steps = np.diff(calm, axis=0) / (800 * cloudy(600, 1).max())
    assert table["std"][60, "held-out"] == pytest.approx(np.sqrt(np.mean(steps**2)))
    assert table.flatness[60, "held-out"] == pytest.approx(np.mean(steps**4) / np.mean(steps**2) ** 2)


def test_an_input_is_never_overwritten(tmp_path, fine, no_pictures):
    with pytest.raises(RampwatchError, match="is an input and would be overwritten"):
        run(synthesize, fine.rename(tmp_path / "minutes.csv"), "--out", tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cap 0.5", "give at least 1"),
        ("--cap nan", "Invalid value for '--cap'"),
        ("--latitude 20", "go together"),
        ("--hourly-column a", "give it with --hourly"),
        ("--hourly x.csv --hourly-format zone=UTC", "one of these keys"),
    ],
)
def test_bad_options(tmp_path, fine, arguments, message):
    assert message in run(synthesize, fine, "--out", tmp_path / "out", *arguments.split())
    assert not (tmp_path / "out").exists()
