"""What a file says about its readings: their unit, time zone, quality and sensor."""

import io

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files import read_samples
from rampwatch.core.errors import DataError
from tests.support.files import as_workbook, save, warnings_of

A, B = "2026-06-19 12:00", "2026-06-19 12:05"
A_S = 1_781_863_200
IDS = ("inv1", "inv10", "mast")
RIGHT = [("inv1", 0, 2150), ("inv1", 300, 950)]


def read(folder, content, name="data.csv", ids=IDS, zone="Europe/Berlin", **options):
    """(id, seconds after A in Berlin, reading)"""
    path, pyranometers = save(folder, content, name), np.array(ids) == "mast"
    parts = read_samples([path], ids, FileOptions(**options), zone, pyranometers=pyranometers)
    return [(ids[i], time_s - A_S, value) for part in parts for i, time_s, value in zip(*part, strict=True)]


def table(head, before="", after="", values=("2.15", "0.95"), times=(A, B)):
    return head + "".join(f"\n{t},{before}{v}{after}" for t, v in zip(times, values, strict=True)) + "\n"


WATTS = ("2150", "950")


@pytest.mark.parametrize(
    "text",
    [
        table("time,inv1/kW"),
        table("time,inv1 in kW"),
        table("time,inv1\n,Avg\n,Analog\n,[kW]"),
        table("time,inv1\n,Power (kW)"),
        table("time,inv1\nserial,1000000001\n,kW"),
        table(",kW\ntime,inv1"),
        table("All values in kW\ntime,inv1"),
        table("# unit: MW\ntime,inv1", values=("0.00215", "0.00095")),
        table("Active power [kW]\n\ntime,inv1"),
        table("time,inv1,x", after=",kW"),
        table("time,inv1,inv1 unit,temp,temp unit", after=",kW,20,°C"),
        table("time,x,y,inv1,z", before="20,°C,", after=",kW"),
        table("time,inv1 [kWh],inv1 [kW],inv1 [V]", before="7000,", after=",230"),
        table("time,tag,value,EU", before="inv1,", after=",kW"),
        table("time,tag,value", before="inv1 [kW],"),
        table("time,tag,_field,value", before="inv1,ac_power_kw,"),
        table("time,tag,U [V],Output [kW]", before="inv1,230,"),
        table("time,tag,value,unit", before="inv1,", after=",kW") + f"{A},inv1,230,V\n{B},inv1,7000,kWh\n",
        table("time,inv1 [kW]", values=("2.15 kW", "950 W")),
        f"time,inv1\n,kW\n{A},2.15\ntime,inv1\n{B},0.95\n",
        f"time,inv1\n,kW\n{A},2.15\ntime,inv1\n,W\n{B},950\n",
        table("Plant of 5 MW\nRated power [kW]\nOutput (kW): 4\ntime,inv1", values=WATTS),
        table("Capacity,4,kW\ntime,x,inv1", before="1,", values=WATTS),
        as_workbook(day=[["time", "inv1"], [None, "Avg"], [None, "kW"], [A, 2.15], [B, 0.95]]),
    ],
    ids=lambda text: ascii(text[:50]) if isinstance(text, str) else "workbook",
)
def test_a_unit_counts_wherever_it_stands(tmp_path, text):
    assert read(tmp_path, text) == RIGHT


def test_a_unit_in_the_files_name_or_in_parquets_metadata(tmp_path):
    assert read(tmp_path, table("time,inv1"), "power_kW_2026.csv") == RIGHT
    assert read(tmp_path, table("time,inv1", values=WATTS), "plant_5_MW.csv") == RIGHT
    schema = pa.schema([("time", pa.string()), pa.field("inv1", pa.float64(), metadata={"units": "kW"})])
    parquet.write_table(pa.table([[A, B], [2.15, 0.95]], schema=schema), data := io.BytesIO())
    assert read(tmp_path, data.getvalue()) == RIGHT


@pytest.mark.parametrize("name", ["MW 1", "GW-01", "Roof 10 kW", "East (A)", "Acme Energy 1", "WH"])
def test_an_id_that_looks_like_a_unit_is_none(tmp_path, name):
    assert read(tmp_path, table(f"time,{name}"), ids=(name, "b"))[0] == (name, 0, 2.15)


def test_a_titles_unit_is_not_the_pyranometers(tmp_path, caplog):
    caplog.set_level("INFO")
    assert read(tmp_path, f"Values in kW\ntime,inv1,mast\n{A},2.15,811\n") == [RIGHT[0], ("mast", 0, 811)]
    assert "W/m2 (none stated) for 'mast'" in caplog.text and "kW × 1,000 for 'inv1'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("time,inv1_kwh"), "in kWh, a unit of energy.*--scale 12000"),
        (table("time,inv1,x", after=",MWh"), "in MWh, a unit of energy"),
        (table("time,inv1\n,Counter"), "energy, by the name 'Counter'"),
        (table("time,tag,Total yield", before="inv1,"), "energy, by the name 'Total yield'"),
        (table("time,inv1", values=("179 Wh", "80 Wh")), "Wh is a unit of energy"),
        (table("time,inv1 [A]"), "in A, a unit of current, not of power.*--scale"),
        (table("time,inv1 [kVA]"), "apparent power"),
        (table("time,inv1 [W/m²]"), "irradiance, not of power"),
        (table("time,inv1,mast [kW]", after=",1"), "'mast' are in kW, a unit of power, not of irradiance"),
        (table("time,mast [Wh/m2]"), "energy per area.*--scale 12 "),
        (table("time,tag,value,UOM", before="inv1,", after=",hands"), "the unknown unit 'hands'"),
        (table("time,inv1 [W]\n,kW"), "both in kW and in W"),
    ],
)
def test_a_unit_that_is_not_the_sensors_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, text)
    if "179" not in text:
        assert read(tmp_path, text, scale=1000)[0][2] == 2150


def test_a_scaled_reading_that_equals_a_code_is_known_by_its_neighbour(tmp_path):
    assert [r[2] for r in read(tmp_path, table("time,inv1", values=(65400, 65535)), scale=0.1)] == [
        6540,
        6553.5,
    ]


@pytest.mark.parametrize(
    ("head", "hour"),
    [
        *((f"{name},inv1", 10) for name in ("TimestampUTC", "utctime", "DATETIMEGMT", "Time [Z]")),
        ("time_utc_minus_5,inv1", 5),
        ("Time (Etc/GMT-1),inv1", 11),
        ("Time (America/Argentina/Salta),inv1", 7),
        ("Local Standard Time,inv1", 11),
        ("time_cest,inv1", 12),
        ("time,inv1\n,Avg\nUTC,W", 10),
        ("# Time zone: UTC+03:00\ntime,inv1", 13),
        ("Export time: 2026-06-20 08:00 UTC\ntime,inv1", 12),
    ],
)
def test_a_zone_counts_wherever_it_stands(tmp_path, head, hour):
    times = [f"2026-06-19 {hour:02}:0{minute}" for minute in (0, 5)]
    assert read(tmp_path, table(head, values=WATTS, times=times)) == RIGHT


def test_a_foreign_abbreviation_in_small_letters_is_not_passed_over(tmp_path):
    with pytest.raises(DataError, match=r"'PST'.*--file-timezone"):
        read(tmp_path, table("timestamp_pst,inv1"))


def test_dst_tells_the_two_passes_of_an_hour_apart(tmp_path):
    text = table("time,inv1", times=("2026-10-25 02:30:00 DST", "2026-10-25 02:30:00"))
    assert [time_s + A_S for _, time_s, _ in read(tmp_path, text)] == [1792888200, 1792891800]
    with pytest.raises(DataError, match=r"summer time, which UTC does not have.*--file-timezone"):
        read(tmp_path, text, zone="UTC")
    assert read(tmp_path, text, zone="UTC", timezone="Europe/Berlin") == read(tmp_path, text)


@pytest.mark.parametrize("head", ["time,tag,value,{}", "time,x,inv1,{}"])
@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "UncertainLastUsableValue"),
        ("Data quality", "OK", "Comm Failure"),
        ("quality", "192", "0"),
        ("QualityCode", "0", "0x80310000"),
        ("StatusCode", "Good", "BadTimeout"),
        ("whatever", "good", "bad"),
        ("valid", "1", "0"),
        ("Questionable", "False", "True"),
    ],
)
def test_a_reading_of_bad_quality_is_missing_and_counted(tmp_path, caplog, head, name, good, bad):
    before = "inv1," if "tag" in head else "7,"
    text = table(head.format(name), before, f",{good}", WATTS) + f"2026-06-19 12:10,{before}0,{bad}\n"
    assert read(tmp_path, text) == RIGHT
    assert "1 reading(s) left out for their quality" in warnings_of(caplog)


def test_each_sensor_may_have_its_column_of_quality(tmp_path):
    for head in (
        "inv1,inv1.Quality,inv10,inv10.Quality",
        "inv1,Quality,inv10,Quality",
        "inv1,inv1 (qc),inv10,q",
    ):
        assert read(tmp_path, f"time,{head}\n{A},2150,Good,0,Bad\n{B},950,Good,0,Bad\n") == RIGHT


def test_a_trip_and_a_spa_town_are_no_bad_quality(tmp_path):
    text = f"time,site,inv1,status\n{A},Bad Tölz,2150,OK\n{B},Bad Tölz,0,Fault\n"
    assert read(tmp_path, text) == [RIGHT[0], ("inv1", 300, 0)]


def test_codes_of_no_agreed_meaning_are_pointed_out(tmp_path, caplog):
    text = f"time,inv1,quality\n{A},2150,0\n{B},0,1\n"
    assert len(read(tmp_path, text)) == 2
    assert "--where 'quality=GOOD'" in warnings_of(caplog)
    assert read(tmp_path, text, where={"quality": "0"}) == RIGHT[:1]


@pytest.mark.parametrize("after", [",-7999,-7999", ",20.5", ",20,55", ",OK"])
def test_a_header_that_names_only_the_first_columns(tmp_path, caplog, after):
    assert read(tmp_path, table("time,inv1", after=after, values=WATTS)) == RIGHT
    assert "its header names 2 columns" in warnings_of(caplog)


@pytest.mark.parametrize(
    "text",
    [
        table("time,inv1", values=("2150,5", "950,25")),
        table("time,inv1", values=("2,150.5", "1,950.5")),
        table("time,place,inv1,inv10", before="Roof, north,", after=",1"),
    ],
)
def test_cells_that_were_split_are_no_short_header(tmp_path, text):
    with pytest.raises(DataError, match="more cells than the header"):
        read(tmp_path, text)


def test_titles_with_numbers_above_a_table_with_no_header(tmp_path):
    text = table("Station 7\n48.1,11.5,520", values=WATTS)
    assert read(tmp_path, text, "inv1.csv") == read(tmp_path, text, "inv1.csv", header_line=0) == RIGHT


@pytest.mark.parametrize(
    "name", ["20260619_inv1.csv", "INV1-2026-06-19.csv", "plant inv1 (2).csv", "20260619inv1.txt"]
)
def test_the_id_is_found_within_the_files_name(tmp_path, name):
    assert read(tmp_path, table("time,T [°C],E [kWh],P [kW]", before="20,7000,"), name) == RIGHT


def test_a_files_name_with_a_date_or_two_ids(tmp_path):
    assert read(tmp_path, table("time,P"), "2026-06-19_07.csv", ids=("06", "07", "19"))[0][0] == "07"
    with pytest.raises(DataError, match="--map"):
        read(tmp_path, table("time,P"), "inv1_inv10.csv")
