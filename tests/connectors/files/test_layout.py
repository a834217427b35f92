"""Whose readings a column or a row holds."""

import pytest

from rampwatch.core.errors import DataError
from tests.support.files import EXPECTED, IDS, START_S, TIMES, long, read, samples_of, save, warnings_of, wide


def influx(fields=("power",), tag="inv"):
    """A table for each sensor and field; the last sensor's has one more tag."""
    text = ""
    for field in fields:
        for j, name in enumerate(IDS):
            more = (",true", ",string", ",", ",roof", ",east") if j == 2 else [""] * 5
            text += (
                f"#group,false,false,true,true,false,false,true,true{more[0]},true\r\n"
                f"#datatype,string,long{',dateTime:RFC3339' * 3},double,string,string{more[1]},string\r\n"
                f"#default,_result,,,,,,,{more[2]},\r\n"
                f",result,table,_start,_stop,_time,_value,_field,_measurement{more[3]},{tag}\r\n"
            )
            for _, time_s, value in (sample for sample in EXPECTED if sample[0] == j):
                span = f"2024-03-24T00:00:00Z,2024-03-26T00:00:00Z,{TIMES[time_s - START_S].isoformat()}Z"
                text += f",,{j},{span},{value if field == 'power' else 230},{field},pv{more[4]},{name}\r\n"
            text += "\r\n"
    return text


def test_influxdb_annotated_csv(tmp_path, caplog):
    assert read(tmp_path, influx()) == EXPECTED
    assert not warnings_of(caplog)
    both = influx(("power", "volts"))
    with pytest.raises(DataError, match=r"'power', 'volts'.*--where '_field=power'"):
        read(tmp_path, both)
    assert read(tmp_path, both, where={"_field": "power"}) == EXPECTED
    with pytest.raises(DataError, match="no row has 'amps' in '_field'"):
        read(tmp_path, both, where={"_field": "amps"})
    with pytest.raises(DataError, match="no column 'phase'"):
        read(tmp_path, both, where={"phase": "1"})


def test_series_that_an_unknown_column_tells_apart(tmp_path):
    header, *rows = long()
    rows = [[*header, "Größe"], *([*row, "P"] for row in rows), *([*row[:2], 230, "U"] for row in rows)]
    with pytest.raises(DataError, match="--where 'Größe=P'"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, where={"größe": "p"}) == EXPECTED


def test_the_column_of_readings_in_a_long_file(tmp_path, caplog):
    def table(*names):
        return [["time", "inverter", *names], *([*row, 230] for row in long()[1:])]

    with pytest.raises(DataError, match=r"--value-column.*'x', 'y'"):
        read(tmp_path, table("x", "y"))
    assert read(tmp_path, table("x", "y"), value_column="x") == EXPECTED
    assert read(tmp_path, table("AC_POWER", "volts")) == EXPECTED
    assert "from 'AC_POWER', not 'volts'" in warnings_of(caplog)


def test_a_column_of_units(tmp_path):
    rows = [["time", "sensor", "value", "unit"], [START_S, "a1", 1.1, "kW"], [START_S, "b2", 1.1, "W"]]
    assert [value for _, _, value in read(tmp_path, rows)] == [1100, 1.1]


def test_ids_that_look_like_numbers_or_differ_in_case_only(tmp_path):
    for ids in (("007", "1e3", "NA"), ("a", "A", "<script>"), ("1", "2", "3"), ("t", "year", "value")):
        assert read(tmp_path, wide(header=["time", *ids]), ids) == EXPECTED
        rows = [long()[0], *([time, ids[IDS.index(name)], value] for time, name, value in long()[1:])]
        assert read(tmp_path, rows, ids) == EXPECTED
    assert read(tmp_path, wide(header=["time", "7", "8.0", "9"]), ("007", "008", "009")) == EXPECTED


def test_a_reading_that_equals_an_id_makes_no_header(tmp_path):
    rows = [["when", "sensor", "value"], [START_S, 2, 9], [START_S, 1, 2]]
    assert read(tmp_path, rows, ("1", "2")) == [(0, START_S, 2), (1, START_S, 9)]


def test_a_reading_that_equals_a_columns_name_makes_no_header(tmp_path):
    rows = [["2", "1", "when"], [10, 2, START_S]]
    assert read(tmp_path, rows, ("1", "2")) == [(0, START_S, 2), (1, START_S, 10)]


def test_a_reading_of_the_size_of_an_excel_date_is_no_time(tmp_path):
    assert read(tmp_path, [["value", "when", "sensor"], [33557.045, START_S, "a1"]]) == [
        (0, START_S, 33557.045)
    ]
    with pytest.raises(DataError, match="--time-column"):
        read(tmp_path, [["x", "a1"], [33557.04, 1], [33557.05, 2], [33557.01, 3]])


def test_names_that_match_no_sensor(tmp_path, caplog):
    rows = wide(header=["time", "x", "y", "z"])
    with pytest.raises(DataError, match=r"'x', 'y', 'z'.*--map NAME=SENSOR \(\[files\] columns\)"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, columns={"X": "a1", "y": "b2", "4": "Süd"}) == EXPECTED
    assert read(tmp_path, rows, columns={"x": "a1"}) == [sample for sample in EXPECTED if sample[0] == 0]
    assert "2 column(s) match no sensor and were left out: 'y', 'z'" in warnings_of(caplog)
    assert "2 sensor(s) of the list have no reading" in warnings_of(caplog)
    with pytest.raises(DataError, match="'x' is not in the sensor list"):
        read(tmp_path, rows, columns={"a1": "x"})
    with pytest.raises(DataError, match=r"'a1', 'b2', 'Süd'.*--map"):
        read(tmp_path, long(), ["only"])


def test_two_columns_for_one_sensor(tmp_path):
    rows = [["time", "a1", "a1"], [START_S, 1, 2]]
    with pytest.raises(DataError, match="columns 2 and 3 both stand for 'a1'"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, columns={"3": "a1"}) == [(0, START_S, 2)]
    assert read(tmp_path, [["time", "a1 (std)", "a1"], [START_S, 1, 2]]) == [(0, START_S, 2)]


def test_a_file_for_each_sensor_is_known_by_its_name(tmp_path):
    paths = [
        save(tmp_path, [["time", "value"], *([row[0], row[j + 1]] for row in wide()[1:])], f"{name}.csv")
        for j, name in enumerate(IDS)
    ]
    assert samples_of(paths) == EXPECTED


def test_the_only_column_is_the_only_sensor(tmp_path, caplog):
    assert read(tmp_path, [["time", "Power"], [START_S, 5]], ["t1"]) == [(0, START_S, 5)]
    assert "'Power' is taken as the site's only sensor" in warnings_of(caplog)
    with pytest.raises(DataError, match=r"'t2'.*--map"):
        read(tmp_path, [["time", "sensor", "value"], [START_S, "t2", 5]], ["t1"])
