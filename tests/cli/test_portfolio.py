import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rampwatch.cli.portfolio import portfolio
from rampwatch.core.errors import DataError
from rampwatch.planning.portfolio import report as portfolio_report
from rampwatch.planning.report import section
from tests.support.planning import along_a_line, run, write_sensors, write_series

SPEEDS = stats.weibull_min.ppf(stats.norm.cdf(along_a_line(3000, 4)), 2, scale=6)
DEMAND = 40 + 10 * np.sin(2 * np.pi * np.arange(3000) / 24)
MODEL = ["--mean-wind-ms", 7, "--sites", 2, "--correlation", 0.5]


def power(speeds):
    return np.clip((speeds**3 - 4**3) / (12**3 - 4**3), 0, 1) * (speeds <= 25)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Runs the command, and gives what it prints and a reader of its tables."""

    def make(*arguments, pictures=False):
        if not pictures:
            monkeypatch.setattr(section, "draw_png", lambda figure: b"")
        printed = run(portfolio, *arguments, "--out", tmp_path / "out")
        return printed, lambda name: pd.read_csv(tmp_path / "out" / f"{name}.csv", index_col=0)

    return make


def test_speeds_and_demand_equal_a_batch_computation(tmp_path, study):
    speeds = write_series(tmp_path / "speeds.csv", SPEEDS, "1h")
    demand = write_series(tmp_path / "demand.csv", DEMAND.repeat(2), "30min")
    sites = write_sensors(tmp_path / "sites.csv", 4)
    _, table = study(
        speeds, "--speeds", "--height-m", 10, "--sensors", sites, "--demand", demand, pictures=True
    )
    shear = np.log(80 / 0.03) / np.log(10 / 0.03)
    joint = power(shear * SPEEDS).mean(axis=1)
    assert table("profile")["mean"]["measured"] == pytest.approx(joint.mean())
    assert table("profile")["std"]["copula"] == pytest.approx(joint.std(), rel=0.04)
    assert table("weibull").scale_ms.tolist() == pytest.approx([6 * shear] * 4, rel=0.08)
    residual = pd.Series(DEMAND - 0.5 * DEMAND.sum() * joint / joint.sum())
    evened = residual.rolling(3, center=True, min_periods=1).mean()
    needed = table("residual_load").loc["consortium"].capacity_99_pct.tolist()
    assert needed[:2] == pytest.approx([residual.quantile(0.99), evened.quantile(0.99)])
    assert table("capacity").consortium_none[0] == pytest.approx(np.quantile(DEMAND, 0.99))
    assert (tmp_path / "out" / "portfolio.html").read_text("utf-8").count("<img") == 7


def test_distance_gives_the_correlation(tmp_path, study):
    sites = write_sensors(tmp_path / "sites.csv", 2, apart_deg=250 / 111.195)
    for arguments in (["--sites", 2, "--distance-km", 250], ["--sensors", sites]):
        copula = study("--mean-wind-ms", 7.5, *arguments)[1]("models").loc["copula"]
        assert (copula.mean_ms, copula.correlation) == pytest.approx((7.5, 0.516), rel=0.03)


def test_each_site_may_have_its_own_wind(tmp_path, study):
    (tmp_path / "winds.csv").write_text("Site;Mean_ms;Shape\nS1;9,5;2\ns0;6;\n")
    sites = write_sensors(tmp_path / "sites.csv", 2)
    winds = study("--winds", tmp_path / "winds.csv", "--sensors", sites)[1]("weibull")
    assert winds.mean_ms.to_dict() == pytest.approx({"s0": 6, "s1": 9.5})
    assert winds["shape"].tolist() == [1.8, 2]
    again = (tmp_path / "out" / "weibull.csv").rename(tmp_path / "again.csv")
    assert study("--winds", again, "--correlation", 0.5)[1]("weibull").equals(winds)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,speed\ns0,7", "mean_ms or scale_ms"),
        ("site,mean_ms\ns0,7\ns1,fast", "line 3"),
        ("site,mean_ms\ns0,7\ns1,700", "from 1 to 30"),
        ("site,mean_ms\ns0,7\ns0,8", "twice"),
        ("site,mean_ms\ns0,7", "no wind for 's1'"),
    ],
)
def test_mistakes_in_the_winds(tmp_path, study, text, message):
    (tmp_path / "winds.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        study("--winds", tmp_path / "winds.csv", "--sensors", write_sensors(tmp_path / "sites.csv", 2))


def test_modelled_wind_against_a_demand(tmp_path, study):
    demand = write_series(tmp_path / "demand.csv", DEMAND[:240], "1h")
    printed, table = study(*MODEL, "--demand", demand, "--scheduled", "--wind-share", 0)
    assert "no link to demand" in printed
    assert table("residual_load").capacity_99_pct.tolist()[:3] == pytest.approx([10, 9.77, 0], abs=0.05)


def test_saturation_comes_sooner_and_lower_with_correlation(study, monkeypatch):
    monkeypatch.setattr(portfolio_report, "SWEEP", (0.1, 0.5, 0.9))
    table = study(*MODEL, "--sweep", "--model", "mixture")[1]("saturation")
    assert table.onset_sites.is_monotonic_decreasing and table.beta1_ratio.is_monotonic_decreasing
    assert 20 <= table.onset_sites[0.5] <= 40
    assert table.beta1_ratio[0.5] == pytest.approx(table.law[0.5], rel=0.25)


def test_the_model_is_left_out_for_sun(tmp_path, study):
    data = write_series(tmp_path / "power.csv", 1000 * power(SPEEDS[:100]), "1h")
    printed, _ = study(data, "--sensors", write_sensors(tmp_path / "sites.csv", 4, "inverter"), "--sweep")
    assert printed.count("Left out because not all of the sites are turbines") == 2


def test_data_that_cannot_serve(tmp_path, study):
    data = write_series(tmp_path / "power.csv", 1000 * power(2 * SPEEDS[:100]), "1h")
    with pytest.raises(DataError, match="leave out --speeds"):
        study(data, "--speeds")
    with pytest.raises(DataError, match="0 hours in common"):
        study(data, "--demand", write_series(tmp_path / "demand.csv", DEMAND[:100], "1h", "2020-01-01"))
    with pytest.raises(DataError, match="pick one with --demand-column"):
        study(*MODEL, "--demand", data)
    (tmp_path / "demand.csv").write_text("time,load\n01/02/2024 00:00,5\n01/02/2024 01:00,6\n")
    with pytest.raises(DataError, match="write it as --demand-format date_order="):
        study(*MODEL, "--demand", tmp_path / "demand.csv")
    data.write_text(data.read_text() + "2164-06-01 00:00:00+00:00,1,1,1,1\n")
    with pytest.raises(DataError, match="correct any wrong date"):
        study(data)
    with pytest.raises(DataError, match="how far apart"):
        study("--mean-wind-ms", 7, "--sites", 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "such as: --mean-wind-ms"),
        ("a.csv --sites 3", "the files give the wind"),
        ("a.csv --height-m 10", "add --speeds"),
        ("--mean-wind-ms 7 --sites 3 --speeds", "needs files"),
        ("--mean-wind-ms 7 --sites 3 --scheduled", "needs a demand"),
        ("--mean-wind-ms nan --sites 3", "Invalid value for '--mean-wind-ms'"),
        ("--mean-wind-ms 7 --sites 3 --correlation 0 --distance-km 9", "not both"),
        ("--mean-wind-ms 7 --sites 3 --cut-in-ms 13", "rise in that order"),
    ],
)
def test_bad_options(arguments, message):
    assert message in run(portfolio, *arguments.split())


def test_the_aemo_farms_equal_a_batch_fit(data_dir, study):
    data, sites = data_dir / "aemo-wind-201706.csv.gz", data_dir / "aemo-wind.sensors.csv"
    curves = study(data, "--sensors", sites)[1]("aggregation")
    joint = pd.read_csv(data, index_col="time").sum(axis=1) / pd.read_csv(sites).rated_w.sum()
    expected = stats.beta.fit(joint.clip(1e-6, 1 - 1e-6), floc=0, fscale=1)[:2]
    assert (curves.beta1_random[24], curves.beta2_random[24]) == pytest.approx(expected, rel=1e-5)
    assert curves.beta1_from_north[8] < curves.beta1_random[8] > 3 * curves.beta1_random[1]
