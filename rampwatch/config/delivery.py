"""``[delivery]``: the receivers of alerts, with their severities, reminders and quiet times."""

import re
from datetime import datetime, time
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from rampwatch.config.base import PublishTopic, Section
from rampwatch.config.services import Token, check_url

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAYS: tuple[Day, ...] = get_args(Day)


def _time_of_day(value: Any) -> time:
    if isinstance(value, time) and value.tzinfo is None:
        return value
    if value == "24:00":
        return time()
    if not (isinstance(value, str) and (parts := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", value))):
        raise ValueError('this is no time of day; write it like "22:00", by the site\'s timezone')
    return time(int(parts[1]), int(parts[2]))


class QuietTime(Section):
    """A stretch of local time that recurs. An ``end`` that is not after ``start`` is on the next day."""

    days: list[Day] = Field(list(_DAYS), min_length=1)
    """The weekdays on which it starts."""
    start: Annotated[time, BeforeValidator(_time_of_day)] = time()
    end: Annotated[time, BeforeValidator(_time_of_day)] = time()
    min_severity: Literal["warning", "critical", "none"] = "critical"
    """Alerts of this severity or higher are still sent."""

    def holds(self, severity: Severity, local: datetime) -> bool:
        """Whether it keeps back an alert of this severity at this time."""
        if self.min_severity != "none" and SEVERITIES.index(severity) >= SEVERITIES.index(self.min_severity):
            return False
        today, yesterday = (_DAYS[local.weekday() - back] in self.days for back in (0, 1))
        if self.start < self.end:
            return today and self.start <= local.time() < self.end
        return (today and local.time() >= self.start) or (yesterday and local.time() < self.end)


def _check_secret_url(url: SecretStr) -> SecretStr:
    check_url(url.get_secret_value())
    return url


class Webhook(Section):
    """One ``[[delivery.webhooks]]`` table. Its address is a secret: Slack's is the credential."""

    url: Annotated[SecretStr, AfterValidator(_check_secret_url)]
    format: Literal["json", "slack", "ntfy", "alertmanager"] = "json"
    token: Token | None = None
    min_severity: Severity = "warning"
    timeout_s: float = Field(10.0, gt=0)
    username: str | None = Field(None, min_length=1)
    password: SecretStr | None = None
    remind_s: float | None = Field(None, ge=1)
    quiet: list[QuietTime] = Field(default_factory=list)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.token and self.username:
            raise ValueError("token: give a token, or username and password, but not both")
        if self.password is not None and self.username is None:
            raise ValueError("password: it needs a user name; add username")
        if self.username and self.password is None:
            raise ValueError("username: it needs its password; add password")
        if self.username and ":" in self.username:
            raise ValueError("username: it can't hold a colon; give the password under its own key")
        if self.remind_s and self.format == "alertmanager":
            raise ValueError("remind_s: Alertmanager reminds by its own repeat_interval; remove it")
        return self


class DeliverySection(Section):
    """``[delivery]``: where alerts go besides the results and the log."""

    mqtt: bool = True
    topic: PublishTopic | None = None
    webhooks: list[Webhook] = Field(default_factory=list)
    mqtt_min_severity: Severity = "info"
