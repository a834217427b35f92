"""HTTP servers on loopback that stand in for receivers and for newer versions of InfluxDB."""

import base64
import json
import ssl
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

HANG, HANG_UP = "hang", "hang up"


def fake_time(monkeypatch, module):
    """Give a module a clock that moves only as it sleeps, and return that."""
    clock = SimpleNamespace(now_s=0.0, time=time.time)
    clock.monotonic = lambda: clock.now_s
    clock.sleep = lambda duration_s: setattr(clock, "now_s", clock.now_s + duration_s)
    monkeypatch.setattr(module, "time", clock)
    return clock


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        mock, url = self.server.mock, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = SimpleNamespace(
            path=url.path, query=dict(parse_qsl(url.query)), headers=self.headers, body=body
        )
        mock.requests.append(request)
        answer = (mock.script.pop(0) if mock.script else mock.always) or mock.answer(request)
        if answer == HANG:
            mock.closing.wait()
        if answer in (HANG, HANG_UP):
            return
        status, content, headers = (*answer, {})[:3]
        request.status = status
        content = (content if isinstance(content, str) else json.dumps(content)).encode()
        self.send_response(status)
        for key, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(key, value)
        with suppress(OSError):
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST

    def log_message(self, *_):
        pass


class HttpMock:
    """Answers from ``script`` first, then with ``always``; where those give None, with ``answer``.

    An answer is (status, text or JSON[, headers]), HANG or HANG_UP.
    """

    def __init__(self, tls=None):
        self.requests, self.script, self.always = [], [], None
        self.closing = threading.Event()
        self._server = server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        server.mock = self
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def answer(self, request):
        return 200, "ok"


class InfluxMock(HttpMock):
    """Version "1.8", "2.0", "2", "3" or "3.5", with the bucket ``rampwatch``.

    A line with the word MALFORMED can't be parsed, and one with CONFLICT has a field of the wrong type.
    """

    def __init__(self, version, login="", tls=None, max_bytes=10**7):
        super().__init__(tls)
        self.version, self.login, self.max_bytes = version, login, max_bytes
        self.buckets, self.stored = {"rampwatch"}, set()

    def answer(self, request):
        if request.path == "/ping":
            return 200 if self.version[0] == "3" else 204, "", {"X-Influxdb-Version": self.version}
        if not self._is_let_in(request.headers.get("Authorization", "")):
            return self._error(401, "authorization failed")
        if request.path == "/query" and self.version == "1.8":
            self.buckets.add(request.query["q"].split('"')[1])
            return 200, {"results": [{"statement_id": 0}]}
        if request.path not in ("/write", "/api/v2/write"):
            return 404, "404 page not found"
        bucket = request.query["db" if request.path == "/write" else "bucket"]
        if bucket not in self.buckets:
            text = (
                f'database not found: "{bucket}"' if self.version == "1.8" else f'bucket "{bucket}" not found'
            )
            return self._error(404, text)
        if len(request.body) > self.max_bytes:
            return self._error(413, "Request Entity Too Large")
        return self._write(request.body.decode().splitlines())

    def _write(self, lines):
        malformed = [line for line in lines if "MALFORMED" in line]
        conflicts = [line for line in lines if "CONFLICT" in line]
        good = set(lines) - {*malformed, *conflicts}
        if self.version == "3.5" and (malformed or conflicts):
            return 400, {"code": "invalid", "message": "write buffer error: parsing for line protocol failed"}
        if self.version[0] == "3" and (malformed or conflicts or not lines):
            return self._error(400, "parsing failed for write_lp endpoint" if lines else "write was empty")
        if malformed and (self.version[0] == "2" or len(malformed) == len(lines)):
            return self._error(400, f"unable to parse '{malformed[0]}': invalid field format")
        self.stored |= good
        if conflicts:
            text = f"partial write: field type conflict: input field is type float dropped={len(conflicts)}"
            if self.version == "2.0":
                return self._error(500, f"unexpected error writing points to database: {text}")
            if self.version == "2":
                return self._error(422, f"failure writing points to database: {text}")
            return self._error(400, text)
        if malformed:
            return self._error(400, f"partial write: unable to parse '{malformed[0]}': bad field dropped=0")
        return 204, ""

    def _is_let_in(self, header):
        scheme, *rest = header.split(" ")
        if scheme == "Basic" and self.version == "1.8":
            return base64.b64decode(rest[0]).decode() == self.login
        return not self.login or (scheme, rest) == ("Token", [self.login])

    def _error(self, status, text):
        return status, {"code": "invalid", "message": text} if self.version[0] == "2" else {"error": text}
