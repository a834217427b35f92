import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from rampwatch.estimators.fluctuation.day_class import box_cox_power, fit_day_classes


def three_kinds(days=30):
    random = np.random.default_rng(0)
    kind = random.permutation(days) % 3
    return np.column_stack(
        [random.uniform(0.4, 0.7, days), *(30.0**kind * random.lognormal(0, 0.2, (4, days)))]
    ), kind


def test_box_cox_power_equals_scipys():
    values = np.random.default_rng(0).gamma([0.5, 2, 20], size=(200, 3))
    assert box_cox_power(values) == pytest.approx([stats.boxcox(column)[1] for column in values.T], abs=1e-3)


def test_classes_are_ordered_by_variance_and_medoids_are_the_best():
    features, kind = three_kinds()
    model = fit_day_classes(features, range(1, 5))
    assert model.labels.tolist() == kind.tolist() == [model.classify(day) for day in features]
    distances = cdist(*[model.transform(features)] * 2)
    best = np.minimum(np.minimum(distances[:, None, None], distances[:, None]), distances).sum(axis=3).min()
    assert distances[model.typical].min(axis=0).sum() == pytest.approx(best)


def test_a_day_is_classed_by_the_features_it_has():
    model = fit_day_classes(three_kinds()[0], range(1, 5))
    assert [model.classify([np.nan, v, v, np.nan, np.nan]) for v in (0, 30, 1e4)] == [0, 1, 2]


@pytest.mark.filterwarnings("error")
def test_zeros_and_constant_features_do_no_harm():
    features, kind = three_kinds()
    features[:, 0], features[kind == 0, 1] = 0.0, 0.0
    assert fit_day_classes(features, range(1, 5)).labels.tolist() == kind.tolist()


@pytest.mark.parametrize(
    ("features", "reason"),
    [(three_kinds(8)[0], "need 9 days"), (np.ones((20, 5)), "alike"), (np.full((20, 5), np.nan), "lacks")],
)
def test_unfit_days_are_refused(features, reason):
    with pytest.raises(ValueError, match=reason):
        fit_day_classes(features, [1])


@pytest.mark.parametrize(("extra", "silhouette"), [([], 0.42), (["meanWind", "maxWind"], 0.33)])
def test_amareleja_silhouettes(data_dir, extra, silhouette):
    days = pd.read_csv(data_dir / "amareleja-days.csv")[
        ["ktd", *(f"wavVar{j}" for j in range(1, 11)), *extra]
    ]
    assert fit_day_classes(days, range(1, 11)).silhouette == pytest.approx(silhouette, abs=0.01)
