"""The warning for recorded readings in another unit, and the measured recordings' freedom from it."""

import numpy as np
import pytest

from rampwatch.config import load_site
from rampwatch.stream.recording import Recording, array_samples, file_samples
from rampwatch.stream.replay import replay
from tests.support.files import warnings_of

NOON_S = 1_781_863_200
WATTS = np.array([[2150, 2050], [2212, 2112], [2323, 2223], [1834, 1734], [950, 850], [2433, 2333]], float)


def site(folder, sensors="sensors.csv", keys="period_s = 300"):
    (folder / "sensors.csv").write_text(
        "id,kind,lat,lon,rated_w\na,inverter,48,11,4000\nb,inverter,48.001,11,4000\n"
    )
    (folder / "site.toml").write_text(f"[site]\nname = 'a'\nsensors = '{sensors}'\n{keys}\n")
    return load_site(folder / "site.toml")


@pytest.mark.parametrize(
    ("factors", "said"),
    [
        ((1, 1), ""),
        ((1, 1e-3), "the readings of 'b' stay under"),
        ((1e-3, 1e-3), "1,000 times too low; add --scale 1000"),
        ((1e3, 1e3), "1,000 times too high"),
    ],
)
@pytest.mark.parametrize("run", [lambda *both: list(Recording(*both)), lambda *both: replay(*both, list)])
def test_readings_far_from_the_rating_get_one_warning(tmp_path, caplog, run, factors, said):
    config = site(tmp_path)
    run(config, array_samples(config, NOON_S, WATTS * factors))
    assert said in warnings_of(caplog) and warnings_of(caplog).count("the readings of") == bool(said)


@pytest.mark.parametrize(
    ("name", "sensors", "keys"),
    [
        ("hope-20130908", "hope", ""),
        ("aemo-wind-201706", "aemo-wind", "period_s = 1800"),
        ("plant-b", "plant", "period_s = 10\nnormalise = 'rated'"),
    ],
)
def test_measured_recordings_get_none(tmp_path, caplog, data_dir, name, sensors, keys):
    config = site(tmp_path, data_dir / f"{sensors}.sensors.csv", keys)
    assert sum(1 for _ in Recording(config, file_samples(config, [data_dir / f"{name}.csv.gz"]))) > 300
    assert "times too" not in caplog.text and "left out" not in caplog.text
