import gzip

import numpy as np
import pytest

from rampwatch.config import sensor_list
from rampwatch.config.files import FileOptions
from rampwatch.config.sensor_list import load_sensors
from rampwatch.core.errors import ConfigError
from tests.support.files import as_text, as_workbook, save, warnings_of

HEADER = ["id", "kind", "lat", "lon", "rated_w", "tilt", "azimuth", "group"]
ROWS = [
    ["Süd", "inverter", 21.5, -158.25, 100_500, 20, 180, "roof"],
    ["p1", "pyranometer", 21.313, -158.084, "", "", "", ""],
    ["t1", "turbine", "", "", 2_050_000, "", "", "hill"],
]
CLEAN = as_text([HEADER, *ROWS])


def load(tmp_path, content, **options):
    return load_sensors(save(tmp_path, content, "list.csv"), FileOptions(**options))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r").replace(",", " , ").replace("ü", "u\u0308"),
        CLEAN.replace(",", ";").replace(".", ",").replace("100500", "100.500"),
        CLEAN.replace(",", "\t").replace("100500", "100,500").replace("2050000", "2 050 000"),
        CLEAN.replace("100500", "100.5 kW")
        .replace("inverter", "INVERTER")
        .replace("turbine", "Wind turbine"),
        CLEAN.replace("21.5", "21°30'N").replace("-158.25", "158.25° W").replace(",180,", ",South,"),
        CLEAN.replace("-158.25", "201.75").replace(",,,,", ",n/a,-,,"),
        "Sensors, 2024\n\n# note\n" + CLEAN + ",,,,,,,\n#x,\nTotal,,,,2150500\n",
        [HEADER, ["", "", "deg", "deg", "W", "-", "°", ""], *ROWS],
        [[*row[::-1], "remark"] for row in [HEADER, *ROWS]],
        [
            [
                "Sensor ID",
                "Type",
                "Latitude (°)",
                "LNG",
                "Capacity [kWp]",
                "tilt_deg",
                "Azimuth",
                "Group",
                "Name",
            ],
            *([*row[:4], row[4] and row[4] / 1000, *row[5:], "x"] for row in ROWS),
        ],
        as_workbook(notes=[["Read me"]], sensors=[["Title"], HEADER, *ROWS]),
    ],
)
def test_equals_the_clean_list(tmp_path, content):
    sensors = load(tmp_path, content)
    assert (sensors.ids, sensors.groups) == (("Süd", "p1", "t1"), ("roof", "", "hill"))
    assert sensors.kinds == ("inverter", "pyranometer", "turbine")
    np.testing.assert_array_equal(
        [
            sensors.layout.lat_deg,
            sensors.layout.lon_deg,
            sensors.rated_w,
            sensors.tilt_deg,
            sensors.azimuth_deg,
        ],
        [
            [21.5, 21.313, np.nan],
            [-158.25, -158.084, np.nan],
            [100_500, np.nan, 2_050_000],
            [20, 0, 0],
            [180, np.nan, np.nan],
        ],
    )


def test_ids_stay_text(tmp_path):
    ids = ("007", "7", "1e3", "NA", "nan", "<script>", "#1", "a,b", '5" dome', "Total", "id", "=1+1", "1.10")
    assert load(tmp_path, [["id", "kind"], *([name, "pyranometer"] for name in ids)]).ids == ids


def test_positions_in_metres_or_none(tmp_path):
    layout = load(tmp_path, "id,kind,x,y_km\na,pyranometer,1.125,2\nb,pyranometer,,\n").layout
    np.testing.assert_array_equal([layout.east_m, layout.north_m], [[1.125, np.nan], [2000, np.nan]])
    assert layout.lat_deg is None
    assert np.isnan(load(tmp_path, "id,kind,lat,lon\na,pyranometer,,\n").layout.east_m).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p1", "Süd", "line 3, column id: 'Süd' is in line 2 too; rename"),
        ("p1", "fleet", "line 3, column id: 'fleet' stands for all"),
        ("p1", "", "line 3, column id: it is empty"),
        ("p1", "p\x1b1", "line 3, column id: .* control character; remove"),
        ("p1", '"p\n1"', "line 3, column id: .* line break"),
        ("p1", "p1\\", "line 3, column id: .* backslash"),
        ("p1", "p" * 300, "line 3, column id: .* shorten"),
        ("hill", "hill\\", "line 4, column group: .* backslash"),
        ("inverter", "invertor", r"line 2, column kind: 'invertor' .* did you mean inverter\?"),
        ("2050000", "", "line 4, column rated_w: this turbine has no rating; give"),
        ("2050000", "0", "line 4, column rated_w: '0' is out of range; give"),
        ("2050000", "big", "line 4, column rated_w: 'big' is not a number; give"),
        ("2050000", "1e999", "line 4, column rated_w: '1e999' is not a number"),
        ("21.5,-158.25", "-158.25,21.5", "line 2, column lat: .* swapped"),
        ("21.5", "", "line 2, column lat: it is empty but lon is not"),
        ("21.5", "21,5", "line 2, column 9: .* quotes"),
        (",180,", ",-90,", "line 2, column azimuth: .* clockwise from north"),
        (",20,", ",120,", "line 2, column tilt: .* 0 .flat. to 90"),
        ("kind", "sort", "line 1: there is no column kind"),
        ("lon", "foo", "line 1: there is no column lon"),
        ("tilt", "lat", "line 1: columns 3 and 6 both give lat"),
        ("rated_w", "rated (hp)", r"line 1, column rated \(hp\): the unit 'hp'"),
    ],
)
def test_mistakes_name_file_line_column_and_remedy(tmp_path, old, new, message):
    with pytest.raises(ConfigError, match=rf"list\.csv, {message}"):
        load(tmp_path, CLEAN.replace(old, new, 1))


def test_mixed_coordinates(tmp_path):
    text = "id,kind,lat,lon,east_m,north_m\na,pyranometer,1,2,{}\nb,pyranometer,,,3,4\n"
    with pytest.raises(ConfigError, match=r"line 3, column east_m: .* line 2 in degrees"):
        load(tmp_path, text.format(","))
    assert load(tmp_path, text.format("5,6")).layout.east_m.tolist() == [5, 3]


def test_all_mistakes_come_at_once_up_to_ten(tmp_path):
    with pytest.raises(ConfigError, match=r"(?s)line 2,.*line 11,.*and 5 more"):
        load(tmp_path, [["id", "kind"], *([i, "inverter"] for i in range(15))])


@pytest.mark.parametrize(("content", "message"), [("", "it is empty"), ([HEADER], "no sensor below line 1")])
def test_no_sensors(tmp_path, content, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, content)


def test_too_many_sensors(tmp_path, monkeypatch):
    monkeypatch.setattr(sensor_list, "MAX_SENSORS", 2)
    with pytest.raises(ConfigError, match=r"line 4, column id: .* at most 2 sensors; split"):
        load(tmp_path, CLEAN)


def test_the_options_of_data_files_only_settle_doubts(tmp_path):
    text = "id;kind;lat;lon;rated_w\nСевер;inverter;50.12345;8.5;100.000\n"
    with pytest.raises(ConfigError, match=r"line 2, column rated_w: .* \[files\] decimal"):
        load(tmp_path, text)
    with pytest.raises(ConfigError, match=r"line 2: .* \[files\] encoding"):
        load(tmp_path, text.encode("cp1251"))
    for data in (text.encode(), text.encode("cp1251")):
        sensors = load(tmp_path, data, decimal=",", encoding="cp1251", separator="tab", header_line=5)
        assert (sensors.ids, sensors.rated_w[0], sensors.layout.lat_deg[0]) == (("Север",), 100_000, 50.12345)


def test_a_misspelt_column_is_pointed_out(tmp_path, caplog):
    load(tmp_path, CLEAN.replace("azimuth", "azimut"))
    assert "'azimut' is not read; did you mean azimuth?" in warnings_of(caplog)
