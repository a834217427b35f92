import copy
import math

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from rampwatch.config.feeds import Feed
from rampwatch.config.presets import presets
from rampwatch.connectors.payloads import Decoder, Encoder
from rampwatch.connectors.samples import SENTINELS
from rampwatch.core.errors import ConfigError
from tests.support.devices import T0, site_with

IDS = ("a", 'süd 2,"x"=1', "17")
NEEDS = {"victron": {"portal_id": "c0ffee"}, "solaredge2mqtt": {"topic": "solaredge/powerflow/{sensor}"}}
NEEDS |= {name: {"value": "power", "sensor_key": "inv"} for name in presets() if "telegraf" in name}
PLAYABLE = [name for name, keys in presets().items() if keys["format"] not in ("campbell", "sparkplug")]
FEEDS = [
    None,
    {"topic": "plant/{sensor}/ghi", "format": "json", "value": "v", "time": "t"},
    {"topic": "+/{sensor}/#", "format": "number", "sign": -1},
    {"topic": "batch/{gateway}", "value": "values.{sensor}", "time": "t"},
    {"topic": "b", "value": "{sensor}.v", "time": "{sensor}.t"},
    {"topic": "b", "records": "d.r", "sensor_key": "id", "value": "p[1]", "time": "t", "where": {"k": "AC"}},
    {"topic": "pv/{sensor}", "value": "[1]", "time": "[0]", "rename": {"x": "a"}},
    {"topic": "pv", "format": "line", "value": "p_{sensor}", "where": {"measurement": "pv", "row": 1}},
    *({"preset": name, **NEEDS.get(name, {})} for name in PLAYABLE),
]


def is_ordinary(raw):
    """Neither a sentinel nor a zero, which some presets doubt."""
    return raw != 0 and round(abs(raw), 3) not in {6553.5, 32768, *map(abs, SENTINELS)}


def pair(*feeds, ids=IDS):
    config = site_with(*filter(None, feeds), ids=ids, site={"timezone": "Asia/Kolkata"})
    return Encoder(config), Decoder(config)


@pytest.mark.parametrize("feed", FEEDS, ids=str)
def test_round_trip_is_exact(feed):
    encoder, decoder = pair(feed)
    blank = decoder.copy_state()
    whole_seconds = (feed or {}).get("preset") == "sbfspot"
    unsigned = "shelly" in str(feed)

    @given(st.integers(0, 2), st.floats(1e9, 4e9), st.floats(-1e9, 1e9).filter(is_ordinary))
    def check(sensor, time_s, value):
        time_s, value = time_s // 1 if whole_seconds else time_s, abs(value) if unsigned else value
        # These values are no series, so none is to be judged by the one before.
        decoder.set_state(copy.deepcopy(blank))
        decoded = decoder.decode(*encoder.encode(sensor, time_s, value), False, 5.0)
        assert [sample[:3] for sample in decoded.samples] == [
            (sensor, time_s if encoder.timed else 5.0, value)
        ]

    check()


@pytest.mark.parametrize("keys", [{"unit": "kW"}, {"unit": "MW"}, {"unit": "mW"}, {"scale": 0.1, "sign": -1}])
def test_round_trip_through_a_unit(keys):
    encoder, decoder = pair({"topic": "{sensor}", **keys})

    factor = Feed(topic="x", **keys).factor

    def back(value):
        return decoder.decode(*encoder.encode(0, T0, value), False, T0).samples[0][2]

    @given(st.integers(0, 10**10), st.floats(1e-3, 1e9))
    def check(thousandths, any_float):
        assume(is_ordinary(thousandths / 1000 / factor) and is_ordinary(any_float / factor))
        assert back(thousandths / 1000) == thousandths / 1000
        assert back(any_float) == pytest.approx(any_float, rel=1e-15, abs=0)

    check()


def test_the_plain_payload():
    encoder, _ = pair(FEEDS[1])
    assert encoder.encode(0, T0, 811.4) == ("plant/a/ghi", b'{"t":1781007200,"v":811.4}')


@pytest.mark.parametrize("feed", FEEDS[:3] + FEEDS[7:8], ids=str)
def test_a_missing_value_stays_missing(feed):
    encoder, decoder = pair(feed)
    assert decoder.decode(*encoder.encode(0, T0, math.nan), False, T0).rejected in (["null"], ["nan"])


def test_a_sensor_takes_its_own_feed_or_one_with_a_time():
    encoder, _ = pair({"topic": "n/{sensor}", "format": "number"}, FEEDS[1], {"topic": "own", "sensor": "17"})
    assert [encoder.encode(i, T0, 1)[0] for i in (0, 2)] == ["plant/a/ghi", "own"]


def test_what_cannot_be_played():
    with pytest.raises(ConfigError, match="only read"):
        pair({"preset": "campbell"})
    with pytest.raises(ConfigError, match=r"'b/c'.*rename"):
        pair(None, ids=("a", "b/c"))[0].encode(1, T0, 1)
