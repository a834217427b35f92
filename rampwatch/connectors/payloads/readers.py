"""Extracts a feed's raw readings from a payload, before any conversion."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from rampwatch.config.feeds import Feed, word
from rampwatch.config.patterns import SENSOR, JsonPath, name_pattern, parse_path
from rampwatch.connectors.payloads.decoded import Refusal, check_count
from rampwatch.connectors.payloads.documents import MISSING, find, find_first, parse_json, parse_scalar
from rampwatch.connectors.payloads.points import Point, campbell_points, line_points, telegraf_points
from rampwatch.core.wording import quote

VALUE_KEYS = ("v", "value")
TIME_KEYS = ("t", "time", "timestamp", "ts")
"""The keys that are tried, in this order, where a feed has no ``value``."""


class Rows:
    """Raw readings, as columns of one length. An entry that the payload lacks is MISSING."""

    def __init__(self, time_optional: bool, other_fields: bool = False) -> None:
        self.names: list[Any] = []
        self.stamps: list[Any] = []
        self.values: list[Any] = []
        self.exponents: list[Any] = []
        self.broken: list[Refusal] = []
        """Parts of the payload that could not be read at all."""
        self.time_optional = time_optional
        """Whether a reading without a time takes that of its arrival."""
        self.other_fields = other_fields
        """Whether names that are not sensors are expected, as among the columns of a logger."""

    def add(self, name: Any, stamp: Any, value: Any, exponent: Any = MISSING) -> None:
        self.names.append(name)
        self.stamps.append(stamp)
        self.values.append(value)
        self.exponents.append(exponent)


class Reader:
    """Reads the payloads of one feed, in its format or in the one that each appears to have."""

    def __init__(self, feed: Feed, max_nesting: int) -> None:
        self._feed = feed
        self._max_nesting = max_nesting
        self._json = JsonReader(feed) if feed.format in ("json", None) else None
        self.points = PointReader(feed)

    def read(self, payload: bytes) -> Rows:
        """``payload`` is trimmed and not empty."""
        kind = self._feed.format
        structured = payload[0] in b"{["
        if kind == "line" or (not structured and (kind == "telegraf" or (not kind and b"=" in payload))):
            return self.points.read(line_points(payload))
        if kind == "number" or (self._json and not structured):
            if payload == b"null":
                raise Refusal("null")
            if self._feed.named_in_payload or (kind == "json" and self._feed.value):
                raise Refusal("malformed", f"{quote(payload)} is not a JSON object or list")
            rows = Rows(self._feed.time_optional or not self._feed.time)
            rows.add(MISSING, MISSING, parse_scalar(payload, self._max_nesting))
            return rows
        document = parse_json(payload, self._max_nesting)
        if self._json and (kind or self._json.knows(document)):
            return self._json.read(document)
        points = None if kind == "telegraf" else campbell_points(document)
        if points is None and kind != "campbell":
            points = telegraf_points(document)
        if points is not None:
            return self.points.read(points)
        if self._json:
            return self._json.read(document)
        shape = "CSIJSON or GeoJSON" if kind == "campbell" else "Telegraf's JSON"
        raise Refusal("malformed", f"{quote(payload)} is not {shape}")


class JsonReader:
    """Follows a feed's paths through one record, a list of them, or an object keyed by sensor."""

    def __init__(self, feed: Feed) -> None:
        def paths(places: Iterable[Any]) -> list[JsonPath]:
            return [parse_path(place) for place in places if place]

        self._keyed = feed.keyed
        self._records = parse_path(feed.records) if feed.records else None
        self._where = [(parse_path(place), words) for place, words in feed.where.items()]
        self.values = paths(feed.value or VALUE_KEYS)
        self.times = paths(TIME_KEYS if feed.time is None and not feed.value else [feed.time])
        self._time_optional = feed.time_optional or not feed.time
        self._names = paths([feed.sensor_key])
        self._exponents = paths([feed.scale_factor])

    def knows(self, document: Any) -> bool:
        """Whether the feed's paths lead anywhere, so that there is no need to guess at a format."""
        if self._records or not self._time_optional or type(document) is list:
            return True
        return find_first(document, self.values) is not MISSING

    def read(self, document: Any) -> Rows:
        found = find(document, self._records) if self._records else MISSING
        if found is MISSING:
            found = document
        # A list that the paths index by position is itself one record.
        positional = type(self.values[0][0]) is int and found and type(found) is list
        single = type(found) is not list or (positional and type(found[0]) not in (list, dict))
        records = [found] if single else found
        check_count(len(records))
        for path, words in self._where:
            records = [item for item in records if word(_inherit(item, document, [path])) in words]
        rows = Rows(self._time_optional)
        if self._keyed:
            for record in records:
                self._read_keyed(record, document, rows)
            return rows
        rows.values = _column(records, MISSING, self.values)
        rows.stamps = _column(records, document, self.times)
        rows.names = _column(records, document, self._names)
        rows.exponents = _column(records, document, self._exponents)
        if len(records) == 1 and type(rows.values[0]) is list:
            _spread(rows)
        return rows

    def _read_keyed(self, record: Any, document: Any, rows: Rows) -> None:
        for path in self.values:
            head, key, tail = _around_sensor(path)
            holder = find(record, head)
            if type(holder) in (list, dict):
                check_count(len(rows.values) + len(holder))
            if type(holder) is list:
                holder = {str(position): item for position, item in enumerate(holder)}
            if type(holder) is dict:
                break
        else:
            rows.broken.append(Refusal("no_value"))
            return
        # The time, a scale factor or a label may sit among the sensors.
        for other in (*self.times, *self._exponents, *(place for place, _ in self._where)):
            if other[:-1] == head and other[-1] in holder:
                holder = holder.copy()
                del holder[other[-1]]
        if key != SENSOR:
            pattern = name_pattern(key)
            holder = {found[1]: item for name, item in holder.items() if (found := pattern.fullmatch(name))}
        items = list(holder.values())
        rows.names += holder
        rows.values += _column(items, MISSING, [tail]) if tail else items
        for column, paths in ((rows.stamps, self.times), (rows.exponents, self._exponents)):
            if paths and SENSOR in str(paths[0]):
                column += _column(items, MISSING, [_around_sensor(paths[0])[2]])
            else:
                column += [_inherit(record, document, paths)] * len(items)


def _around_sensor(path: JsonPath) -> tuple[JsonPath, str, JsonPath]:
    position = next(i for i, step in enumerate(path) if SENSOR in str(step))
    return path[:position], str(path[position]), path[position + 1 :]


def _inherit(record: Any, document: Any, paths: list[JsonPath]) -> Any:
    found = find_first(record, paths)
    return find_first(document, paths) if found is MISSING and type(document) is dict else found


def _column(records: list[Any], document: Any, paths: list[JsonPath]) -> list[Any]:
    """What each record has at the first of ``paths``, or else what the whole document has there."""
    if not paths:
        return [MISSING] * len(records)
    if len(records) > 1 and all(type(step) is str for step in paths[0]):
        try:
            column = records
            for step in paths[0]:
                column = list(map(itemgetter(step), column))
            return column
        except (KeyError, TypeError):
            pass
    shared = find_first(document, paths) if type(document) is dict else MISSING
    return [shared if (found := find_first(record, paths)) is MISSING else found for record in records]


def _spread(rows: Rows) -> None:
    """Parallel lists, as in {"t": [1, 2], "v": [800, 810]}, become one row an entry."""
    values = rows.values[0]
    others = (rows.names, rows.stamps, rows.exponents)
    lengths = {len(column[0]) for column in others if type(column[0]) is list}
    if lengths == {len(values)}:
        check_count(len(values))
        rows.values = values
        for column in others:
            column[:] = column[0] if type(column[0]) is list else column * len(values)


class PointReader:
    """Takes the fields that a feed names from points. Here a name is plain text, not a path."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._fields = [name.removeprefix("fields.") for name in feed.value or VALUE_KEYS]
        self._patterns = [name_pattern(name) for name in self._fields]
        self._tag = (feed.sensor_key or "").removeprefix("tags.")
        self._exponent = (feed.scale_factor or "").removeprefix("fields.")

    def wants(self, field: str) -> bool:
        return field == self._exponent or any(pattern.fullmatch(field) for pattern in self._patterns)

    def read(self, points: Sequence[Point | Refusal]) -> Rows:
        feed, keyed = self._feed, self._feed.keyed
        rows = Rows(time_optional=feed.format != "campbell" or feed.time is False, other_fields=keyed)
        wanted = False
        for point in points:
            if isinstance(point, Refusal):
                rows.broken.append(point)
                continue
            stamp, tags, fields = point
            if feed.where and any(word(tags.get(tag)) not in words for tag, words in feed.where.items()):
                continue
            wanted = True
            stamp = MISSING if feed.time is False else stamp
            exponent = fields.get(self._exponent, MISSING)
            if keyed:
                check_count(len(rows.values) + len(fields))
                for field, value in fields.items():
                    if found := next(filter(None, (p.fullmatch(field) for p in self._patterns)), None):
                        rows.add(found[1], stamp, value, exponent)
                continue
            # Other measurements may share the topic, so a point without the field is no fault.
            for field in self._fields:
                if field in fields:
                    name = tags.get(self._tag, fields.get(self._tag, MISSING))
                    rows.add(name, stamp, fields[field], exponent)
                    break
        if wanted and not rows.values and not feed.on_change:
            rows.broken.append(Refusal("no_value", f"no field is named {' or '.join(self._fields)}"))
        return rows
