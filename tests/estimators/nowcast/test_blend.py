import numpy as np
import pytest

from rampwatch.estimators.nowcast import blend
from rampwatch.estimators.nowcast.blend import Blend

HORIZON = 3


def run(features, outcomes, prior):
    """Feed a series that changes by ``outcomes[t]`` from step t to t + HORIZON."""
    course = np.zeros(len(outcomes) + HORIZON)
    for t, outcome in enumerate(outcomes):
        course[t + HORIZON] = course[t] + outcome
    model, issued = Blend(np.array([HORIZON]), np.array(prior), 1.0, late=2), np.empty((len(features), 3, 1))
    arrays = model.arrays()
    for t, row in enumerate(features):
        blend.issue(arrays, t, 1, t + 1, row[None], 1.0, 0.0, -100.0, 100.0, issued[t])
        blend.settle(arrays, course, t, t)
        blend.refit(arrays)
    return model, issued[:, :, 0]


def test_weights_equal_a_batch_ridge_regression():
    rng = np.random.default_rng(0)
    features, prior = rng.normal(size=(500, 3)) * [1, 0.01, 3], np.array([0.5, 0, 0])
    outcomes = features @ [1, -20, 0] + rng.normal(size=500)
    model, _ = run(features, outcomes, prior)
    root = np.sqrt((1 - 1 / blend.MEMORY_S) ** np.arange(500 - HORIZON)[::-1])
    penalty = np.sqrt(blend.PRIOR_HORIZONS * HORIZON * (features**2).mean(axis=0))
    design = np.vstack([root[:, None] * features[:-HORIZON], np.diag(penalty)])
    target = np.concatenate([root * outcomes[:-HORIZON], penalty * prior])
    np.testing.assert_allclose(model.weights[0], np.linalg.lstsq(design, target)[0], rtol=1e-6)


@pytest.mark.parametrize("noise", ["standard_normal", "laplace", "exponential"])
def test_the_score_is_that_of_what_was_issued_and_nine_in_ten_are_covered(noise):
    rng = np.random.default_rng(1)
    features = rng.normal(size=(1500, 1))
    outcomes = 2 * features[:, 0] + getattr(rng, noise)(size=1500)
    model, issued = run(features, outcomes, [0.0])
    (change, low, high), outcomes, score = issued[:-HORIZON].T, outcomes[:-HORIZON], model.score()
    assert score.skill[0] == pytest.approx(1 - np.linalg.norm(outcomes - change) / np.linalg.norm(outcomes))
    assert score.coverage[0] == pytest.approx(np.mean((low <= outcomes) & (outcomes <= high)))
    assert score.coverage[0] == pytest.approx(0.9, abs=0.02)
    assert not score.fallback[0]


def test_it_falls_back_to_persistence_and_returns_when_the_model_is_better():
    rng = np.random.default_rng(2)
    features = rng.normal(size=(3000, 1))
    outcomes = rng.normal(size=3000) + features[:, 0] * (np.arange(3000) >= 1000)
    model, issued = run(features[:1000], outcomes[:1000], [1.0])
    assert np.mean(issued[100:, 0] == 0) > 0.98
    assert model.score().fallback[0]
    assert run(features, outcomes, [1.0])[1][2000:, 0].all()


def test_losses_in_a_calm_do_not_hide_the_first_cloud():
    features, outcomes = np.random.default_rng(3).normal(0, 0.001, (2, 1000))
    features[-5:] = 0.3
    change = run(features[:, None], outcomes, [1.0])[1][:, 0]
    assert not change[-100:-5].any()
    assert change[-4] > 0.25


def test_nothing_is_scored_before_a_forecast_has_come_due():
    score = run(np.ones((HORIZON, 1)), np.ones(HORIZON), [1.0])[0].score()
    assert np.isnan([score.skill, score.coverage]).all()
