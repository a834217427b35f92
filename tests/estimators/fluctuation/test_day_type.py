import numpy as np
import pandas as pd
import pytest

from rampwatch.estimators.fluctuation.day_type import DayType

CLEAR = np.repeat(np.maximum(0, 900 * np.sin(np.linspace(-0.5, 3.6, 500)))[:, None], 2, axis=1)


def test_equals_the_definition_with_gaps():
    random = np.random.default_rng(0)
    measured = CLEAR * random.uniform(0.2, 1.2, CLEAR.shape)
    measured[random.random(CLEAR.shape) < 0.1] = np.nan
    day = DayType([1, 1])
    day.update(measured, CLEAR)
    g = pd.DataFrame(measured).where(CLEAR > 0)
    clear = pd.DataFrame(CLEAR).where(g.notna())
    sides = [table.assign(fleet=table.mean(axis=1)).sum() for table in (g, clear)]
    assert day.cd == pytest.approx((sides[0] / sides[1]).to_numpy())
    sides = [(table.diff().assign(fleet=table.diff().mean(axis=1)) ** 2).sum() for table in (g, clear)]
    assert day.vd == pytest.approx(np.sqrt(sides[0] / sides[1]).to_numpy())


def test_a_clear_day_is_one_and_dawn_is_undefined():
    day = DayType([1, 2])
    day.update(CLEAR[:65], CLEAR[:65])
    assert CLEAR[:65].max() > 0 and np.isnan([day.cd, day.vd]).all()
    day.update(CLEAR[65:], CLEAR[65:])
    assert [*day.cd, *day.vd] == pytest.approx([1] * 6)
