import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.connectors.line_protocol import lines
from rampwatch.core.results import Measurement

ROWS = Measurement("m", ("sensor", "lag_s"), {"x": "float", "n": "int", "ok": "bool", "note": "text"})


def line(time_s=1, site="a", sensor="s", **fields):
    [found] = lines(ROWS.table(time_s, sensor=sensor, lag_s=2.0, **fields), site)
    return found


def test_tags_are_sorted_and_fields_keep_their_type():
    assert line(1.25, x=0, n=3, ok=False, note="hi") == (
        'm,lag_s=2,sensor=s,site=a x=0.0,n=3i,ok=false,note="hi" 1250'
    )


@pytest.mark.parametrize("undefined", [np.nan, np.inf, -np.inf])
def test_what_is_undefined_is_left_out(undefined):
    assert line(sensor="", x=undefined, n=undefined, ok=True) == "m,lag_s=2,site=a ok=true 1000"


def test_no_rows_make_no_lines():
    assert lines(ROWS.table([], sensor=[], lag_s=[], x=[]), "a") == []


def test_escapes():
    assert line(site="a b", sensor='c,d="e"', note='f"g\\, =') == (
        r'm,lag_s=2,sensor=c\,d\="e",site=a\ b note="f\"g\\, =" 1000'
    )


@pytest.mark.parametrize(("tag", "written"), [("a\nb", r"a\ b"), ("a\\", r"a\\ ")])
def test_what_no_tag_can_hold_becomes_a_space(tag, written):
    assert line(sensor=tag, x=1) == f"m,lag_s=2,sensor={written},site=a x=1.0 1000"


def test_long_text_is_cut_below_the_servers_limit():
    assert 10_000 < len(line(note="😀" * 100_000).encode()) < 64_000


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(-(10**12), 4 * 10**12))
def test_floats_and_milliseconds_are_exact(x, time_ms):
    _, field, stamp = line(time_ms / 1000, x=x).split(" ")
    assert (float(field.removeprefix("x=")), int(stamp)) == (x, time_ms)
