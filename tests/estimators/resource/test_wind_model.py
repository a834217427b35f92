import re

import numpy as np
import pytest
from scipy import stats

from rampwatch.estimators.resource.beta import fit_beta
from rampwatch.estimators.resource.wind import PowerCurve, Weibull, fit_weibull, shear_factor
from rampwatch.estimators.resource.wind_model import (
    copula_speeds,
    correlation_at,
    mixture_speeds,
    mixture_weight,
)

UK = Weibull(8.82, 1.81)
KNOT_MS = 0.5144


def rng():
    return np.random.default_rng(0)


def saturated(speeds, **curve):
    return fit_beta(PowerCurve(**curve)(speeds).mean(axis=1))


def test_correlation_follows_the_papers_three_values():
    assert correlation_at([0, 250e3, 700e3]) == pytest.approx([0.9, 0.5, 0.2], abs=0.02)


@pytest.mark.parametrize(("r", "weight"), [(0, 0), (0.25, 1 / 3), (0.5, 0.5), (0.75, 2 / 3), (1, 1)])
def test_mixture_keeps_the_mean_but_narrows_the_distribution(r, weight):
    assert mixture_weight(r) == pytest.approx(weight)
    speeds, left = mixture_speeds([UK] * 2, r, rng(), 100_000), weight**2 + (1 - weight) ** 2
    assert speeds.mean() == pytest.approx(UK.mean_ms, rel=0.01)
    assert speeds.var() == pytest.approx(left * stats.weibull_min(1.81, scale=8.82).var(), rel=0.02)
    assert np.corrcoef(speeds.T)[0, 1] == pytest.approx(weight**2 / left, abs=0.01)


@pytest.mark.parametrize("r", [0, 0.473, 0.9, 1])
def test_copula_keeps_both_distribution_and_correlation(r):
    winds = [Weibull(8, 1.2), Weibull(5, 1.3)]
    speeds = copula_speeds(winds, r, rng(), 100_000)
    assert np.corrcoef(speeds.T)[0, 1] == pytest.approx(r, abs=0.008)
    for wind, column in zip(winds, speeds.T, strict=True):
        fitted = fit_weibull(column)
        assert (fitted.scale_ms, fitted.shape) == pytest.approx((wind.scale_ms, wind.shape), rel=0.01)


def test_persistence_is_the_correlation_time():
    speeds = copula_speeds([UK] * 20, 0, rng(), 10_000, persistence_h=20)
    assert np.corrcoef(speeds[20:].ravel(), speeds[:-20].ravel())[0, 1] == pytest.approx(1 / np.e, abs=0.03)
    assert speeds.mean() == pytest.approx(UK.mean_ms, rel=0.02)


def test_the_uk_case_equals_a_direct_simulation():
    own = 8.82 * rng().weibull(1.81, (17_544, 73))
    weight = np.arccos(1 - 2 * 0.473) / np.pi
    speeds = weight * own[:, :1] + (1 - weight) * own[:, 1:]
    power = (np.clip((speeds**3 - 64) / (1728 - 64), 0, 1) * (speeds <= 25)).mean(axis=1)
    direct = stats.beta.fit(power.clip(1e-6, 1 - 1e-6), floc=0, fscale=1)[:2]
    assert saturated(mixture_speeds([UK] * 72, 0.473, rng())) == pytest.approx(direct, rel=0.04)
    assert direct == pytest.approx((1.30, 2.31), rel=0.04)


def test_the_papers_single_station_needs_output_to_start_at_5_ms():
    speeds = copula_speeds([Weibull(13.46 * KNOT_MS * shear_factor(), 1.81)], 0, rng(), 100_000)
    assert saturated(speeds, cut_in_ms=5) == pytest.approx((0.12, 0.15), abs=0.005)
    assert saturated(speeds)[0] > 0.14


def test_the_papers_own_stations_give_its_saturated_parameters(data_dir):
    paper = data_dir.parent / "papers" / "frueh-2015.md"
    if not paper.exists():
        pytest.skip("the paper's list of stations is not part of the repository")
    stations = [line.split("\t") for line in re.findall(r"^\d+\t\d+\t.*", paper.read_text("utf-8"), re.M)]
    winds = [Weibull(float(row[5]) * KNOT_MS * shear_factor(), float(row[6])) for row in stations]
    assert len(winds) == 72
    assert saturated(copula_speeds(winds, 0.473, rng()), cut_in_ms=5) == pytest.approx((0.94, 2.4), abs=0.08)
