"""TLS that is read in bulk.

A broker puts each message in a record of its own, and the standard library's socket gives one record a read,
for two system calls. This one takes all that has come in one call, and decrypts it in memory.
"""

import contextlib
import socket
import ssl

CLOSED = "the broker closed the connection"
_RECORD = 16_384
_MOST_A_SEND = 4 * _RECORD


class TlsSocket:
    """A client's end. It blocks only for the handshake, and only as long as ``sock`` does."""

    def __init__(self, sock: socket.socket, context: ssl.SSLContext, host: str) -> None:
        self._sock = sock
        self.fileno, self.setblocking, self.close = sock.fileno, sock.setblocking, sock.close
        self.setsockopt = sock.setsockopt
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._unsent = bytearray()
        self._encrypted = 0
        """How much of the caller's data is in ``_unsent``."""
        self.ended = ""
        """Why nothing follows what ``recv`` has returned."""
        self.received = 0
        """The bytes that the last ``recv`` took from the system."""
        try:
            self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)
            self._shake_hands()
        except BaseException:
            # The broker is told why, if it still listens.
            with contextlib.suppress(OSError):
                self._transmit()
            sock.close()
            raise

    def recv(self, size: int) -> bytes:
        """The content of every record that up to ``size`` more bytes complete, which may be of none.

        Nothing stays behind that could be decrypted, so ``select`` tells when to call again.
        """
        data = self._sock.recv(size)
        self.received = len(data)
        self._incoming.write(data)
        return self._decrypt()

    def send(self, data: bytearray) -> int:
        """How much has left. After BlockingIOError, the next call's data must begin as this one's did."""
        if not self._encrypted:
            self._encrypted = self._tls.write(data[:_MOST_A_SEND])
        self._transmit()
        sent, self._encrypted = self._encrypted, 0
        return sent

    def _decrypt(self) -> bytes:
        pieces, read = [], self._tls.read
        try:
            while piece := read(_RECORD):
                pieces.append(piece)
            self.ended = CLOSED
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLZeroReturnError:
            self.ended = CLOSED
        except ssl.SSLError as error:
            self.ended = f"TLS failed ({error.reason})"
        if self._outgoing.pending:
            # The answer to a change of keys. What does not leave now goes with the next ``send``.
            with contextlib.suppress(OSError):
                self._transmit()
        return b"".join(pieces)

    def _transmit(self) -> None:
        self._unsent += self._outgoing.read()
        while self._unsent:
            del self._unsent[: self._sock.send(self._unsent)]

    def _shake_hands(self) -> None:
        while True:
            try:
                self._tls.do_handshake()
            except ssl.SSLWantReadError:
                self._transmit()
                if data := self._sock.recv(_RECORD):
                    self._incoming.write(data)
                else:
                    self._incoming.write_eof()
            else:
                return self._transmit()
