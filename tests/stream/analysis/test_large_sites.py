import numpy as np
import pytest

from rampwatch.config import load_site
from rampwatch.estimators.fluctuation.potential import effective_potential
from rampwatch.stream.analysis import potential, stage
from rampwatch.stream.recording import array_samples
from tests.support.service import assert_same_rows, replayed, write_site
from tests.support.sites import START_S


@pytest.mark.parametrize("series_at_once", [1, 4, 5, 9])
def test_rows_do_not_depend_on_how_many_sensors_and_ticks_are_taken_at_once(
    tmp_path, monkeypatch, series_at_once
):
    config, random = load_site(write_site(tmp_path, 8)), np.random.default_rng(0)
    raw = random.choice([300.0, 900.0], (241, 8)) + random.normal(0, 20, (241, 8))
    raw[random.random(raw.shape) < 0.1] = np.nan
    whole = replayed(config, array_samples(config, START_S, raw))
    monkeypatch.setattr(potential, "_SERIES_AT_ONCE", series_at_once)
    monkeypatch.setattr(stage, "_BLOCK_VALUES", 50)
    found = replayed(config, array_samples(config, START_S, raw))
    assert_same_rows(found, whole)
    assert found["potential"]["wells"][-9:-1].tolist() == effective_potential(raw / 1000).wells.tolist()
