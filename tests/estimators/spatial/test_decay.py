import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from rampwatch.estimators.spatial.decay import fit_decay

DISTANCE_M = np.random.default_rng(0).uniform(50, 2000, 300)
MODELS = {
    "r": (lambda d, b, a, c: a * np.exp(-d / b) + c, [0.9, 0.05]),
    "sigma": (lambda d, b, a, c: a * (1 - np.exp(-d / b)) + c, [0.2, 0.01]),
    "hoff_perez": (lambda d, b: 1 / (1 + d / b), []),
}


@given(st.sampled_from(list(MODELS)), st.floats(100, 2500), st.integers(0, 1000))
def test_equals_scipys_weighted_least_squares(method, length_m, seed):
    model, rest = MODELS[method]
    random = np.random.default_rng(seed)
    pairs = random.integers(1, 20, len(DISTANCE_M))
    values = model(DISTANCE_M, length_m, *rest) + random.normal(0, 0.02 / np.sqrt(pairs))
    best, _ = curve_fit(
        model, DISTANCE_M, values, [length_m, *rest], 1 / np.sqrt(pairs), ftol=1e-14, xtol=1e-14
    )
    fit = fit_decay(DISTANCE_M, values, pairs, method)
    residual = np.average((values - model(DISTANCE_M, *best)) ** 2, weights=pairs)
    assert fit.resolved
    assert fit.length_m == pytest.approx(best[0], rel=1e-5)
    assert fit.at(DISTANCE_M) == pytest.approx(model(DISTANCE_M, *best), abs=1e-6)
    assert fit.r2 == pytest.approx(1 - residual / np.cov(values, aweights=pairs, ddof=0))


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (np.exp(-DISTANCE_M / 30), "shorter than the closest pair"),
        (1 - DISTANCE_M / 4000, "longer than the field can show"),
        (-1.5 + 2.5 * np.exp(-DISTANCE_M / 3000), "asymptote beyond ±1"),
        (np.random.default_rng(1).normal(0, 0.1, 300), "poor fit"),
        (0.5 - 0.5 * np.exp(-DISTANCE_M / 300), "far pairs are more alike than near ones"),
        (np.full(300, 0.3), "no change with distance"),
        (np.where(np.arange(300) < 4, np.exp(-DISTANCE_M / 500), np.nan), "too few pairs"),
        (np.full(300, np.nan), "too few pairs"),
    ],
)
def test_artefacts_are_unresolved(values, doubt):
    fit = fit_decay(DISTANCE_M, values)
    assert (fit.resolved, fit.doubt) == (False, doubt)


def test_pairs_at_one_place_and_of_unknown_place():
    distance_m = np.array([0, 0, np.nan, 100, 200, 400, 800])
    assert fit_decay(distance_m, np.exp(-np.nan_to_num(distance_m) / 300)).length_m == pytest.approx(300)
    assert fit_decay([0, 0, 0, 100, 100, 100], [1, 1, 1, 0.5, 0.4, 0.6]).doubt == "too few pairs"


def test_unequal_lengths_are_refused():
    with pytest.raises(ValueError, match="one entry a point"):
        fit_decay([1, 2, 3], [1, 2])


def test_amareleja_gives_the_papers_ten_lengths_and_no_other(data_dir):
    table = pd.read_csv(data_dir / "amareleja-correlation.csv.gz")
    fits = {
        " ".join(key): fit_decay(rows.distance_m, rows.correlation)
        for key, rows in table.groupby(["level", "scale"])
    }
    expected = {"Low d3": 176, "Low d4": 404, "Low d5": 606, "Low d6": 1324, "Med d3": 169, "Med d4": 655}
    expected |= {"High d5": 127, "High d6": 324, "High d7": 636, "High d8": 2010}
    assert {key: fit.length_m for key, fit in fits.items() if fit.resolved} == pytest.approx(
        expected, rel=0.01
    )
