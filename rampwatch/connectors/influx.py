"""Synchronous writes to InfluxDB 1.x, 2.x and 3.

The client's own batching drops rows after a few retries, and its ``flush`` does nothing. Here a
write either returns with its rows stored, or raises and leaves them with the caller.
"""

import base64
import json
import logging
import re
import time
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from rampwatch import logs
from rampwatch.config.services import InfluxSection
from rampwatch.connectors.line_protocol import lines
from rampwatch.errors import RampwatchError
from rampwatch.results import Table

log = logging.getLogger(__name__)

_LINES_A_REQUEST = 5000
_BAD_LINES = (400, 413, 422)
# Versions 1 and 2 answer so when they have stored all the other lines.
_PARTIAL = re.compile(r"partial write.*dropped=([1-9]\d*)", re.DOTALL)
_REMEDIES = {
    401: "check token, or username and password",
    403: "give that user or token the right to write",
    404: "check url, bucket and org, and create the bucket",
}


class InfluxError(RampwatchError):
    def __init__(self, message: str, status: int = 0, answer: str = "") -> None:
        super().__init__(message)
        self.status, self.answer = status, answer


class InfluxWriter:
    def __init__(self, settings: InfluxSection, site: str) -> None:
        self._settings, self._site = settings, site
        self._legacy = False
        self._not_before = self._logged_at = -1e9
        self.written = self.refused = 0
        """Rows so far."""

    def ping(self) -> str:
        """The server's version. Raises InfluxError if it can't be reached."""
        headers = self._call("GET", "/ping", [], self._token())[2]
        return str(headers.get("X-Influxdb-Version", "of unknown version"))

    def write(self, tables: Iterable[Table]) -> None:
        """Store all rows but those the server refuses as such. Raises InfluxError if it is to be tried again."""
        time.sleep(max(self._not_before - time.monotonic(), 0))
        waiting: list[str] = []
        for table in tables:
            for first in range(0, len(table), _LINES_A_REQUEST):
                waiting += lines(table.select(slice(first, first + _LINES_A_REQUEST)), self._site)
                if len(waiting) >= _LINES_A_REQUEST:
                    self._write(waiting, whole=True)
                    waiting = []
        if waiting:
            self._write(waiting, whole=True)

    def _write(self, batch: list[str], whole: bool = False) -> None:
        try:
            self._post(batch)
        except InfluxError as error:
            if error.status not in _BAD_LINES:
                raise
            if partial := _PARTIAL.search(error.answer):
                self._note_refused(int(partial[1]), error)
                self.written += len(batch) - int(partial[1])
            elif whole and self._refuses_all(batch):
                raise
            elif len(batch) == 1:
                self._note_refused(1, error)
            else:
                self._write(batch[: len(batch) // 2])
                self._write(batch[len(batch) // 2 :])
        else:
            self.written += len(batch)

    def _refuses_all(self, batch: list[str]) -> bool:
        """If a row of every measurement is refused, the fault lies in the request, and no row may be given up."""
        samples = {line.partition(",")[0]: line for line in batch}
        for line in samples.values() if len(samples) > 1 else ():
            try:
                self._post([line])
            except InfluxError as error:
                if error.status not in _BAD_LINES:
                    raise
            else:
                return False
        return len(samples) > 1

    def _note_refused(self, count: int, error: InfluxError) -> None:
        self.refused += count
        if time.monotonic() - self._logged_at > 60:
            self._logged_at = time.monotonic()
            log.warning(
                "InfluxDB has refused %d rows so far, which stay in the local store: %s",
                self.refused,
                error.answer,
            )

    def _post(self, batch: list[str]) -> None:
        settings, body = self._settings, "\n".join(batch).encode()
        if self._legacy:
            try:
                return self._post_legacy(body)
            except InfluxError as error:
                self._legacy = error.status in _BAD_LINES
                raise
        try:
            query = [("org", settings.org), ("bucket", settings.bucket), ("precision", "ms")]
            self._call("POST", "/api/v2/write", query, self._token(), body)
        except InfluxError as error:
            if error.status != 404:
                raise
            # Either the route or the bucket is unknown. Version 1 can help with both.
            try:
                self._post_legacy(body)
            except InfluxError as second:
                if second.status in _BAD_LINES or "page not found" in error.answer:
                    raise
                raise error from None
            self._legacy = True

    def _post_legacy(self, body: bytes) -> None:
        database, _, policy = self._settings.bucket.partition("/")
        query = [("db", database), ("precision", "ms"), *([("rp", policy)] if policy else [])]
        try:
            self._call("POST", "/write", query, self._basic(), body)
        except InfluxError as error:
            if error.status != 404 or "database not found" not in error.answer:
                raise
            quoted = database.replace("\\", "\\\\").replace('"', '\\"')
            try:
                self._call("POST", "/query", [("q", f'CREATE DATABASE "{quoted}"')], self._basic(), b"")
            except InfluxError:
                raise error from None
            log.info("created the InfluxDB database %s", database)
            self._call("POST", "/write", query, self._basic(), body)

    def _login(self) -> str:
        settings = self._settings
        if settings.token:
            return settings.token.get_secret_value()
        password = settings.password.get_secret_value() if settings.password else ""
        return f"{settings.username}:{password}" if settings.username else ""

    def _token(self) -> str:
        login = self._login()
        return f"Token {login}" if login and login.isascii() and login.isprintable() else self._basic()

    def _basic(self) -> str:
        login = self._login()
        if self._settings.token and ":" not in login:
            return f"Token {login}"
        encoded = base64.b64encode(login.encode()).decode()
        logs.hide([encoded])
        return f"Basic {encoded}" if login else ""

    @cached_property
    def _client(self) -> Any:
        from influxdb_client.client.influxdb_client import InfluxDBClient

        settings = self._settings
        ca_file = settings.ca_file and str(settings.ca_file)
        return InfluxDBClient(
            settings.url, timeout=int(settings.timeout_s * 1000), ssl_ca_cert=ca_file, retries=False
        )

    def _call(
        self, method: str, path: str, query: list[tuple[str, str]], login: str, body: bytes | None = None
    ) -> Any:
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        url = self._settings.url
        headers = {"Content-Type": "text/plain; charset=utf-8"} | ({"Authorization": login} if login else {})
        try:
            return self._client.api_client.call_api(
                method=method, resource_path=path, query_params=query, header_params=headers, body=body
            )
        except ApiException as error:
            status, answer = int(error.status or 0), _message(error.body or error.reason)
            if (pause := str((error.headers or {}).get("Retry-After", ""))).isdecimal():
                self._not_before = time.monotonic() + min(int(pause), 300)
            remedy = f"; {_REMEDIES[status]} under [influxdb]" if status in _REMEDIES else ""
            cause = f"answered {status}" if status else "can't be reached"
            raise InfluxError(f"InfluxDB at {url} {cause}: {answer[:300]}{remedy}", status, answer) from None
        except (HTTPError, OSError) as error:
            cause = re.sub(r"^(<[^>]*>|\w+\([^)]*\)): ", "", str(error))
            raise InfluxError(f"InfluxDB at {url} can't be reached: {cause}; check that it runs") from None


def _message(body: Any) -> str:
    text = body.decode(errors="replace") if isinstance(body, bytes) else str(body)
    try:
        document = json.loads(text)
        text = str(document.get("message") or document.get("error") or text)
    except (ValueError, AttributeError):
        pass
    # The count of dropped rows comes last.
    return text.strip() if len(text) < 2000 else f"{text[:1500]} … {text[-200:]}"
