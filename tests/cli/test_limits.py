"""Inputs past a stated limit get one line, also where memory is short."""

import gzip
import subprocess
import sys

import pytest

resource = pytest.importorskip("resource")
CAP = 4 << 30
ROW = "2026-06-19 12:00,2150\n"


def crowded():
    """30 million rows of one time."""
    return gzip.compress(b"time,inv1\n") + gzip.compress(ROW.encode() * 100_000) * 300


def broad():
    return ("time" + ",c" * 10**6 + "\n" + ROW[:16] + ",1" * 10**6 + "\n").encode()


@pytest.mark.parametrize(
    ("data", "window_s", "message"),
    [
        (broad, 900, "1,000,001 columns, and the limit is 110,000"),
        (crowded, 900, "over 1,000,000 readings, which is the limit, have the one time 2026-06-19T12:00:00"),
        (bytes, 25e6, "25,000,060 ticks, and the limit is 10,000,000"),
        (bytes, 9e6, "GB, and this process has"),
    ],
)
def test_a_refusal_under_a_cap_of_4_gb(tmp_path, data, window_s, message):
    (tmp_path / "data.csv").write_bytes(data())
    (tmp_path / "sensors.csv").write_text("id,kind,lat,lon,rated_w\ninv1,inverter,48,11,4000\n")
    (tmp_path / "site.toml").write_text(
        f'[site]\nname = "a"\nsensors = "sensors.csv"\n[estimators]\nwindow_s = {window_s}\n'
    )
    arguments = ["replay", tmp_path / "site.toml", tmp_path / "data.csv", "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-m", "rampwatch", *arguments],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and line.startswith("error: ") and message in line
