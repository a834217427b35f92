"""Synchronous writes to InfluxDB 1.x, 2.x and 3.

The client's own batching drops rows after a few retries, and its ``flush`` does nothing. Here a
write either returns with its rows stored, or raises and leaves them with the caller.
"""

import base64
import json
import logging
import re
import time
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from rampwatch.config.services import InfluxSection
from rampwatch.connectors.line_protocol import lines
from rampwatch.core import logs
from rampwatch.core.errors import RampwatchError
from rampwatch.core.results import Table

log = logging.getLogger(__name__)

_LINES_A_REQUEST = 5000
_LONGEST_PAUSE_S = 300
# A proxy or a wrong setting can cause these too, so rows are never dropped on the status alone.
_BAD_LINES = (400, 413, 422)
_LINE_FAULT = re.compile(
    "unable to parse '|partial write|parsing (for line protocol )?failed|invalid column type"
)
# Versions 1 and 2 answer so when they have stored all the other lines.
_PARTIAL = re.compile(r"[a-z :]*partial write: .* dropped=([1-9]\d*)( for database: .*)?", re.DOTALL)
# Early releases of version 2 give that answer with the status 500.
_PARTIAL_AS_500 = "unexpected error writing points to database: partial write: "
# A limit on series, tag values, tables or columns. Once it is raised, the rows are accepted.
_LIMIT = re.compile("limit exceeded|would exceed .*limit")
_REMEDIES = {
    400: "check url, bucket and org",
    401: "check token, or username and password",
    403: "give the right to write to the user or token",
    404: "create the bucket, or check url, bucket and org",
}


class InfluxError(RampwatchError):
    def __init__(self, message: str, status: int = 0, answer: str = "") -> None:
        super().__init__(logs.redact(message))
        self.status, self.answer = status, answer


class Written(NamedTuple):
    """What became of the rows of one ``write``."""

    stored: int
    refused: int
    reason: str
    """The server's words for a refusal; for a limit, if it named one."""
    is_at_limit: bool


class InfluxWriter:
    def __init__(self, settings: InfluxSection, site: str) -> None:
        self._settings, self._site = settings, site
        self._v2_login, self._v1_login = _logins(settings)
        self._legacy = False
        self._last_stored: list[str] = []
        self._not_before = self._logged_at = -1e9
        self.written = self.refused = 0
        """Rows so far."""

    def ping(self) -> str:
        """The server's version. Raises InfluxError if it can't be reached, or would take no rows."""
        headers = self._call("GET", "/ping", [], self._v2_login)
        # Most servers answer a ping whatever the login. An empty write tries it, and stores nothing.
        try:
            self._post([])
        except InfluxError as error:
            if error.status not in _BAD_LINES and not _lacks_database(error):
                raise
        return str(headers.get("X-Influxdb-Version", "of unknown version"))

    def write(self, tables: Iterable[Table], again: bool = False) -> Written:
        """Store all rows except those the server rejects as invalid. After InfluxError, retry the whole call.

        Rows that come ``again`` after a refusal are not counted as refused a second time.
        """
        time.sleep(max(self._not_before - time.monotonic(), 0))
        rows, refused, reason = 0, 0, ""
        for batch in self._batches(tables):
            rows += len(batch)
            for count, answer in self._store(batch, batch):
                refused, reason = refused + count, reason if _is_limit(reason) else answer
        # Count only now, since the caller retries all rows after an error.
        self.written += rows - refused
        if refused and not again:
            self.refused += refused
            if time.monotonic() - self._logged_at > 60:
                self._logged_at = time.monotonic()
                log.warning(
                    "InfluxDB has refused %d rows so far, which stay in the local store: %s",
                    self.refused,
                    _excerpt(reason),
                )
        return Written(rows - refused, refused, _excerpt(reason), _is_limit(reason))

    def _batches(self, tables: Iterable[Table]) -> Iterator[list[str]]:
        waiting: list[str] = []
        # A type conflict hits a whole measurement. Kept together, its rows are sifted out in few writes.
        for table in sorted(tables, key=lambda table: table.measurement.name):
            for first in range(0, len(table), _LINES_A_REQUEST):
                waiting += lines(table.select(slice(first, first + _LINES_A_REQUEST)), self._site)
                if len(waiting) >= _LINES_A_REQUEST:
                    yield waiting
                    waiting = []
        if waiting:
            yield waiting

    def _store(self, part: list[str], batch: list[str]) -> list[tuple[int, str]]:
        """Bisect ``part`` to isolate the rejected lines. Returns their number and the reason."""
        if not (error := self._refusal(part)):
            return []
        if _is_limit(error.answer) and "max-series" in error.answer:
            # Version 1 then stores none of the request, whatever its count says. Finding each new series
            # could take thousands of requests, so their whole measurement waits.
            groups = [list(group) for _, group in groupby(part, _measurement)]
            if len(groups) == 1:
                return [(len(part), error.answer)]
            return [refusal for group in groups for refusal in self._store(group, batch)]
        if partial := _PARTIAL.fullmatch(error.answer):
            return [(min(int(partial[1]), len(part)), error.answer)]
        if len(part) > 1:
            return self._store(part[: len(part) // 2], batch) + self._store(part[len(part) // 2 :], batch)
        if _LINE_FAULT.search(error.answer):
            return [(1, error.answer)]
        # The answer names no line. Blame this one only if another is accepted between two rejections of it.
        others = [*self._last_stored, *{_measurement(line): line for line in batch}.values()]
        if all(self._refusal([line]) for line in others):
            raise error
        return [(1, error.answer)] if self._refusal(part) else []

    def _refusal(self, part: list[str]) -> InfluxError | None:
        """Send lines. Returns an error that some of them may have caused, and raises any other."""
        try:
            self._post(part)
        except InfluxError as error:
            if error.status not in _BAD_LINES and not error.answer.startswith(_PARTIAL_AS_500):
                raise
            return error
        self._last_stored = part[-1:]
        return None

    def _post(self, part: list[str]) -> None:
        settings, body = self._settings, "\n".join(part).encode(errors="replace")
        if self._legacy:
            try:
                return self._post_legacy(body)
            except InfluxError as error:
                # The server may come back as a newer one.
                self._legacy = error.status in _BAD_LINES
                raise
        try:
            query = [("org", settings.org), ("bucket", settings.bucket), ("precision", "ms")]
            self._call("POST", "/api/v2/write", query, self._v2_login, body)
        except InfluxError as error:
            if error.status != 404:
                raise
            # Either the route or the bucket is unknown. Version 1 can help with both.
            try:
                self._post_legacy(body)
            except InfluxError as second:
                self._legacy = second.status in _BAD_LINES
                if self._legacy or "page not found" in error.answer:
                    raise
                raise error from None
            self._legacy = True

    def _post_legacy(self, body: bytes) -> None:
        database, _, policy = self._settings.bucket.partition("/")
        query = [("db", database), ("precision", "ms"), *([("rp", policy)] if policy else [])]
        try:
            self._call("POST", "/write", query, self._v1_login, body)
        except InfluxError as error:
            if not body or not _lacks_database(error):
                raise
            quoted = database.replace("\\", "\\\\").replace('"', '\\"')
            try:
                self._call("POST", "/query", [("q", f'CREATE DATABASE "{quoted}"')], self._v1_login, b"")
            except InfluxError as second:
                raise (second if second.status == 401 else error) from None
            self._call("POST", "/write", query, self._v1_login, body)
            log.info("created the InfluxDB database %s", database)

    @cached_property
    def _client(self) -> Any:
        from influxdb_client.client.influxdb_client import InfluxDBClient

        settings = self._settings
        return InfluxDBClient(
            settings.url.rstrip("/"),
            timeout=max(round(settings.timeout_s * 1000), 1),
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
            retries=False,
        )

    def _call(
        self, method: str, path: str, query: list[tuple[str, str]], login: str, body: bytes | None = None
    ) -> Any:
        """Returns the headers of a good answer."""
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError, ReadTimeoutError

        server = f"InfluxDB at {self._settings.url}"
        headers = {"Content-Type": "text/plain; charset=utf-8"} | ({"Authorization": login} if login else {})
        try:
            _, status, answered = self._client.api_client.call_api(
                method=method,
                resource_path=path,
                query_params=query,
                header_params=headers,
                body=body,
                urlopen_kw={"redirect": False},
            )
        except ApiException as error:
            raise self._explain(server, error) from None
        except ReadTimeoutError:
            raise InfluxError(
                f"{server} gave no answer in {self._settings.timeout_s:g} s; "
                "check its load, or raise timeout_s under [influxdb]"
            ) from None
        except (HTTPError, OSError) as error:
            cause = re.sub(r"^(<[^>]*>|\w+\([^)]*\)): ", "", str(error))
            raise InfluxError(f"{server} can't be reached: {cause}; check that it runs") from None
        # A login page answers 200 to anything.
        if path.endswith("/write") and status != 204:
            raise InfluxError(
                f"{server} answered {status} to a write, where InfluxDB answers 204; "
                "check url under [influxdb]"
            )
        return answered

    def _explain(self, server: str, error: Any) -> InfluxError:
        status, answer, headers = int(error.status or 0), _message(error.body or error.reason), error.headers
        if not status:
            return InfluxError(
                f"{server} can't be reached over TLS: {_excerpt(answer)}; "
                "check url and ca_file under [influxdb]"
            )
        if (pause := str(headers.get("Retry-After", ""))).isdecimal():
            self._not_before = time.monotonic() + min(float(pause), _LONGEST_PAUSE_S)
        remedy = (
            "redirects are not followed, so give the final url" if status < 400 else _REMEDIES.get(status)
        )
        ending = f"; {remedy} under [influxdb]" if remedy else ""
        return InfluxError(f"{server} answered {status}: {_excerpt(answer)}{ending}", status, answer)


def _logins(settings: InfluxSection) -> tuple[str, str]:
    """The Authorization header for /api/v2/write and for /write. Its secrets are hidden from logs."""
    secret = settings.token or settings.password
    text = secret.get_secret_value() if secret else ""
    login = f"{settings.username}:{text}" if settings.username else text * bool(settings.token)
    if not login:
        return "", ""
    encoded = base64.b64encode(login.encode(errors="surrogateescape")).decode()
    logs.hide([text, encoded])
    token, basic = f"Token {login}", f"Basic {encoded}"
    if ":" not in login:
        return token, token
    # Version 1.8 splits the header at every space.
    return (token if re.fullmatch("[!-~]+", login) else basic), basic


def _measurement(line: str) -> str:
    return line.partition(",")[0]


def _is_limit(answer: str) -> bool:
    # An answer that quotes a line may quote any words.
    return bool(_LIMIT.search(answer.partition("unable to parse '")[0]))


def _lacks_database(error: InfluxError) -> bool:
    return error.status == 404 and "database not found" in error.answer


def _message(body: Any) -> str:
    text = body.decode(errors="replace") if isinstance(body, bytes) else str(body)
    try:
        document = json.loads(text)
        return str(document.get("message") or document.get("error") or text).strip()
    except (ValueError, AttributeError):
        return text.strip()


def _excerpt(answer: str) -> str:
    # Redact before truncating, or half a secret would get through.
    return " ".join(logs.redact(answer).split())[:300]
