"""The guards take nothing from measured data."""

import numpy as np
import pytest

from rampwatch.stream.frame import Frames
from rampwatch.stream.grid import TickGrid
from rampwatch.stream.normalise import Normaliser
from rampwatch.stream.recording import file_samples
from rampwatch.stream.scale_check import ScaleCheck
from tests.support.sites import make_sensors, measured_site, synthetic_site

RECORDINGS = {
    "oahu-20100322": "oahu",
    "oahu-20100324": "oahu",
    "hope-20130908": "hope",
    "plant-a": "plant",
    "plant-b": "plant",
    "plant-c": "plant",
    "varennes-20140717.long": "varennes",
    "aemo-wind-201706": "aemo-wind",
    "turbine-2s": None,
}


@pytest.mark.parametrize(("name", "site"), RECORDINGS.items())
def test_no_reading_is_dropped_or_changed_and_no_scale_is_doubted(data_dir, name, site):
    path = data_dir / f"{name}.csv.gz"
    if site:
        config = measured_site(data_dir, site)
    else:
        (sensor,) = np.loadtxt(path, str, delimiter=",", max_rows=1)[1:].tolist()
        config = synthetic_site(make_sensors(1, "turbine", 2.05e6, ids=[sensor]), site={"period_s": 2})
    grid, normaliser = TickGrid(config, recorded=True), Normaliser(config, recorded=True)
    checks = ScaleCheck(config), ScaleCheck(config, live=True, patient=True)
    every, codes = config.site.ticks(10), 0
    for samples in file_samples(config, [path]):
        codes += np.count_nonzero(samples.value == -9999)
        for tick in grid.feed_samples(samples):
            if tick.number % every == 0:
                frame = Frames.of(normaliser.frame(tick))
                checks[0].update(frame), checks[1].update(frame)
                assert tick.number % (30 * every) or not checks[1].findings()
    assert {reason for reason, count in grid.counts.items() if count} <= {"accepted", "repeat"}
    assert not grid.feeds["unwrapped"].any()
    assert checks[0].findings() == {}
    assert codes == (site is None)
