import base64
import csv
import io
import re

import pandas as pd
import pytest
from typer.testing import CliRunner

from rampwatch.cli import app
from rampwatch.core.errors import RampwatchError
from rampwatch.planning.report.contents import FAULT
from tests.support.sites import START_S, synthetic_site
from tests.support.studies import drifting_clouds

NAMES = ["<script>alert(1)</script>", "$x$", "=1+1", "$\\frac$", "_s"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, config = tmp_path_factory.mktemp("report"), synthetic_site(5)
    layout = config.sensors.layout
    sensors = {
        "id": NAMES,
        "kind": "inverter",
        "rated_w": 1000,
        "east_m": layout.east_m,
        "north_m": layout.north_m,
    }
    pd.DataFrame(sensors).to_csv(folder / "sensors.csv", index=False)
    times = pd.to_datetime([START_S + k for k in range(700)], unit="s", utc=True)
    data = pd.DataFrame(1000 * drifting_clouds(config, 700), times, NAMES)
    data.iloc[300:320, 3] = None
    data.to_csv(folder / "data.csv", index_label="time")
    site = '[site]\nname = "<i>a"\nsensors = "sensors.csv"\nnormalise = "rated"\ntimezone = "Europe/Berlin"\n'
    (folder / "site.toml").write_text(site)
    return folder


def report(folder, *options, out="study.html"):
    arguments = ["report", folder / "site.toml", folder / "data.csv", "--out", folder / out, *options]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def downloads(page):
    found = re.findall(r'download="(\w+).csv" href="data:text/csv;charset=utf-8;base64,([^"]*)"', page)
    assert len({name for name, _ in found}) == len(found)
    return {name: base64.b64decode(data).decode() for name, data in found}


def test_the_page_needs_nothing_else_and_names_stay_text(folder):
    result = report(folder, "--sensor", "$\\frac$", "--tables", folder / "tables")
    page = (folder / "study.html").read_text()
    assert result.exit_code == 0 and "Extreme ramps: " in result.output
    assert FAULT not in page
    assert page.count("data:image/png;base64,iVBOR") > 15
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "<script" not in page and "<i>" not in page and "&lt;script&gt;alert(1)" in page
    tables = downloads(page)
    assert tables == {path.stem: path.read_text() for path in (folder / "tables").iterdir()}
    assert {"aggregation", "wavelet_decay", "decorrelation"} <= set(tables)
    assert [row["sensor"] for row in csv.DictReader(io.StringIO(tables["sensors"]))][1:3] == ["$x$", "'=1+1"]


def test_from_and_to_are_in_the_sites_zone(folder):
    report(folder, "--from", "2026-06-09T12:01", "--to", "2026-06-09T10:01:05Z", out="new/short.html")
    assert "2026-06-09 12:01:00 to 2026-06-09 12:01:04" in (folder / "new/short.html").read_text()


@pytest.mark.parametrize(
    ("options", "out", "message"),
    [
        (["--sensor", "nobody"], "x.html", "not in the sensor list"),
        (["--from", "noon"], "x.html", "is no time"),
        (["--from", "2030-01-01"], "x.html", "the data runs from 2026-06-09 10:00:00"),
        ([], "data.csv", "is an input"),
        ([], ".", "is a folder"),
    ],
)
def test_mistakes_name_their_remedy(folder, options, out, message):
    with pytest.raises(RampwatchError, match=message):
        report(folder, *options, out=out)
    assert not (folder / "x.html").exists()


def test_tables_never_replace_the_sensor_list(folder):
    before = (folder / "sensors.csv").read_text()
    with pytest.raises(RampwatchError, match="is an input"):
        report(folder, "--to", "2026-06-09T12:00:05", "--tables", folder, out="short.html")
    assert (folder / "sensors.csv").read_text() == before
