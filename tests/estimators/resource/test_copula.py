import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.estimators.resource.copula import mixing_matrix


@given(st.lists(st.integers(0, 5), min_size=1, max_size=8))
def test_gives_the_correlation_even_where_sites_coincide(places):
    correlation = np.exp(-np.abs(np.subtract.outer(places, places)) / 2)
    mixing = mixing_matrix(correlation)
    assert mixing.T @ mixing == pytest.approx(correlation, abs=1e-9)


def test_an_impossible_matrix_becomes_the_nearest_possible():
    mixing = mixing_matrix(np.where(np.eye(3), 1, -0.9))
    assert mixing.T @ mixing == pytest.approx(np.where(np.eye(3), 1, -0.5))
