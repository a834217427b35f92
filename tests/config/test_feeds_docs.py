"""docs/devices.md and config/devices.toml do what they say."""

import re
import tomllib
from pathlib import Path

import pytest

from rampwatch.config import load_site
from rampwatch.config.feeds import Feed
from rampwatch.config.presets import presets
from rampwatch.config.setpoints import SetpointOutput
from rampwatch.connectors.payloads import REASONS, Decoder, SetpointEncoder
from rampwatch.stream import grid
from tests.support.devices import Listener, as_bytes, metric, sparkplug

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/devices.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_loads_and_gives_what_its_comments_show(example):
    sections = tomllib.loads(example)
    site = Listener(*sections.pop("feeds", []), ids=("roof", "shed", "barn", "mast"), **sections)
    assert site.decoder.subscriptions
    for topic, payload, shown in re.findall(r"^# (\S+) (.*) ->(.*)", example, re.MULTILINE):
        readings = [f"{name}={value:g}" for name, _, value in site.hear(topic, payload)]
        assert [*readings, *site.last.rejected] == shown.split()
    encoder, time_s = SetpointEncoder(site.config), 1_781_000_000
    commands = {
        "1500 W of discharge": encoder.plant(time_s, 1500),
        "1500 W of export": encoder.target(time_s, 1500),
        "release": encoder.target(time_s, None),
        "a ceiling of 1500 W on a plant of 4000 W": encoder.ceiling(time_s, 1500),
    }
    for meaning, topic, payload in re.findall(r"^# ([\w ]+): (\S+) (.*)", example, re.MULTILINE):
        assert commands[meaning] == (topic, payload.encode())


def test_every_key_preset_and_reason_has_a_row():
    first_cells = " ".join(re.findall(r"^\|([^|]*)\|", PAGE, re.MULTILINE))
    names = {*Feed.model_fields, *SetpointOutput.model_fields, *presets(), *REASONS, *grid.REASONS}
    assert names - set(re.findall("`(.+?)`", first_cells)) == set()


def test_the_example_site_reads_each_of_its_sensors():
    config = load_site(ROOT / "config/devices.toml")
    decoder = Decoder(config)
    birth = sparkplug(1, metric("AC/Power", datatype=9, single=5.0))
    table = {"head": {"fields": [{"name": "GHI"}]}, "data": [{"time": "2026-06-09T12:00:00", "vals": [5]}]}
    messages = {
        "solar/116180001234/0/power": "5",
        "inverter/shed/ch0/P_AC": "5",
        "tele/plug-3/SENSOR": {"Time": "2026-06-09T12:00:00", "ENERGY": {"Power": 5}},
        "shellypmminig3-0123456789ab/events/rpc": {"params": {"ts": 1, "pm1:0": {"apower": -5}}},
        "N/c0ffee001122/pvinverter/20/Ac/Power": {"value": 5},
        "spBv1.0/farm/DBIRTH/edge/inv1": birth,
        "spBv1.0/farm/DBIRTH/edge/inv2": birth,
        "cs/v1/data/cr6/1/Fast/cj": table,
    }
    decoded = [decoder.decode(topic, as_bytes(payload), False, 0.0) for topic, payload in messages.items()]
    assert [[(s[0], s[2]) for s in each.samples] for each in decoded] == [[(i, 5)] for i in range(8)]
    assert len(config.sensors) == 8
