import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.connectors.files import formats
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import parse_number
from tests.support.files import EXPECTED, START_S, as_text, read, warnings_of, wide

SWAP = str.maketrans(".,", ",.")


def column(tmp_path, cells, separator=";", name="a1", **options):
    rows = [["time", name], *([START_S + i, cell] for i, cell in enumerate(cells))]
    return [value for _, _, value in read(tmp_path, as_text(rows, separator), ["a1"], **options)]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "number",
    [
        lambda v: repr(v).translate(SWAP),
        lambda v: f"{v:,}",
        lambda v: f"{v:,}".translate(SWAP),
        lambda v: f"{v:,}".replace(",", "\u202f").translate(SWAP),
        lambda v: f"{v:,}".replace(",", "’"),
        lambda v: f"{v:+.17E}",
        lambda v: f"{v:.17e}".translate(SWAP),
        lambda v: repr(v).replace("-", "−"),
        lambda v: f"({-v})" if v < 0 else f"{v} W",
        lambda v: f"{-v}-" if v < 0 else repr(v).replace("1", "１"),
    ],
)
def test_spellings(tmp_path, number, separator):
    assert read(tmp_path, as_text(wide(number=number), separator)) == EXPECTED


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,"))
def test_floats_are_exact(tmp_path_factory, values, mark):
    cells = [repr(value).replace(".", mark) for value in values]
    assert column(tmp_path_factory.getbasetemp(), cells, decimal=mark) == values
    assert [parse_number(cell, mark) for cell in cells] == values


@pytest.mark.parametrize(
    "text", ["1.2.3", "12,34,5", "1_000", "0x10", "about 5", "5 kWh", "5²", "--5", "-5-", ".", "e5"]
)
def test_what_is_no_number(text):
    assert parse_number(text, ".") is None


@pytest.mark.parametrize(
    ("cell", "separator"), [("1.234", ";"), ("1,234", ";"), ("1,234", ","), ("1.234", "\t")]
)
def test_a_mark_before_three_digits_is_not_guessed(tmp_path, cell, separator):
    with pytest.raises(DataError, match=r"1.234.*--decimal \(\[files\] decimal\)"):
        column(tmp_path, ["950", cell], separator)
    assert column(tmp_path, ["950", cell], separator, decimal=cell[1]) == [950, 1.234]
    assert column(tmp_path, ["950", cell], separator, decimal=cell[1].translate(SWAP)) == [950, 1234]


def test_between_commas_a_point_is_decimal(tmp_path, caplog):
    caplog.set_level("INFO")
    assert column(tmp_path, ["950", "1.234"], ",") == [950, 1.234]
    assert "'1.234' and its like are read with a decimal point" in caplog.text


@pytest.mark.parametrize(("last", "first"), [("0,5", 1234), ("0.5", 1.234), ("1.000.000", 1234)])
def test_a_late_cell_settles_the_mark_of_earlier_ones(tmp_path, monkeypatch, last, first):
    monkeypatch.setattr(formats, "BLOCK_CHARS", 50)
    values = column(tmp_path, ["1.234", *["7"] * 50, last])
    assert (values[0], len(values)) == (first, 52)


def test_mixed_marks(tmp_path, caplog):
    with pytest.raises(DataError, match=r"'1\.5'.*'2,5'.*--decimal"):
        column(tmp_path, ["1.5", "2,5"])
    assert column(tmp_path, ["1.5", "2,5"], decimal=",") == [2.5]
    assert "'1.5' in line 2" in warnings_of(caplog)


def test_no_number_at_all(tmp_path):
    with pytest.raises(DataError, match="none of its readings is a number"):
        column(tmp_path, ["on", "off"])


def test_scaling_gives_the_float_of_the_written_product(tmp_path):
    watts = [i / 10 for i in range(1, 20_000, 7)]
    cells = [f"{value / 1000:.4f}" for value in watts]
    assert column(tmp_path, cells, scale=1000) == column(tmp_path, cells, name="a1 [kW]") == watts
    assert column(tmp_path, ["1.1 kW", "850 W"]) == [1100, 850]
    assert column(tmp_path, ["1.5"], name="a1 [kW]", scale=1) == [1.5]


def test_codes_for_no_value_stay_recognisable_when_scaled(tmp_path):
    assert column(tmp_path, ["-9999", "65535", "2"], scale=0.1) == [-9999, 65535, 0.2]
