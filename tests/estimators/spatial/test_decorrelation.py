import numpy as np
import pytest

from rampwatch.estimators.spatial.decorrelation import decorrelation_lengths, directions, merge_cells


def stretched_field(pairs):
    """Pairs whose length is 600 m within 30° of north and 200 m otherwise."""
    random = np.random.default_rng(0)
    distance_m, azimuth_deg = random.uniform(20, 2000, pairs), random.uniform(0, 180, pairs)
    r = np.exp(-distance_m / np.where(np.abs(azimuth_deg - 90) > 60, 600, 200))
    return distance_m, azimuth_deg, r, 0.2 * (1 - r)


@pytest.mark.parametrize("wind_from_deg", [0, 5, 180, 355])
def test_wind_sectors_wrap_round_north(wind_from_deg):
    fits = decorrelation_lengths(*stretched_field(500), wind_from_deg=wind_from_deg)
    for method in ("r", "sigma"):
        assert fits["along_wind", method].length_m == pytest.approx(600)
        assert fits["cross_wind", method].length_m == pytest.approx(200)
        assert 200 < fits["all", method].length_m < 600


def test_bins_are_named_by_their_lower_edges():
    groups = directions(np.array([0, 22.4, 22.5, 179.9, np.nan]), 22.5)
    assert {name: np.flatnonzero(inside).tolist() for name, inside in groups.items()} == {
        "all": [0, 1, 2, 3, 4],
        "0": [0, 1],
        "22.5": [2],
        "157.5": [3],
    }


def test_merged_cells_give_the_same_lengths():
    arrays = (*stretched_field(50_000), np.ones(50_000))
    merged = merge_cells(*arrays, 45)
    assert len(merged[0]) < 1500 and merged[4].sum() == 50_000
    exact, coarse = ({k: f.length_m for k, f in decorrelation_lengths(*a).items()} for a in (arrays, merged))
    assert coarse == pytest.approx(exact, rel=0.005)
