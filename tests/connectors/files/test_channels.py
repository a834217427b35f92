"""The meter and the battery's power in recorded files."""

import numpy as np
import pytest

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files import read_samples
from rampwatch.connectors.samples import CHANNELS
from rampwatch.core.errors import DataError
from tests.support.files import save, warnings_of

T = "2024-03-24T12:00:00Z"


def read(folder, files, ids=("a", "b"), channels=CHANNELS, **options):
    """The reading of each name, where a channel's is in capitals. ``files`` is a text, or texts by name."""
    files = files if isinstance(files, dict) else {"data.csv": files}
    paths = [save(folder, text, name) for name, text in files.items()]
    parts = read_samples(paths, ids, FileOptions(**options), "UTC", None, channels)
    sensor, _, value = map(np.concatenate, zip(*parts, strict=True))
    names = [*ids, *map(str.upper, channels)]
    return {names[i]: reading for i, reading in zip(sensor, value.tolist(), strict=True)}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"time,meter,a,b,battery\n{T},-1500,1,2,0\n", {}),
        (f"time,a,b,Meter [kW],battery_w\n{T},1,2,-1.5,0\n", {}),
        (f"time,a,b,meter,battery\n,-,-,-,-\n{T},1,2,-1500,0\n", {}),
        (f"time;a;b;METER;Battery\n;W;W;kW;MW\n{T};1;2;-1,5;0\n", {}),
        (f"time,a,b,POI [kW],ESS\n{T},1,2,-1.5,0\n", {"columns": {"POI": "meter", "5": "battery"}}),
        (f"time,a,b,meter,battery\n{T},0.5,1,-750,0\n", {"scale": 2}),
        (f"time,sensor,value\n{T},meter,-1500\n{T},a,1\n{T},b,2\n{T},battery,0\n", {}),
        (f"time,what,value,unit\n{T},Meter,-1.5,kW\n{T},a,1,W\n{T},b,2,W\n{T},battery,0,\n", {}),
        (f"time,id,value\n{T},poi,-1500\n{T},a,1\n{T},b,2\n{T},battery,0\n", {"columns": {"poi": "meter"}}),
    ],
)
def test_channels_are_read_like_an_inverters_power(tmp_path, caplog, text, options):
    assert read(tmp_path, text, **options) == {"a": 1, "b": 2, "METER": -1500, "BATTERY": 0}
    assert warnings_of(caplog) == ""


def test_a_meter_in_kw_leaves_the_sensors_last_digit_alone(tmp_path):
    assert read(tmp_path, f"time,a,b,meter [kW]\n{T},31910.000000000004,2,1.1\n")["a"] == 31910.000000000004


def test_absent_channels_are_not_missed(tmp_path, caplog):
    assert read(tmp_path, f"time,a,b\n{T},1,2\n") == {"a": 1, "b": 2}
    assert warnings_of(caplog) == ""
    with pytest.raises(DataError, match=r"sensor list \('a', 'b'\)"):
        read(tmp_path, f"time,x,y\n{T},1,2\n")


def test_channels_are_read_only_on_request(tmp_path, caplog):
    assert read(tmp_path, f"time,a,b,meter\n{T},1,2,3\n", channels=()) == {"a": 1, "b": 2}
    assert "match no sensor" in warnings_of(caplog)


@pytest.mark.parametrize("ids", [("a",), ("a", "b")])
@pytest.mark.parametrize(
    "files",
    [
        f"time,meter\n{T},5\n",
        f"time,sensor,value\n{T},meter,5\n",
        {"meter.csv": f"time,power\n{T},5\n"},
        {"Meter.csv": f"{T},5\n"},
        {"meter.csv": f"time,kW\n{T},5\n"},
    ],
    ids=str,
)
def test_a_file_may_hold_only_the_meter(tmp_path, files, ids):
    assert read(tmp_path, files, ids).keys() == {"METER"}


def test_the_meter_may_have_a_file_of_its_own(tmp_path, caplog):
    files = {"pv.csv": f"time,a,b\n{T},1,2\n", "poi.csv": f"time,meter\n{T},3\n"}
    assert (read(tmp_path, files), warnings_of(caplog)) == ({"a": 1, "b": 2, "METER": 3}, "")


def test_the_only_sensor_keeps_its_column_beside_the_meter(tmp_path):
    assert read(tmp_path, f"time,meter,power\n{T},3,1\n", ids=("a",)) == {"a": 1, "METER": 3}
    assert read(tmp_path, f"time,power,mode\n{T},1,battery\n", ids=("a",)) == {"a": 1}


@pytest.mark.parametrize("ids", [("meter", "battery"), ("Meter", "BATTERY ")])
def test_a_sensor_of_the_same_name_takes_the_column(tmp_path, ids):
    assert read(tmp_path, f"time,meter [W],battery\n{T},1,2\n", ids) == dict(zip(ids, (1, 2), strict=True))


def test_a_column_called_meter_can_be_mapped_to_a_sensor(tmp_path):
    assert read(tmp_path, f"time,a,meter\n{T},1,2\n", columns={"meter": "b"}) == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    "text",
    [
        f"time,a,b,Battery [V],Meter (kWh)\n{T},1,2,12.8,4711\n",
        f"time,a,b,battery [%],meter\n{T},1,2,80,EM24\n",
        f"TOA5,x\nTIMESTAMP,a,b,Battery\nTS,W,W,Volts\n,Avg,Avg,Min\n{T},1,2,12.8\n",
        f"time,sensor,value,unit\n{T},a,1,W\n{T},b,2,W\n{T},battery,80,%\n",
    ],
)
def test_what_is_no_power_is_left_out_with_a_warning(tmp_path, caplog, text):
    assert read(tmp_path, text) == {"a": 1, "b": 2}
    assert "left out" in warnings_of(caplog)


def test_the_log_says_how_to_read_a_meter_with_an_odd_unit(tmp_path, caplog):
    caplog.set_level("INFO")
    text = f"time,a,b,meter [Wirkleistung]\n{T},1,2,3\n"
    assert "METER" not in read(tmp_path, text)
    assert "--map 4=meter" in caplog.text
    assert read(tmp_path, text, columns={"4": "meter"})["METER"] == 3


def test_a_batterys_charge_is_not_taken_for_its_power(tmp_path):
    with pytest.raises(DataError, match="none of its names"):
        read(tmp_path, {"battery.csv": f"time,soc\n{T},80\n"})


@pytest.mark.parametrize(
    "text",
    [
        f"time,meter,value\n{T},a,1\n{T},b,2\n",
        f"time,kind,device,value\n{T},pv,a,1\n{T},pv,b,2\n{T},meter,x,3\n{T},battery,y,4\n",
    ],
)
def test_the_column_of_ids_is_the_one_with_the_sensors(tmp_path, text):
    assert read(tmp_path, text) == {"a": 1, "b": 2}
