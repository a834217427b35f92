"""``rampwatch publish`` with a meter and a battery."""

import json

from tests.support.servers import Mosquitto, wait_for
from tests.support.service import Tap, rampwatch, write_site

DATA = "time,meter,s1,battery,s0\n1781000000,-5,2,7,1\n1781000001,6,4,0,3\n"
METER = {"topic": "plant/meter", "value": "kw", "time": "t", "unit": "kW"}
BATTERY = {"capacity_wh": 1, "power_topic": "plant/battery", "power_value": "w", "power_sign": -1}


def played(folder, count, **sections):
    (folder / "data.csv").write_text(DATA)
    with Mosquitto(folder / "broker") as broker, Tap(broker.port, "plant/#") as tap:
        path = write_site(folder, mqtt={"port": broker.port}, site={"clock": "event"}, **sections)
        done = rampwatch("publish", path, folder / "data.csv", "--speed", 0)
        assert f"Published {count} readings" in done.stdout, done.stderr
        wait_for(lambda: len(tap.messages) == count)
    return [(message.topic, json.loads(message.payload)) for message in tap.messages], done.stderr


def test_the_meter_is_the_last_reading_of_its_time(tmp_path):
    messages, _ = played(tmp_path, 8, meter=METER, battery=BATTERY)
    assert [topic.split("/")[1] for topic, _ in messages] == ["s0", "s1", "battery", "meter"] * 2
    assert [payload for _, payload in messages[2:4]] == [{"w": -7}, {"t": 1781000000, "kw": -0.005}]


def test_channels_with_no_topic_are_skipped_with_a_note(tmp_path):
    messages, log = played(tmp_path, 4)
    assert [topic.split("/")[1] for topic, _ in messages] == ["s0", "s1"] * 2
    assert log.count("[meter] has no topic") == log.count("[battery] has no power_topic") == 1
