"""A stretch of network between a client and a broker on loopback, which a test can break."""

import select
import socket
import threading
from contextlib import suppress

PUBLISH, SUBSCRIBE = 3, 8


def _split(data):
    """The first MQTT packet's type, body and size, or None if it is not whole yet."""
    length = 0
    for at, byte in enumerate(data[1:5]):
        length |= (byte & 127) << 7 * at
        if byte < 128:
            end = at + 2 + length
            return (data[0] >> 4, data[at + 2 : end], end) if end <= len(data) else None
    return None


class Relay:
    """``hangs_up(kind, body)`` sees each packet of the client's, as would a broker with stricter rules."""

    def __init__(self, broker_port, hangs_up=lambda kind, body: False):
        self._broker_port, self._hangs_up = broker_port, hangs_up
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self._sockets = []
        self.is_cut = self.swallows = False

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.cut()

    def cut(self):
        """End every connection, and each new one until ``mend``."""
        self.is_cut = True
        while self._sockets:
            with suppress(OSError):
                self._sockets.pop().shutdown(socket.SHUT_RDWR)

    def mend(self):
        self.is_cut = self.swallows = False

    def tell_client(self, packet):
        self._sockets[-1].sendall(packet)

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._server.accept()[0]
                self._sockets.append(client)
                threading.Thread(target=self._carry, args=(client,), daemon=True).start()

    def _carry(self, client):
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", self._broker_port)) as broker:
            waiting = b""
            while not self.is_cut:
                source = select.select([client, broker], [], [])[0][0]
                if not (data := source.recv(65_536)):
                    return
                if self.swallows:
                    continue
                if source is broker:
                    client.sendall(data)
                    continue
                waiting += data
                while packet := _split(waiting):
                    kind, body, size = packet
                    if self._hangs_up(kind, body):
                        return
                    broker.sendall(waiting[:size])
                    waiting = waiting[size:]
