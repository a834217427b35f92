"""A kernel gives the same results interpreted as compiled."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numba import njit
from numba.extending import intrinsic

from rampwatch.core.kernels.interpreter import interpreted
from tests.support.bench import LoopBench, bench_site, sets
from tests.support.kernels import interpret_all
from tests.support.sites import START_S

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RECORD = np.dtype([("count", "i8"), ("flags", "i1"), ("level", "f8"), ("gaps", "f4", (2,))])


class Pair(NamedTuple):
    records: np.ndarray
    one: np.void


@njit
def quotient(x):
    return x[0] / x[1]


@njit(error_model="numpy")
def lenient_quotient(x):
    share = x[0]
    share /= x[1]
    return share, x[0] / x[1], x[0] % x[1]


@njit
def functions(x):
    a, b = x
    return math.sqrt(a), math.log(a), math.exp(a), np.exp(b), a**3, a**b, math.hypot(a, b), max(a, b), a * a


@njit
def narrow_numbers(marks, small, singles):
    total = 0.1
    for single in singles:
        total += single
    singles[0] += 0.1
    return marks[0] + marks[1], marks[0] - marks[1], ~marks[0], small[0] + small[1], total, singles[1] * 0.1


@njit
def _bump(record, by):
    record["count"] = by
    record["flags"] |= 4
    record["gaps"][1] += by
    record["level"] += record["count"] + record["gaps"][1]


@njit
def change_records(pair, one):
    for record in pair.records[::2]:
        _bump(record, 2.7)
    _bump(pair.records[-1], -1.5)
    _bump(pair.one, 3.0)
    _bump(one, 4.0)
    pair.records[1] = pair.records[0]
    return pair.records["level"], pair.records


@pytest.mark.parametrize("x", [(1.0, 0.0), (0.0, 0.0)])
def test_division_by_zero_raises_unless_the_kernel_asks_for_numpys_rules(x):
    for function in (quotient, interpreted(quotient)):
        with pytest.raises(ZeroDivisionError):
            function(np.array(x))
    np.testing.assert_equal(interpreted(lenient_quotient)(np.array(x)), lenient_quotient(np.array(x)))


def test_functions_agree_to_the_last_bit_also_outside_their_domain():
    odd = [(a, b) for a in (-1.5, 0.0, 1e200, math.inf, math.nan) for b in (-0.5, 800.0, math.nan)]
    for x in np.array([*odd, *np.random.default_rng(0).uniform(0, 9, (300, 2))]):
        assert repr(interpreted(functions)(x)) == repr(functions(x))


def test_truth_values_count_and_narrow_numbers_widen():
    def run(function):
        singles = np.float32([0.3, 0.7])
        return repr((function(np.array([True, True]), np.int8([100, 100]), singles), singles.tolist()))

    assert run(interpreted(narrow_numbers)) == run(narrow_numbers)


def test_records_are_changed_in_place():
    def run(function):
        records, others = np.zeros(4, RECORD), np.zeros(2, RECORD)
        levels, same = function(Pair(records, others[0]), others[1])
        return records.tobytes(), others.tobytes(), levels.tolist(), type(same)

    assert run(interpreted(change_records)) == run(change_records)
    assert run(change_records)[2] == pytest.approx([4.7, 4.7, 4.7, -2.5])


@intrinsic
def _machine_code(context):
    raise NotImplementedError


@njit
def needs_machine_code():
    return _machine_code()


def test_a_kernel_with_no_python_form_is_known_before_it_runs():
    assert interpreted(needs_machine_code) is None


FEEDBACK = {"mode": "delayed_feedback", "self_tune": True, "unit_topic": "unit/{sensor}"}
CURTAILING = {"curtail": True, "curtail_topic": "curtail", "command": "grid_target"}


@pytest.mark.parametrize(
    ("site", "poll_s"),
    [({}, 5.2), ({"meter": False, "control": FEEDBACK}, 1), ({"control": CURTAILING}, 2)],
    ids=["ramp limit", "delayed feedback", "grid target"],
)
def test_the_service_sends_the_same_commands_and_writes_the_same_rows(site, poll_s, monkeypatch):
    wave = np.cumsum(np.random.default_rng(1).normal(0, 0.12, 180))
    plant = 0.55 + 0.4 * np.sin(wave[np.arange(160)[:, None] + [0, 5, 10, 15]])

    def run():
        bench = LoopBench(bench_site(**site), plant, poll_s, response_s=1.2, lag_s=0.7)
        wire = bench.run(
            t40=sets(loses=lambda topic: topic in ("meter", "plant/s1")),
            t80=sets(loses=lambda topic: False),
            t100=sets(devices_wrong_by_s=3600.0),
        ).wire
        return [wire, *map(bench.rows, ("control", "fleet", "nowcast", "smoothing", "alert"))]

    compiled = run()
    called = interpret_all(monkeypatch)
    for ours, theirs in zip(run(), compiled, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-9)
        # The first fit of the cloud motion, which has fastmath, comes later.
        early = ours.time < START_S + 110
        pd.testing.assert_frame_equal(ours[early], theirs[early], check_exact=True)
    assert {"consume", "decide"} <= called
    assert compiled[1].setpoint_w.nunique() > 50
