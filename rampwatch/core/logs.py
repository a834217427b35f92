"""Logging: one line an event, as text or JSON, with secrets taken out."""

import json
import logging
import sys
from collections.abc import Iterable
from typing import Literal
from urllib.parse import quote

from rampwatch.core.iso_time import iso_time

LogFormat = Literal["plain", "text", "json"]

_secrets: set[str] = set()
# A shorter secret occurs in ordinary words, and blanking it there would give it away.
_SHORTEST_SECRET = 4


def hide(secrets: Iterable[str]) -> None:
    """Never let these reach a log, even inside another library's message."""
    _secrets.update(form for s in secrets if len(s) >= _SHORTEST_SECRET for form in (s, quote(s, safe="")))


def redact(text: str) -> str:
    """The text with every hidden secret blanked."""
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def printable(text: str) -> str:
    """Escape control characters, so that a device's text cannot forge a log line or affect the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Formatter(logging.Formatter):
    """``plain`` suits a one-off command, ``text`` and ``json`` a service.

    A record's ``fields`` (from ``extra={"fields": ...}``) become keys in JSON.
    """

    def __init__(self, style: LogFormat, site: str | None = None) -> None:
        super().__init__()
        self._format, self._site = style, site

    def format(self, record: logging.LogRecord) -> str:
        level, message = record.levelname.lower(), redact(record.getMessage())
        trace = redact(self.formatException(record.exc_info)) if record.exc_info else ""
        stamp = iso_time(record.created, "milliseconds")
        if self._format == "json":
            entry = {
                "time": stamp,
                "level": level,
                "site": self._site,
                "logger": record.name,
                "message": message,
            }
            entry |= {"traceback": trace, **getattr(record, "fields", {})}
            return json.dumps({key: value for key, value in entry.items() if value not in (None, "")})
        message = printable(message)
        site = f"[{self._site}] " if self._site else ""
        line = f"{level}: {message}" if self._format == "plain" else f"{stamp} {level:<7} {site}{message}"
        return f"{line}\n{trace}" if trace else line


class _Stderr(logging.Handler):
    """Looks up ``sys.stderr`` each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except (OSError, ValueError):
            self.handleError(record)


def start_logging(style: LogFormat, site: str | None = None, handler: logging.Handler | None = None) -> None:
    """Send Rampwatch's events, and other libraries' errors, to standard error or to ``handler``."""
    handler = handler or _Stderr()
    handler.setFormatter(Formatter(style, site))
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("rampwatch").setLevel(logging.INFO)
