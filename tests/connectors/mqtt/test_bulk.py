import socket
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.connectors.mqtt.bulk import BulkSocket, PacketSplitter, publish_packet

SUBACK = b"\x90\x03\x00\x01\x01"


def varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 | 128]) + varint(number // 128)


def publish(topic, payload, qos, retain, mid, properties):
    name = topic.encode()
    body = len(name).to_bytes(2) + name + mid.to_bytes(2) * qos
    body += b"" if properties is None else varint(len(properties)) + properties
    return bytes([0x30 | qos << 1 | retain]) + varint(len(body + payload)) + body + payload


payloads = st.binary(max_size=300) | st.sampled_from([b"x" * 1000, b"x" * 1001, b"x" * 200_000])
messages = st.tuples(st.text(max_size=20), payloads, st.integers(0, 1), st.booleans(), st.integers(1, 65_535))


@given(
    st.lists(messages, max_size=8),
    st.none() | st.binary(max_size=200),
    st.integers(1, 70_000) | st.integers(1, 9),
)
def test_messages_come_out_whole_however_the_stream_is_cut(sent, properties, size):
    stream = b"".join(publish(*message, properties) + SUBACK for message in sent)
    size = max(size, len(stream) // 2000)
    splitter = PacketSplitter(properties is not None, 1000)
    parts = [splitter.feed(stream[at : at + size]) for at in range(0, len(stream), size)]
    assert [m for found, _ in parts for m in found] == [
        (t, p if len(p) <= 1000 else None, r) for t, p, _, r, _ in sent
    ]
    assert b"".join(acks for _, acks in parts) == b"".join(
        b"\x40\x02" + m[4].to_bytes(2) for m in sent if m[2]
    )
    assert splitter.other == SUBACK * len(sent)


@given(
    st.lists(st.binary(max_size=40).map(lambda data: b"\x32" + data) | st.binary(), max_size=5), st.booleans()
)
def test_rubbish_raises_only_value_error(chunks, version_5):
    splitter = PacketSplitter(version_5, 1000)
    with suppress(ValueError):
        for chunk in chunks:
            assert all(isinstance(topic, str) for topic, _, _ in splitter.feed(chunk)[0])


@pytest.mark.parametrize("size", [0, 120, 121, 122, 127, 16_380, 20_000])
@pytest.mark.parametrize("version_5", [False, True])
def test_a_packet_of_ours_is_read_back_whatever_its_length(size, version_5):
    packet = publish_packet("ü/t", b"x" * size, False, version_5, 2)
    assert PacketSplitter(version_5, 10**6).feed(packet) == ([("ü/t", b"x" * size, False)], b"")


def test_a_broker_that_reads_nothing_costs_the_connection_and_not_all_memory():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as raw,
    ):
        raw.setblocking(False)
        sock = BulkSocket(raw, PacketSplitter(True, 100))
        for _ in range(100):
            sock.send(bytes(1_000_000))
            sock.flush()
    assert "stopped reading" in sock.broken and len(sock.outgoing) <= 33_000_000
