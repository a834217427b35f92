import pytest

from rampwatch.config.patterns import TopicPattern, parse_path
from rampwatch.core.errors import ConfigError
from tests.support.devices import site_with


@pytest.mark.parametrize(
    ("pattern", "topic", "captured"),
    [
        ("p/{sensor}/w", "p/a/w", {"sensor": "a"}),
        ("p/{sensor}/w", "p//w", None),
        ("p/{sensor}/w", "p/a/w/x", None),
        ("p/{sensor}/w", "p/a", None),
        ("p/x_{sensor}_x", "p/x_x", None),
        ("+/{row}/inv{sensor}", "/1/inv2", {"row": "1", "sensor": "2"}),
        ("p/#", "p", {}),
        ("p/", "p", None),
    ],
)
def test_topic_patterns(pattern, topic, captured):
    assert TopicPattern(pattern).match(topic) == captured


def test_paths():
    assert parse_path('$.params.switch:0["a.b"][2].p') == ("params", "switch:0", "a.b", 2, "p")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topic": "p/{sensor"}, "stray brace"),
        ({"topic": "p/#/x"}, "must come last"),
        ({"topic": "p/{a}{b}"}, "two placeholders"),
        ({"preset": "opendtuu"}, "there is no preset.*opendtu"),
        ({"preset": "victron"}, "needs portal_id"),
        ({"preset": "shelly", "prefix": "x"}, "no topic of this feed has a place for prefix"),
        ({"valeu": "v"}, "did you mean value"),
        ({"value": "a..b"}, "is no path"),
        ({"unit": "kw"}, "no known unit"),
        ({"scale": 0}, "scale is 0"),
        ({"timezone": "CEST"}, "no time zone"),
        ({"time_format": "%H:%M"}, "no full date"),
        ({"format": "number", "value": "v"}, "a bare number has no value"),
        ({"format": "line", "time": "t"}, "fixes where"),
        ({"format": "sparkplug", "value": "P"}, "no Sparkplug topic"),
        ({"sensor_key": "id"}, "named twice"),
        ({"sensor": "a"}, "every device"),
        ({"availability": "s/+"}, "wildcard"),
        ({"availability": "s/{gateway}"}, "which topic lacks"),
        ({"availability": {"topic": "s", "online": 1, "offline": 1}}, "in both"),
        ({"max_silence_s": 5}, "on_change = true"),
    ],
)
def test_a_mistake_names_the_feed_and_the_remedy(keys, message):
    with pytest.raises(ConfigError, match=rf"\[\[feeds\]\] no. 1.*{message}"):
        site_with(keys if "preset" in keys else {"topic": "p/{sensor}", **keys})


def test_the_site_file_overrides_its_preset():
    feed = site_with({"preset": "victron", "portal_id": "x", "on_change": False, "unit": "kW"}).feeds[0]
    assert (feed.topic, feed.heartbeat_topic, feed.factor) == ("N/x/pvinverter/{sensor}/Ac/Power", None, 1000)


@pytest.mark.parametrize(
    ("keys", "zeros"),
    [
        ({}, 0),
        ({"availability": "s"}, 1),
        ({"availability": "s", "confirm_zero": False}, 0),
        ({"availability": "s", "on_change": True}, 0),
    ],
)
def test_zeros_are_doubted_where_a_device_can_be_lost_and_repeats_itself(keys, zeros):
    assert site_with({"topic": "{sensor}", **keys}).feeds[0].confirm_zero == zeros
