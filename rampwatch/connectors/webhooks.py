"""Alerts over HTTP: plain JSON, Slack, ntfy and Prometheus Alertmanager."""

import base64
import http.client
import json
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from rampwatch.config.delivery import SEVERITIES, Webhook
from rampwatch.connectors.store.alert_log import Alert
from rampwatch.core.errors import RampwatchError
from rampwatch.core.iso_time import iso_time

# Alertmanager forgets an alert that is not repeated, which also ends those of a service that has died.
_REPEAT_S, _LIFE_S = 60.0, 240.0
# It resolves an alert only if endsAt is past by its own clock, which may be this far behind ours.
_SKEW_S = 30.0
_LONGEST_PAUSE_S = 300
# ntfy turns a message of 4,096 bytes into an attachment.
_TEXT_BYTES = 4000
_NTFY_PRIORITY = {"info": "3", "warning": "4", "critical": "5"}
_BAD_CONTENT = (400, 413, 422)


class RefusedError(RampwatchError):
    """The receiver will never take this alert, so later ones must not wait for it."""


def public_form(alert: Alert, site: str) -> dict[str, Any]:
    """The alert as MQTT and a JSON webhook get it: its row."""
    return {"site": site} | {key: value for key, value in alert.items() if key not in ("number", "silenced")}


def _level(alert: Alert) -> str:
    return str(alert["severity"]) if alert["state"] == "firing" else "resolved"


def _dated(alert: Alert) -> str:
    return f"{alert['message']} ({iso_time(alert['time'])[:19].replace('T', ' ')} UTC)"


class WebhookSender:
    """Messages name only the receiver's host: the rest of its address may be a secret."""

    def __init__(self, settings: Webhook, site: str) -> None:
        self._settings, self._site = settings, site
        self._url = url = urlsplit(settings.url.get_secret_value())
        self._path = url.path or "/"
        if settings.format == "alertmanager" and not url.path.rstrip("/").endswith("/alerts"):
            self._path = url.path.rstrip("/") + "/api/v2/alerts"
        self._path += f"?{url.query}" * bool(url.query)
        self._repeated_at = self._not_before = -1e9
        self.needs_order = settings.format == "alertmanager"
        """Alertmanager knows an incident by its labels, so an old one's late end would end a new one."""

    def send(self, alert: Alert) -> None:
        """Raises RefusedError, or RampwatchError if it is to be tried again."""
        style = self._settings.format
        if style == "alertmanager":
            self._post_json([self._for_alertmanager(alert)])
        elif style == "json":
            key = "-".join(
                [
                    alert["id"],
                    alert["state"],
                    *(f"{k}{alert[k]}" for k in ("notice", "reminder") if k in alert),
                ]
            )
            self._post_json(public_form(alert, self._site), {"Idempotency-Key": key})
        else:
            self._post_text(_level(alert), alert["name"], _dated(alert))

    def send_several(self, alerts: Sequence[Alert]) -> int:
        """Send as many of the first as the receiver takes in one message, and return how many that was."""
        lines: list[str] = []
        room = _TEXT_BYTES
        for alert in alerts if self._settings.format in ("slack", "ntfy") else ():
            line = f"[{_level(alert).upper()}] {alert['name']}: {_dated(alert)}"
            if (room := room - len(line.encode(errors="replace")) - 1) < 0:
                break
            lines.append(line)
        if len(lines) > 1:
            levels = map(_level, alerts[: len(lines)])
            # If the batch is refused, each alert is tried on its own.
            with suppress(RefusedError):
                level = max(levels, key=("resolved", *SEVERITIES).index)
                self._post_text(level, f"{len(lines)} alerts", "\n".join(lines))
                return len(lines)
        self.send(alerts[0])
        return 1

    def check_pause(self) -> None:
        """Raise RampwatchError while the pause lasts that the receiver has asked for."""
        if time.monotonic() < self._not_before:
            raise RampwatchError(
                f"{self._url.netloc} has asked for a pause; alerts wait, the critical ones first"
            )

    def idle(self, firing: Sequence[Alert]) -> None:
        """Keep open incidents alive in Alertmanager."""
        if (
            firing
            and self._settings.format == "alertmanager"
            and time.monotonic() - self._repeated_at > _REPEAT_S
        ):
            self._post_json([self._for_alertmanager(alert) for alert in firing])
            self._repeated_at = time.monotonic()

    def _for_alertmanager(self, alert: Alert) -> dict[str, Any]:
        # Alertmanager goes by the wall clock, whatever the data's time is.
        now_s = time.time()
        end_s = now_s + _LIFE_S if alert["state"] == "firing" else min(alert["time"], now_s - _SKEW_S)
        labels = {key: alert[key] for key in ("sensor", "kind", "severity")}
        return {
            "labels": {"alertname": alert["name"], "site": self._site, **labels},
            "annotations": {"summary": alert["message"], "incident": alert["id"]},
            "startsAt": iso_time(min(alert["start_s"], now_s, end_s), "milliseconds"),
            "endsAt": iso_time(end_s, "milliseconds"),
        }

    def _post_text(self, level: str, subject: str, text: str) -> None:
        title = f"[{level.upper()}] {self._site}: {subject}"
        if self._settings.format == "slack":
            plain = f"{title}\n{text}".replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
            self._post_json({"text": plain, "mrkdwn": False})
            return
        if not title.isascii() or "=?" in title:
            title = f"=?UTF-8?B?{base64.b64encode(title.encode()).decode()}?="
        headers = {"Title": title, "Priority": _NTFY_PRIORITY.get(level, "2")}
        body = text.encode(errors="replace")[:_TEXT_BYTES].decode(errors="ignore").encode()
        self._post(body, {"Content-Type": "text/plain; charset=utf-8", **headers})

    def _post_json(self, document: Any, headers: dict[str, str] | None = None) -> None:
        self._post(json.dumps(document).encode(), {"Content-Type": "application/json", **(headers or {})})

    def _post(self, body: bytes, headers: dict[str, str]) -> None:
        time.sleep(max(self._not_before - time.monotonic(), 0))
        url, settings = self._url, self._settings
        if settings.token:
            headers["Authorization"] = f"Bearer {settings.token.get_secret_value()}"
        elif settings.password is not None:
            login = f"{settings.username}:{settings.password.get_secret_value()}"
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        connection = kind(str(url.hostname), url.port, timeout=settings.timeout_s)
        try:
            connection.request("POST", self._path, body, headers)
            response = connection.getresponse()
            status = response.status
            answer = response.read(500).decode(errors="replace") if status >= 300 else ""
        except TimeoutError:
            raise RampwatchError(f"{url.netloc} gave no answer in {settings.timeout_s:g} s") from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise RampwatchError(f"{url.netloc} can't be reached: {cause}") from None
        finally:
            connection.close()
        if 200 <= status < 300:
            return
        if (pause := response.getheader("Retry-After", "")).isdecimal():
            self._not_before = time.monotonic() + min(float(pause), _LONGEST_PAUSE_S)
        # An answer may repeat the address, so only Slack's error codes are passed on.
        is_code = settings.format == "slack" and re.fullmatch("[a-z]+(_[a-z]+)+", answer)
        cause = f"{url.netloc} answered {status}" + f" ({answer})" * bool(is_code)
        if status == 400 and url.scheme == "http" and "HTTPS" in answer:
            raise RampwatchError(f"{cause}, and wants TLS; begin its url with https")
        if status in _BAD_CONTENT:
            raise RefusedError(f"{cause} to an alert, which is skipped; check format")
        if status < 400:
            raise RampwatchError(f"{cause}; redirects are not followed, so give the final url")
        if status == 429:
            raise RampwatchError(
                f"{cause}, so its rate limit is reached; alerts wait, the critical ones first"
            )
        wants_login = settings.username or response.getheader("WWW-Authenticate", "").startswith("Basic")
        keys = "url, username and password" if wants_login else "url and token"
        raise RampwatchError(cause + f"; check {keys}" * (status < 429))
