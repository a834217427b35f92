"""Maps a site's feeds to its sensors, as far as the site file tells."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

import numpy as np

from rampwatch.config.feeds import DEFAULT_TOPIC, Feed, word
from rampwatch.config.meter import METER_ID
from rampwatch.config.patterns import SENSOR, fill, placeholders
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.samples import CHANNELS, METER
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import ConfigError

DEFAULT_SILENCE_S = 150.0
"""Long enough to survive one lost message from a device that repeats its value once a minute."""


def site_feeds(config: SiteConfig) -> list[Feed]:
    """The feeds, or the default one, checked against the sensor list."""
    feeds = []
    ids = config.sensors.ids
    for number, feed in enumerate(config.feeds or [Feed(topic=DEFAULT_TOPIC)], 1):
        where = f"[[feeds]] number {number} ({feed.topic})"
        if feed.names_no_sensor:
            if len(ids) > 1:
                raise ConfigError(
                    f"{where}: nothing says which sensor a reading is from; put {SENSOR} in topic or value, "
                    f'set sensor_key to where the payload names it, or add a line like sensor = "{ids[0]}"'
                )
            feed = feed.model_copy(update={"sensor": ids[0]})
        for named in (sensor_id(feed, {}), *feed.rename.values()):
            if named is not None and named not in config.sensors.index:
                close = get_close_matches(named, ids[:2000], 1)
                remedy = (
                    f"did you mean {close[0]!r}?" if close else "add it there, or set sensor to a listed id"
                )
                raise ConfigError(f"{where}: the sensor list has no {named!r}; {remedy}")
        feeds.append(feed)
    return feeds


def meter_feed(config: SiteConfig) -> Feed | None:
    """None where no meter is on the broker."""
    return config.meter.feed if config.meter else None


def meter_index(config: SiteConfig) -> dict[str, int]:
    """The meter's position by its id, as ``Sensors.index`` has the sensors'; empty with no meter."""
    return {METER_ID: len(config.sensors) + METER} if config.meter else {}


def channel_names(config: SiteConfig) -> frozenset[str]:
    """The keys and labels under which the meter and the battery are found in payloads, as ``word``s."""
    meter, battery = config.meter, config.battery
    places = [*meter.value] if meter else []
    places += filter(None, (battery.power_value, battery.soc_value) if battery else ())
    labels = [item for words in meter.where.values() for item in words] if meter else []
    keys = (key for place in places for key in re.findall(r'[^.\[\]"]+', place))
    return frozenset((*labels, *map(word, keys)))


def sensor_id(feed: Feed, captured: Mapping[str, str]) -> str | None:
    """The id that a feed makes of what its placeholders stand for; None if one of them is not given."""
    if not captured.keys() >= set(placeholders(feed.sensor)):
        return None
    name = fill(feed.sensor, captured)
    return feed.rename.get(name, name)


def silence_s(feed: Feed, period_s: float) -> float:
    """How long a feed's value is held where no last will would report the device's loss."""
    if not feed.on_change:
        return 0.0
    return feed.max_silence_s or max(DEFAULT_SILENCE_S, 2.5 * period_s)


def on_change_hold_s(config: SiteConfig) -> Floats:
    """By sensor and then for ``CHANNELS``, how long a value holds with no newer one; 0 unless ``on_change``.

    A feed that names its sensors sets their hold time. Any other feed may carry any sensor.
    """
    open_hold_s = 0.0
    named: dict[int, float] = {}
    for feed in site_feeds(config) if any(feed.on_change for feed in config.feeds) else ():
        hold_s = silence_s(feed, config.site.period_s)
        fixed = sensor_id(feed, {})
        if fixed is None:
            open_hold_s = max(open_hold_s, hold_s)
        for name in feed.rename.values() if fixed is None else [fixed]:
            position = config.sensors.index[name]
            named[position] = max(named.get(position, 0.0), hold_s)
    if meter := meter_feed(config):
        named[len(config.sensors) + METER] = silence_s(meter, config.site.period_s)
    holds_s = np.zeros(len(config.sensors) + len(CHANNELS))
    holds_s[: len(config.sensors)] = open_hold_s
    holds_s[list(named)] = list(named.values())
    return holds_s


def roll_call_topic(config: SiteConfig) -> str:
    """The topic on which a site's services detect each other."""
    return f"{config.mqtt.status_topic}/roll-call"
