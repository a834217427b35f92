import itertools
import select
import signal
import socket
import ssl
import threading
from contextlib import contextmanager

import pytest

from rampwatch.connectors.mqtt import bulk
from rampwatch.connectors.mqtt.bulk import BulkSocket, PacketSplitter, publish_packet
from rampwatch.connectors.mqtt.tls import TlsSocket
from rampwatch.core.errors import RampwatchError
from tests.connectors.mqtt.test_link import link_to, receive
from tests.support.servers import Mosquitto, TlsMosquitto, certificate, wait_for
from tests.support.service import Tap

NUMBERS = [b"%d" % number for number in range(500)]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with TlsMosquitto(tmp_path_factory.mktemp("tls")) as running:
        yield running


def subscribed(broker, persistent=False, **settings):
    link = link_to(broker.tls_port, persistent, ca_file=broker.ca_file, **settings)
    assert link.wait(lambda: link.subscribed, 120), link.problem
    return link


@pytest.mark.parametrize("size", [1, 5, 23, 1000, 65_536])
def test_messages_come_whole_and_in_order_wherever_records_are_cut(broker, monkeypatch, size):
    link, payloads = subscribed(broker), [*NUMBERS[:20], b"", bytes(range(256)) * 70, b"last"]
    monkeypatch.setattr(bulk, "_CHUNK", size)
    with Tap(broker.port) as tap:
        for payload in payloads:
            tap.send("t/a", payload)
        found = []
        while len(found) < len(payloads):
            found += [payload for _, payload, _ in link.pump(1)[0]]
            assert link.connected, link.problem
    link.close()
    assert found == payloads


def test_one_read_takes_all_the_records_that_have_come(broker):
    link = subscribed(broker)
    with Tap(broker.port, "t/#") as tap:
        for payload in NUMBERS:
            tap.client.publish("t/a", payload)
        wait_for(lambda: len(tap.messages) == len(NUMBERS))
    reads = []
    while sum(reads) < len(NUMBERS):
        reads.append(len(link.pump(1)[0]))
    link.close()
    assert max(reads) > len(NUMBERS) / 5


def test_large_messages_pass_both_ways_also_while_the_broker_reads_nothing(broker):
    link, payloads = subscribed(broker), [bytes([k]) * 3_000_000 for k in range(5)]
    broker.process.send_signal(signal.SIGSTOP)
    try:
        for payload in payloads:
            assert link.send("t/a", payload)
            link.flush()
        assert link.congested
    finally:
        broker.process.send_signal(signal.SIGCONT)
    assert link.send("t/a", b"last")
    assert receive(link, 6)[0] == [*payloads, b"last"] and not link.congested
    link.close()


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_was_not_acknowledged_comes_again_on_a_new_connection(broker, protocol):
    with Tap(broker.port) as tap:
        subscribed(broker).close()
        link = subscribed(broker, True, protocol=protocol)
        tap.send("t/a", "1")
        link.acknowledge(receive(link, 1)[1][0])
        tap.send("t/a", "2")
        receive(link, 1)
        link.suspend(0)
        tap.send("t/a", "3").wait_for_publish()
        assert receive(link, 2)[0] == [b"2", b"3"]
        link.close()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_link_comes_back_after_the_broker_does(tmp_path, how):
    with TlsMosquitto(tmp_path) as broker:
        link = subscribed(broker)
        broker.kill(how)
        assert link.wait(lambda: not link.connected, 120) and "lost the MQTT broker" in link.problem
        broker.start()
        assert link.wait(lambda: link.subscribed, 120)
        link.publish("t/a", b"again")
        assert receive(link, 1)[0] == [b"again"]


def test_a_port_without_tls_and_a_certificate_for_another_host_are_named(broker, tmp_path):
    with pytest.raises(RampwatchError, match=r"certificate is not trusted.*localhost"):
        link_to(broker.tls_port, host="localhost", ca_file=broker.ca_file).open()
    with Mosquitto(tmp_path) as plain, pytest.raises(RampwatchError, match=r"speaks TLS|port and tls"):
        link_to(plain.port, ca_file=broker.ca_file).open()


@contextmanager
def connection(folder, version):
    """A client's socket, and the server's end."""
    files, ends = certificate(folder), []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*files)
    context.maximum_version = version
    with socket.create_server(("127.0.0.1", 0)) as server:
        accepting = threading.Thread(
            target=lambda: ends.append(context.wrap_socket(server.accept()[0], True))
        )
        accepting.start()
        raw = socket.create_connection(server.getsockname())
        tls = TlsSocket(raw, ssl.create_default_context(cafile=files[0]), "127.0.0.1")
        accepting.join()
    with raw, ends[0] as end:
        raw.setblocking(False)
        yield BulkSocket(tls, PacketSplitter(False, 1000)), end


def notify(end):
    end.setblocking(False)
    with pytest.raises(ssl.SSLWantReadError):
        end.unwrap()


ENDINGS = {
    "notice": (notify, "closed the connection"),
    "no notice": (lambda end: end.shutdown(socket.SHUT_WR), "closed the connection"),
    "damage": (lambda end: socket.socket.send(end, b"\x17\x03\x03\x00\x20" + bytes(32)), "TLS failed"),
}


@pytest.mark.parametrize(
    ("ending", "version"), list(itertools.product(ENDINGS, [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]))
)
def test_messages_just_before_the_end_are_kept_and_its_cause_is_named(tmp_path, ending, version):
    finish, cause = ENDINGS[ending]
    with connection(tmp_path, version) as (sock, end):
        for payload in NUMBERS[:50]:
            end.sendall(publish_packet("t", payload, False, False))
        finish(end)
        found = []
        while not sock.broken:
            assert select.select([sock], [], [], 120)[0]
            found += [payload for _, payload, _ in sock.fill()[0]]
    assert found == NUMBERS[:50] and cause in sock.broken
