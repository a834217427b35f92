import numpy as np
import pandas as pd
import pytest

from rampwatch import load_site, replay
from rampwatch.connectors.csv_out import CsvSink
from rampwatch.core.errors import DataError
from rampwatch.stream.dataframes import dataframe_samples
from rampwatch.stream.recording import file_samples
from rampwatch.stream.replay import ALWAYS_WRITTEN

TIMES = pd.date_range("2025-06-01 12:00", periods=130, freq="s")


@pytest.fixture
def site(tmp_path):
    (tmp_path / "sensors.csv").write_text(
        "id,kind,rated_w,lat,lon\na,inverter,1000,52,13\nb,inverter,1000,52,13.001\n"
    )
    (tmp_path / "site.toml").write_text(
        '[site]\nname = "roof"\nsensors = "sensors.csv"\ntimezone = "Europe/Berlin"\n'
    )
    return load_site(tmp_path / "site.toml")


@pytest.fixture
def wide():
    power_w = np.random.default_rng(0).uniform(200, 800, (len(TIMES), 2)).round(2)
    return pd.DataFrame(power_w, TIMES, ["a", "b"])


def read(site, readings):
    with dataframe_samples(site, readings) as samples:
        return np.concatenate([np.column_stack(part) for part in samples])


def test_results_equal_those_from_a_csv_file(site, wide, tmp_path):
    wide["meter"], wide["battery"] = wide.a + wide.b, 0
    wide.iloc[40:43, 0] = np.nan
    wide.to_csv(tmp_path / "in.csv", index_label="time")
    with CsvSink(tmp_path / "out", "roof", 1, ALWAYS_WRITTEN) as sink:
        assert replay(site, file_samples(site, [tmp_path / "in.csv"]), sink).ticks == len(TIMES)
    results = replay(site, wide)
    assert set(results) == set(sink.rows) and len(results["increments"])
    assert results["fleet"].time[0].isoformat() == "2025-06-01T12:00:00+02:00"
    for name, got in results.items():
        written = pd.read_csv(
            tmp_path / "out" / f"{name}.csv",
            dtype=got.dtypes.drop("time").to_dict(),
        )
        assert list(pd.to_datetime(written.pop("time"))) == list(got.pop("time"))
        pd.testing.assert_frame_equal(
            got.fillna(np.nan), written.fillna(np.nan), rtol=1e-12, atol=0, obj=name
        )
    assert results["increments"].lag_s.min() == 1


@pytest.mark.parametrize(
    "reshape",
    [
        pytest.param(lambda f: f.reset_index(names="time"), id="time column"),
        pytest.param(lambda f: f.assign(time=f.index), id="time column and index"),
        pytest.param(lambda f: f.set_axis(f.index.astype(str)), id="times as text"),
        pytest.param(lambda f: f.set_axis(range(1748772000, 1748772130)), id="seconds since 1970"),
        pytest.param(lambda f: f.to_period("s"), id="periods"),
        pytest.param(lambda f: f.tz_localize("Europe/Berlin").tz_convert("Asia/Tokyo"), id="another zone"),
        pytest.param(lambda f: f.sample(frac=1, random_state=0), id="unsorted"),
        pytest.param(lambda f: pd.concat([f, f[:5]]), id="repeated rows"),
        pytest.param(lambda f: f.astype({"a": "Float64", "b": str}), id="other types"),
        pytest.param(lambda f: f.reset_index(names="time").melt("time", var_name="sensor"), id="long"),
        pytest.param(lambda f: f.stack().to_frame("value"), id="stacked"),
    ],
)
def test_any_shape_gives_the_same_samples(site, wide, reshape):
    np.testing.assert_array_equal(read(site, reshape(wide)), read(site, wide))


def test_parsed_times_need_not_fit_the_sites_time_format(site, wide):
    expected = read(site, wide)
    site.files = site.files.override({"time_column": "Zeit", "time_format": "%d.%m.%Y %H:%M:%S"})
    np.testing.assert_array_equal(read(site, wide), expected)


def test_unknown_columns_and_text_cells_are_left_out_with_a_warning(site, wide, caplog):
    wide = wide.astype(object).assign(wind=3.0)
    wide.iloc[7, 0] = "tripped"
    assert len(read(site, wide)) == 2 * len(TIMES) - 1
    assert all(message.startswith("DataFrame: ") for message in caplog.messages)
    assert "'wind'" in caplog.text and "'tripped'" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda f: f[:0], "^DataFrame: it is empty"),
        (lambda f: f.reset_index(drop=True), "^DataFrame: .*time"),
        (lambda f: f.add_prefix("x"), "^DataFrame: none of its names"),
        (lambda f: pd.concat({"power": f}, axis=1), "several levels"),
        (lambda f: f * 0 - 9999, "no reading was usable"),
    ],
)
def test_unusable_readings_are_refused_with_the_cause(site, wide, spoil, cause):
    with pytest.raises(DataError, match=cause):
        replay(site, spoil(wide))


@pytest.mark.parametrize("readings", ["readings.csv", {"a": [1.0]}])
def test_a_path_or_a_dict_is_refused(site, readings):
    with pytest.raises(TypeError, match="not a path"):
        replay(site, readings)
