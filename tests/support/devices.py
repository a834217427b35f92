"""Made-up devices for tests: a decoder with named results, Sparkplug payloads, and the way to a set-point."""

import json
import struct
from collections import Counter

import numpy as np

from rampwatch.connectors.payloads import REASONS, Decoder
from rampwatch.connectors.payloads.decoded import CODE
from rampwatch.connectors.samples import CHANNELS
from rampwatch.stream.grid import freshness
from rampwatch.stream.pipeline import Pipeline
from tests.support.sites import make_sensors, synthetic_site

T0 = 1_781_007_200
ISO = "2026-06-09T12:13:20"
"""T0 in UTC."""


def site_with(*feeds, ids=("a", "b"), **sections):
    """Inverters of 1 kW."""
    return synthetic_site(make_sensors(len(ids), ids=ids), feeds=list(feeds), **sections)


def as_bytes(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


class Listener:
    """A decoder whose results name the sensors, and which adds up the reasons."""

    def __init__(self, *feeds, **options):
        self.config = site_with(*feeds, **options)
        self.decoder = Decoder(self.config)
        self.ids = (*self.config.sensors.ids, *CHANNELS)
        self.dropped = Counter()
        self.last = None

    def hear(self, topic, payload, at=T0, retained=False):
        """The samples, as id, time and value, but for those that the grid is to judge as codes."""
        self.last = self.decoder.decode(topic, as_bytes(payload), retained, float(at))
        assert "the decoder failed" not in self.last.detail
        assert set(self.last.rejected) <= set(REASONS)
        self.dropped.update(self.last.rejected)
        return [
            (self.ids[i], time_s, value) for i, time_s, value, flags in self.last.samples if not flags & CODE
        ]

    @property
    def reasons(self):
        """For which the last message gave no sample, or one that stands for none unless its series fits."""
        return [*self.last.rejected, *("sentinel" for *_, flags in self.last.samples if flags & CODE)]

    def refuses(self, topic, payload, **options):
        """The reasons for which a message gives no sample."""
        assert self.hear(topic, payload, **options) == []
        return self.reasons

    @property
    def offline(self):
        return [self.ids[i] for i in self.last.offline]

    @property
    def alive(self):
        return [self.ids[i] for i in self.last.alive]


class Plant(Listener):
    """Messages go through the grid to delayed feedback and an alert on ramps of 10 % in 10 s."""

    def __init__(self, *feeds, **options):
        ramp = {"name": "ramp", "kind": "ramp", "window_s": 10, "threshold": 0.1}
        control = {"mode": "delayed_feedback", "alpha": 0.5, "delay_s": 5}
        super().__init__(*feeds, **{"control": control, "alerts": [ramp], **options})
        self.path = Pipeline(self.config)
        self.grid = self.path.grid
        self.frames, self.setpoints_w, self.ramps = [], [], []

    def hear(self, topic, payload, at=T0, retained=False):
        samples = super().hear(topic, payload, at, retained)
        rows = [(*sample, at) for sample in self.last.samples]
        rows += [(i, at, np.nan, freshness.OFFLINE, at) for i in self.last.offline]
        rows += [(i, at, np.nan, freshness.ALIVE, at) for i in self.last.alive]
        self._feed(rows)
        return samples

    def wait_until(self, at):
        self._feed([(0, at, np.nan, freshness.CLOCK, at)])

    def _feed(self, rows):
        self.grid.set_holds(self.decoder.hold_s)
        for result in self.path.feed(np.array(rows, dtype=float).reshape(-1, 5)):
            self.frames.append(result.frame)
            self.setpoints_w.append(result.command.setpoint_w)
        for table in self.path.rows.drain():
            if table.measurement.name == "alert":
                self.ramps += [row for row in table.records() if row["state"] == "firing"]

    @property
    def counts(self):
        """What the decoder and the grid dropped."""
        return dict(self.dropped + Counter({**self.grid.counts, "accepted": 0}))

    def readings(self, sensor):
        """What the statistics get, by seconds since T0."""
        i = self.config.sensors.index[sensor]
        return {round(f.time_s - T0): f.raw[i] for f in self.frames if not np.isnan(f.raw[i])}

    def assert_calm(self, **levels):
        """No ramp, no set-point, and each sensor seen at its level alone."""
        assert self.ramps == []
        assert set(self.setpoints_w) == {0.0}
        assert {name: set(self.readings(name).values()) for name in levels} == {
            name: {level} for name, level in levels.items()
        }


# Protobuf is written by hand here, so that a wrong field number in the product's schema shows.
def _varint(number):
    out = bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    return bytes([*out, number])


def _field(number, item):
    if item is None:
        return b""
    if isinstance(item, int):
        return _varint(number << 3) + _varint(item)
    item = as_bytes(item)
    return _varint(number << 3 | 2) + _varint(len(item)) + item


def metric(name=None, alias=None, *, at=None, datatype=None, quality=None, **value):
    """``value`` has keys among historical, null, int32, int64, single, double, boolean and text."""
    out = _field(1, name) + _field(2, alias) + _field(3, at and round(at * 1000)) + _field(4, datatype)
    if quality is not None:
        out += _field(9, _field(1, "Quality") + _field(2, _field(1, 3) + _field(3, quality)))
    numbers = {"historical": 5, "null": 7, "int32": 10, "int64": 11, "boolean": 14, "text": 15}
    for key, item in value.items():
        if key == "single":
            out += bytes([12 << 3 | 5]) + struct.pack("<f", item)
        elif key == "double":
            out += bytes([13 << 3 | 1]) + struct.pack("<d", item)
        else:
            out += _field(numbers[key], item)
    return out


def sparkplug(seq, *metrics, at=T0):
    return _field(1, round(at * 1000)) + b"".join(_field(2, item) for item in metrics) + _field(3, seq)


def bd_seq(number):
    return metric("bdSeq", datatype=8, int64=number)
