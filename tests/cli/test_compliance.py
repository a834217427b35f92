"""``rampwatch compliance`` on files, and on a state folder of the first release."""

import re
import tarfile

import pandas as pd
import pytest
from typer.testing import CliRunner

from rampwatch.cli import app
from rampwatch.core.errors import RampwatchError
from tests.support.compliance import assert_same_count, batch_count, simulated_meter, write_meter
from tests.support.service import write_site

ZONE = "Europe/Berlin"


def compliance(site, *arguments):
    out = site.parent / "out"
    done = CliRunner().invoke(
        app, ["compliance", str(site), *map(str, arguments), "--out", str(out)], catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return done.stdout, pd.read_csv(out / "compliance.csv"), (out / "compliance.html").read_text()


def meter_file(folder, readings, header="time,meter"):
    """``readings`` are by the second after 10:00 UTC."""
    start = pd.Timestamp("2026-06-09T10:00Z")
    lines = (f"{(start + pd.Timedelta(seconds=s)).isoformat()},{w}\n" for s, w in readings.items())
    (folder / "meter.csv").write_text(f"{header}\n{''.join(lines)}")
    return folder / "meter.csv"


@pytest.mark.parametrize(
    ("start", "end", "definition", "scan_s", "odd_day_s"),
    [
        ("2026-03-28 21:00", "2026-04-01 03:00", "range", 1, 82_800),
        ("2026-10-24 21:00", "2026-10-26 03:00", "endpoint", 2, 90_000),
    ],
)
def test_it_equals_a_batch_count_across_gaps_and_a_clock_change(
    tmp_path, start, end, definition, scan_s, odd_day_s
):
    meter = simulated_meter(pd.Timestamp(start, tz=ZONE), pd.Timestamp(end, tz=ZONE), gaps=12)
    day = start[:10]
    excused = [(f"{day} 21:30", f"{day} 22:30"), (f"{day} 22:00", f"{day} 23:10:01")]
    settings = {
        "scan_s": scan_s,
        "tolerance": 0.1,
        "windows": [{"window_s": 600, "limit": 0.25}],
        "excused": [{"start": a, "end": b, "reason": "<b>ordered</b>"} for a, b in excused],
    }
    control = {"ramp_definition": definition, "limit_w_per_s": 500}
    site = write_site(tmp_path, 12, site={"timezone": ZONE}, control=control, compliance=settings)
    _, rows, page = compliance(site, write_meter(meter, tmp_path / "meter.csv"))

    limits = [(60, 1200, definition), (600, 3000, definition), (1, 500, "endpoint")]
    assert_same_count(tmp_path / "out/compliance.csv", batch_count(meter, ZONE, limits, scan_s, 0.1, excused))
    assert rows.scans[1] == odd_day_s // scan_s
    assert (rows[["failing", "missing", "excused"]].sum() > 1000).all()
    assert rows.whole.tolist()[:2] == [False, True]
    for words in ("rests on the meter", "3 kW up or down in 10 min", "tolerance of 10 %", "&lt;b&gt;ordered"):
        assert words in page
    assert not re.search(r'<script|(src|href)="(?!data:)|url\(', page)


def test_a_slow_meter_holds_until_its_next_reading_is_overdue(tmp_path):
    readings = {s: 1 if s < 300 else 2 for s in range(0, 601, 5) if not 400 < s < 450}
    site = write_site(tmp_path, control={"ramp_definition": "endpoint"})
    _, rows, page = compliance(site, meter_file(tmp_path, readings, "time,Meter [kW]"))
    # No interval is known at the first reading. That at 400 s holds through 406 s.
    assert rows.loc[0, ["scans", "failing", "missing"]].tolist() == [601, 60, 60 + 4 + 2 * 43]
    assert "1 kW up</td>" in page


def test_readings_that_look_like_kilowatts_are_doubted(tmp_path):
    site, data = write_site(tmp_path), meter_file(tmp_path, {s: 1 + s // 80 for s in range(100)})
    said, _, page = compliance(site, data)
    assert ("--scale 1000" in said, "No reading is beyond 2 W" in page) == (True, True)
    said, rows, _ = compliance(site, data, "--scale", 1000)
    assert ("--scale" in said, rows.failing[0]) == (False, 20)


def test_codes_for_no_value_are_gaps_and_sensors_are_not_missed(tmp_path, caplog):
    data = meter_file(tmp_path, dict.fromkeys(range(200), 500) | {70: -9999, 71: 3.4e38})
    rows = compliance(write_site(tmp_path), data)[1]
    assert (rows.failing[0], rows.missing[0], caplog.text) == (0, 60 + 62, "")


def test_days_that_were_asked_for_count_whole_and_have_no_share_without_data(tmp_path):
    data = meter_file(tmp_path, dict.fromkeys(range(100), 500), "time,grid")
    site = write_site(tmp_path)
    said, rows, _ = compliance(
        site, data, "--map", "grid=meter", "--from", "2026-06-08", "--to", "2026-06-09"
    )
    assert (rows.scans.tolist()[:2], rows.missing.tolist()[:2]) == ([86_400] * 2, [86_400, 86_360])
    assert rows.share.isna().tolist() == [True, False, False, False]
    assert "2026-06-08 to 2026-06-09: open." in said


@pytest.mark.parametrize(
    ("header", "flags", "words"),
    [
        ("time,s0", [], "no reading in a column `meter`.*--map"),
        ("time,meter", ["--from", "2026-07-01"], "no scan .* in those days in meter.csv"),
        ("time,meter", ["--from", "2026-07-01", "--to", "2026-06-01"], "is before the first"),
        ("time,meter", ["--to", "9999-12-31"], "outside 1970"),
        ("time,meter", ["--from", "1990-01-01"], "over 3,700 days"),
        (None, [], "use `rampwatch run` first"),
    ],
)
def test_what_gives_no_statement_is_refused_with_its_cause(tmp_path, header, flags, words):
    files = [meter_file(tmp_path, dict.fromkeys(range(100), 500), header)] if header else []
    with pytest.raises(RampwatchError, match=words):
        compliance(write_site(tmp_path), *files, *flags)
    assert not (tmp_path / "out").exists()


def test_the_first_release_s_rows_are_an_estimate_if_the_site_sends_commands(released_dir, tmp_path):
    with tarfile.open(released_dir / "site.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    site, stored = tmp_path / "site.toml", pd.read_csv(tmp_path / "rows/control.csv")
    said, rows, _ = compliance(site)
    assert (rows.missing[0], "no command was sent" in said) == (len(stored), True)

    site.write_text(site.read_text().replace("[control]", '[control]\ntopic = "storage"'))
    said, rows, page = compliance(site)
    assert rows.loc[0, ["scans", "failing", "missing"]].tolist() == [len(stored), stored.violation.sum(), 60]
    assert (rows.basis[0], "rests on an estimate" in said) == ("unconfirmed", True)
    assert "first release" in page
    assert not list(tmp_path.rglob("tallies.db"))
