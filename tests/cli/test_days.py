import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from rampwatch.cli import app
from rampwatch.core.errors import RampwatchError
from rampwatch.estimators.fluctuation.modwt import modwt


@pytest.fixture(autouse=True)
def _figures_are_built_but_not_rendered(monkeypatch):
    monkeypatch.setattr("rampwatch.planning.report.section.draw_png", lambda figure: b"")


def days(*arguments):
    result = CliRunner().invoke(app, ["days", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return " ".join(result.output.split())


def test_amareleja(data_dir, tmp_path):
    table, pairs = data_dir / "amareleja-days.csv", data_dir / "amareleja-correlation.csv.gz"
    assert "silhouette is 0.42" in days(table, "--correlations", pairs, "--out", tmp_path)
    assert "silhouette is 0.33" in days(table, "--also", "meanWind", "--also", "maxWind")
    fits = pd.read_csv(tmp_path / "class_decay.csv")
    assert len(fits) == 27
    assert fits.length_m[fits.resolved].tolist() == pytest.approx(
        [176, 404, 606, 1324, 169, 655, 127, 324, 636, 2010], rel=0.01
    )


def test_a_sites_days_are_classed_and_their_table_gives_the_same_classes(tmp_path):
    size = np.repeat([0.002, 0.02, 0.1] * 4, 144)[:-130]
    x = 0.5 - size + size * np.random.default_rng(0).uniform(-2, 2, len(size))
    times = pd.date_range("2026-06-01", periods=len(x), freq="10min", tz="Asia/Tokyo")
    pd.DataFrame({"t1": 1000 * x}, times).to_csv(tmp_path / "data.csv", index_label="time")
    (tmp_path / "list.csv").write_text("id,kind,rated_w\nt1,turbine,1000\n")
    site = '[site]\nname = "a"\nsensors = "list.csv"\nperiod_s = 600\ntimezone = "Asia/Tokyo"\n'
    (tmp_path / "site.toml").write_text(site)
    assert "lack of data: 1 day" in days(
        tmp_path / "site.toml", tmp_path / "data.csv", "--out", tmp_path / "a"
    )
    first = pd.read_csv(tmp_path / "a/days.csv", keep_default_na=False, na_values={"silhouette": ""})
    assert first["class"].tolist() == [*(["low", "medium", "high"] * 4)[:-1], ""]
    assert float(first.variance_2[1]) == pytest.approx(np.nanmean(modwt(x[144:288], 2)[1] ** 2))

    text = (tmp_path / "a/days.csv").read_text().replace(",", ";").replace(".", ",")
    (tmp_path / "saved.csv").write_text("Our days\n" + text.upper(), encoding="utf-16")
    days(tmp_path / "saved.csv", "--out", tmp_path / "b")
    assert (tmp_path / "b/days.csv").read_text() == (tmp_path / "a/days.csv").read_text()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", [], "no rows|empty"),
        ("time,a\n1,2\n", [], "no column of wavelet variances"),
        ("date,variance_1\n1,2\n", [], "no column ktd"),
        ("date,cd,variance_1\n1,2,x\n", [], "line 2: 'x' in variance_1 is no number"),
        ("date,cd,variance_1\n1,2,3\n", ["--also", "wind"], "no column wind"),
        ("date,cd,variance_1\n1,2,3\n", ["data.csv"], "one table of days and no data files"),
    ],
)
def test_mistakes_name_their_remedy(tmp_path, text, options, message):
    (tmp_path / "days.csv").write_text(text)
    with pytest.raises(RampwatchError, match=message):
        days(tmp_path / "days.csv", *options)
