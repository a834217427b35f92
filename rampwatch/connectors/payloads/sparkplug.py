"""Follows Sparkplug B edge nodes through births, data and deaths, as a host that only listens."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, NotRequired, TypedDict

from rampwatch.config.feeds import MAX_TEXT_CHARS, SPARKPLUG_NAMESPACE
from rampwatch.config.patterns import TopicPattern
from rampwatch.connectors.payloads.decoded import Outcome, Refusal, check_count
from rampwatch.connectors.payloads.devices import Devices, remember
from rampwatch.connectors.payloads.documents import MISSING
from rampwatch.connectors.payloads.points import Point
from rampwatch.connectors.payloads.readings import Channel, Source, choose_channels
from rampwatch.connectors.payloads.sparkplug_schema import birth_number, metric_value, payload_class
from rampwatch.core.state import Stateful
from rampwatch.core.wording import quote

REBIRTH_WAIT_S = 5.0
MAX_REBIRTH_WAIT_S = 300.0
"""The wait between rebirth requests to a node that doesn't answer doubles, up to this."""
MAX_BIRTH_BYTES = 200_000_000
"""About the most memory that births take. Past half of it, the nodes born longest ago may be forgotten."""

_BOOLEAN = 11
_MAX_REORDER = 16


class Node(TypedDict):
    """What is known of an edge node since its birth."""

    bd_seq: int | None
    seq: int | None
    skipped: list[int]
    """Sequence numbers that were jumped over and may yet come."""
    aliases: dict[str, dict[str, str]]
    """By device ("" is the node itself) and alias: the metric's name, or "" if no feed reads it."""
    types: dict[str, dict[str, int]]
    """By device and name."""
    sizes: dict[str, int]
    """By device: about how many bytes its aliases and types take."""
    has_sensors: bool
    interrupted: NotRequired[bool]
    """Whether we have reconnected since its last message."""


class Origin(NamedTuple):
    """The node or device that sends on a topic."""

    node: str
    """The node's NDEATH topic, which also stands for its status."""
    status: str
    """The topic of the sender's own death."""
    device: str
    channels: list[Channel]
    stranger: str | None
    """An id that the topic names and the sensor list lacks."""
    may_ask: bool


class Sparkplug(Stateful):
    """Decodes all Sparkplug feeds of a site together, since they share their nodes' counters and aliases."""

    STATE = ("nodes", "requests", "stored_bytes")

    def __init__(self, sources: list[Source], devices: Devices) -> None:
        self._devices = devices
        self._feeds = [(source, *_patterns(source.feed.topic)) for source in sources]
        self.nodes: dict[str, Node] = {}
        self.requests: dict[str, list[Any]] = {}
        """By node: when a rebirth was last asked for, the wait before the next, and whether one is due."""
        self.stored_bytes = 0
        """An upper bound on the sum of the nodes' sizes."""

    def filters(self) -> list[tuple[str, int]]:
        """Filters for everything that the nodes send, since one sequence number counts all of it."""
        return [(whole_node.filter, source.feed.qos) for source, _, whole_node in self._feeds]

    def forget_session(self) -> None:
        """Forget all nodes, since a missed birth may have given the aliases other meanings."""
        self.nodes.clear()
        self.requests.clear()

    def interrupt(self, outcome: Outcome) -> None:
        """Call on reconnecting. Data and deaths go at QoS 0, so any may have been missed.

        Every held value ends, and every node that has had a sensor is asked for a rebirth, since one
        with nothing new to report would otherwise stay unknown.
        """
        linked = {topic for topics in self._devices.links.values() for topic in topics}
        for topic in sorted(topic for topic in linked if topic.split("/")[2:-1] == ["NDEATH"]):
            feeds = [source.feed for source, _, node in self._feeds if node.match(topic) is not None]
            if feeds:
                self._devices.release_linked(topic, outcome)
            may_ask = any(feed.rebirth for feed in feeds)
            if node := self.nodes.get(topic):
                # It may have had a rebirth, so accept its next NDEATH whatever the bdSeq.
                node["bd_seq"], node["interrupted"] = None, may_ask
            if may_ask:
                self.requests.pop(topic, None)
                self._want_rebirth(topic)
                self._ask_for_rebirth(topic, outcome)

    def bind(self, topic: str) -> Callable[[bytes, bool, Outcome], None] | None:
        """The handler of a topic's messages; None if no feed follows that node."""
        feeds = [(source, pattern) for source, pattern, node in self._feeds if node.match(topic) is not None]
        levels = topic.split("/")
        if not feeds:
            return None
        kind = levels[2] if len(levels) > 3 else ""
        takers = {"BIRTH": self._on_birth, "DATA": self._on_data, "DEATH": self._on_death}
        if kind[1:] not in takers or (kind[0], len(levels)) not in (("N", 4), ("D", 5)) or "" in levels:
            return lambda payload, retained, outcome: None  # commands, our own among them, and host states
        node = "/".join([*levels[:2], "NDEATH", levels[3]])
        status = "/".join([*levels[:2], kind[0] + "DEATH", *levels[3:]])
        found = [
            Channel(source, captured, list(dict.fromkeys([node, status])))
            for source, pattern in feeds
            if (captured := pattern.match(topic)) is not None
        ]
        channels = choose_channels(found)
        stranger = found[0].sensor_id if found and not channels else None
        may_ask = any(source.feed.rebirth for source, _ in feeds)
        origin = Origin(node, status, "".join(levels[4:]), channels, stranger, may_ask)
        return partial(self._on_message, takers[kind[1:]], origin)

    def _on_message(
        self, take: Callable[..., None], origin: Origin, payload: bytes, retained: bool, outcome: Outcome
    ) -> None:
        from google.protobuf.message import DecodeError

        if retained:
            raise Refusal("retained")
        try:
            message = payload_class().FromString(payload)
        except DecodeError:
            raise Refusal("malformed", f"{quote(payload)} is not a Sparkplug B payload") from None
        if not payload and take != self._on_death:
            raise Refusal("empty")
        check_count(len(message.metrics))
        take(origin, message, outcome)
        request = self.requests.get(origin.node)
        if request and request[2] and origin.may_ask and take != self._on_death:
            self._ask_for_rebirth(origin.node, outcome)

    def _on_birth(self, origin: Origin, message: Any, outcome: Outcome) -> None:
        if origin.device:
            node = self._count(origin, message, outcome)
        else:
            node = _new_node(birth_number(message), message.seq if message.HasField("seq") else None)
            self.nodes.pop(origin.node, None)
            remember(self.nodes, origin.node, node, self._devices.max_topics)
            if request := self.requests.get(origin.node):
                request[2] = False
        # A birth lists every metric, so one that it leaves out is gone.
        self._devices.release_linked(origin.status, outcome)
        if origin.channels or not origin.device:
            self._devices.set_online(origin.status, True, outcome)
        if origin.channels:
            self._learn_metrics(origin, node, message)
        self._take_metrics(origin, node, message, outcome, birth=True)
        node["has_sensors"] |= bool(outcome.samples or outcome.rejected) and bool(origin.channels)
        named = origin.channels and (origin.device or origin.channels[0].sensor_id)
        if named and not outcome.samples and not outcome.rejected:
            wanted = " or ".join(origin.channels[0].source.feed.value)
            outcome.reject(Refusal("no_value", f"the birth has no metric named {wanted}"))

    def _learn_metrics(self, origin: Origin, node: Node, message: Any) -> None:
        aliases, types = {}, {}
        for metric in message.metrics:
            name = metric.name.decode(errors="replace")
            if wanted := _is_wanted(origin, name):
                types[name] = metric.datatype
            if metric.HasField("alias"):
                aliases[str(metric.alias)] = name if wanted else ""
        node["aliases"][origin.device], node["types"][origin.device] = aliases, types
        size = 1000 + len(origin.device) + 100 * (len(aliases) + len(types)) + sum(map(len, types))
        node["sizes"][origin.device] = size
        self.stored_bytes += size
        if self.stored_bytes > MAX_BIRTH_BYTES:
            self._make_room()

    def _make_room(self) -> None:
        """Forget the oldest nodes. Each is asked for a rebirth when it next sends."""
        self.stored_bytes = 0
        for topic, node in reversed(list(self.nodes.items())):
            size = sum(node["sizes"].values())
            if self.stored_bytes + size > MAX_BIRTH_BYTES // 2:
                del self.nodes[topic]
            else:
                self.stored_bytes += size

    def _on_data(self, origin: Origin, message: Any, outcome: Outcome) -> None:
        node = self._count(origin, message, outcome)
        if origin.channels and origin.device not in node["aliases"]:
            self._want_rebirth(origin.node)
        self._take_metrics(origin, node, message, outcome, birth=False)
        for channel in origin.channels:
            if channel.source.feed.max_silence_s:
                self._devices.confirm_linked(origin.status, outcome)

    def _on_death(self, origin: Origin, message: Any, outcome: Outcome) -> None:
        if origin.device:
            node = self._count(origin, message, outcome)
            node["aliases"].pop(origin.device, None)
            node["types"].pop(origin.device, None)
            node["sizes"].pop(origin.device, None)
            if not origin.channels:
                return
        else:
            born, died = self.nodes.get(origin.node, _new_node())["bd_seq"], birth_number(message)
            # The will of an old connection can come after the birth of the new one.
            if born is not None and died is not None and born != died:
                return
            self.nodes.pop(origin.node, None)
        self._devices.set_online(origin.status, False, outcome)

    def _count(self, origin: Origin, message: Any, outcome: Outcome) -> Node:
        """Check the sequence number. After a gap, any held value of the node may be out of date."""
        node = self.nodes.get(origin.node)
        if node is None:
            node = _new_node()
            remember(self.nodes, origin.node, node, self._devices.max_topics)
        node["has_sensors"] |= bool(origin.channels)
        if origin.channels and not self._devices.online.get(origin.node):
            self._want_rebirth(origin.node)
        if not message.HasField("seq"):
            return node
        seq, last = message.seq % 256, node["seq"]
        step = 1 if last is None else (seq - last) % 256
        if seq in node["skipped"]:
            node["skipped"].remove(seq)
            return node
        if node.pop("interrupted", False) and step != 1:
            # Among what was missed may be a birth that gave the aliases other meanings.
            node["aliases"], node["types"], node["sizes"] = {}, {}, {}
        if step > 1:
            node["skipped"] += [(seq - back) % 256 for back in range(1, min(step, _MAX_REORDER))]
            self._devices.release_linked(origin.node, outcome)
            if node["has_sensors"]:
                outcome.reject(Refusal("sequence_gap", f"the sequence number jumped from {last} to {seq}"))
                self._want_rebirth(origin.node)
        node["seq"] = seq
        node["skipped"] = [old for old in node["skipped"] if 0 < (seq - old) % 256 < _MAX_REORDER]
        return node

    def _take_metrics(self, origin: Origin, node: Node, message: Any, outcome: Outcome, birth: bool) -> None:
        if origin.stranger is not None:
            outcome.reject(Refusal("unknown_sensor", f"the sensor list has no {quote(origin.stranger)}"))
        if not origin.channels:
            return
        aliases, types = node["aliases"].get(origin.device, {}), node["types"].get(origin.device, {})
        sent = message.timestamp or MISSING
        points = []
        for metric in message.metrics:
            name = metric.name.decode(errors="replace") or None
            if name is None and metric.HasField("alias"):
                name = aliases.get(str(metric.alias))
            if name is None:
                outcome.reject(Refusal("no_birth", f"no birth has named the alias {metric.alias}"))
                self._want_rebirth(origin.node)
            elif _is_wanted(origin, name):
                # A birth dates a value by its last change, though it holds at the time of sending.
                stamp = sent if birth and sent is not MISSING else metric.timestamp or sent
                points.append(
                    Point(stamp, {}, {name: metric_value(metric, metric.datatype or types.get(name, 0))})
                )
        for channel in origin.channels:
            channel.take(channel.source.reader.points.read(points), outcome)

    def _want_rebirth(self, node: str) -> None:
        if node not in self.requests:
            remember(self.requests, node, [None, 0.0, True], self._devices.max_topics)
        self.requests[node][2] = True

    def _ask_for_rebirth(self, node: str, outcome: Outcome) -> None:
        request = self.requests[node]
        asked_s, wait_s, _ = request
        since_s = 2 * MAX_REBIRTH_WAIT_S if asked_s is None else abs(outcome.arrival_s - asked_s)
        if since_s < wait_s:
            return
        troubled = since_s < 2 * wait_s
        request[:2] = outcome.arrival_s, min(2 * wait_s, MAX_REBIRTH_WAIT_S) if troubled else REBIRTH_WAIT_S
        now_ms = max(0, round(outcome.arrival_s * 1000))
        command = payload_class()(timestamp=now_ms)
        command.metrics.add(
            name=b"Node Control/Rebirth", timestamp=now_ms, datatype=_BOOLEAN, boolean_value=True
        )
        namespace, group, _, name = node.split("/")
        outcome.replies.append((f"{namespace}/{group}/NCMD/{name}", command.SerializeToString()))


def _patterns(topic: str) -> tuple[TopicPattern, TopicPattern]:
    """The pattern of a feed for any type of message, and that of all its nodes send."""
    levels = topic.split("/")
    if len(levels) > 2 and levels[2] != "#":
        levels[2] = "+"
    group, _, node = ["+" if level == "#" else level for level in [*levels[1:], "#", "#"][:3]]
    return TopicPattern("/".join(levels)), TopicPattern(f"{SPARKPLUG_NAMESPACE}/{group}/+/{node}/#")


def _is_wanted(origin: Origin, name: str) -> bool:
    readers = (channel.source.reader.points for channel in origin.channels)
    return 0 < len(name) <= MAX_TEXT_CHARS and any(reader.wants(name) for reader in readers)


def _new_node(bd_seq: int | None = None, seq: int | None = None) -> Node:
    return Node(bd_seq=bd_seq, seq=seq, skipped=[], aliases={}, types={}, sizes={}, has_sensors=False)
