"""One text means the same in a message as in a file, on the quick paths of both too."""

import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.connectors.payloads.decoded import Refusal
from rampwatch.connectors.payloads.numbers import to_number
from rampwatch.connectors.payloads.times import TimeReader
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import lone_number
from rampwatch.core.times import lone_time
from tests.support.files import START_S, read

ZONE = "Europe/Berlin"
SWAP = str.maketrans(".,", ",.")
FORMS = (
    *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z"),
    *("%Y%m%d%H%M%S", "%Y%m%d%H%M%S000", "%Y%m%dT%H%M%S%z", "%d.%m.%Y %H:%M:%S", "%Y/%m/%d %I:%M:%S %p"),
    *("%d-%b-%Y %H:%M:%S", "%a, %d %b %Y %H:%M:%S %z"),
)


def in_file(folder, time, value):
    return read(folder, [["time", "a1"], [time, value]], ["a1"], ZONE)[0][1:]


@given(st.datetimes(datetime(2001, 1, 1), datetime(2029, 1, 1)))
def test_times(tmp_path_factory, moment):
    local = moment.replace(hour=4 + moment.hour % 20, microsecond=0, tzinfo=ZoneInfo(ZONE))
    time_s, live = int(local.timestamp()), TimeReader(ZONE, None)
    texts = [*map(local.strftime, FORMS), *(str(time_s * 10**n) for n in (0, 3, 6, 9)), f"{time_s},0"]
    texts.append(local.astimezone(UTC).strftime("%FT%TZ"))
    assert live.read_all(texts).tolist() == [time_s] * len(texts)
    for text in texts[moment.second % 4 :: 4]:
        assert in_file(tmp_path_factory.getbasetemp(), text, 1)[0] == time_s


@given(
    st.floats(-1e9, 1e9), st.sampled_from(["{!r}", "{:,.2f}", "{:.1f}", "{:.4e}", "{:+.0f}"]), st.booleans()
)
def test_numbers(tmp_path_factory, number, form, comma):
    text = form.format(number)
    value, text = float(text.replace(",", "")), text.translate(SWAP) if comma else text
    try:
        live = to_number(text)
    except Refusal:
        with pytest.raises(DataError, match="decimal mark or a thousands mark"):
            in_file(tmp_path_factory.getbasetemp(), START_S, text)
    else:
        assert live == in_file(tmp_path_factory.getbasetemp(), START_S, text)[1] == value


@given(st.text("0123456789.,-+e '", min_size=1, max_size=6))
def test_the_quick_way_reads_no_number_differently(text):
    try:
        number = lone_number(text)
    except ValueError:
        number = math.inf
    if abs(number) < 1e100:
        assert to_number(text) == number
    elif "e" not in text:
        with pytest.raises(Refusal):
            to_number(text)


def test_a_decimal_comma_is_read_live_and_a_doubtful_one_named():
    assert to_number("811,4") == 811.4
    with pytest.raises(Refusal) as refused:
        to_number("1,234")
    assert "decimal comma or a thousands mark" in refused.value.detail


@pytest.mark.parametrize("stamp", ["20260609100000", 20260609100000, 202606091000, "2026-06-09 10:00:00 DST"])
def test_digits_of_a_date_and_summer_time(stamp):
    assert TimeReader(ZONE, None).read(stamp)[0] == datetime(2026, 6, 9, 8, tzinfo=UTC).timestamp()


def test_day_and_month_are_told_apart_by_the_present():
    june, zone = datetime(2026, 6, 9, 10, tzinfo=UTC), ZoneInfo("UTC")
    for text in ("09/06/2026 10:00", "06/09/2026 10:00"):
        assert lone_time(text, zone, near_s=june.timestamp())[0] == june.timestamp()
        with pytest.raises(ValueError, match="day or its month first"):
            lone_time(text, zone, near_s=(june + timedelta(days=9)).timestamp())
