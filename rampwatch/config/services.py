"""The sections that say what the service talks to, and how much it takes."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from rampwatch.config.base import PublishTopic, Section


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach ``host``."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_url(url: str) -> str:
    """Refuse what is no HTTP address, without repeating it: it may hold a secret."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.isascii() or not url.isprintable() or " " in url:
        raise ValueError('this is no HTTP address; write it like "http://127.0.0.1:8086"')
    if parts.username or parts.password:
        raise ValueError("the address holds a user name or password; give them under their own keys")
    return url


def _bare(token: SecretStr) -> str:
    return token.get_secret_value().strip()


def _check_token(token: SecretStr) -> SecretStr:
    text = token.get_secret_value()
    if not text.strip() or not text.isascii() or not text.isprintable():
        raise ValueError("a token is printable ASCII and not blank; look for a stray line break")
    return token


Token = Annotated[SecretStr, AfterValidator(_check_token)]


class MqttSection(Section):
    """``[mqtt]``."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(1883, ge=0, le=65535)
    embedded: bool = False
    username: str | None = None
    password: SecretStr | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    client_id: str | None = Field(None, min_length=1)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive_s: int = Field(10, ge=5, le=3600)
    session_expiry_s: int = Field(86_400, ge=0, lt=2**32)
    status_topic: PublishTopic | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if "/" in self.host or "@" in self.host or self.host.count(":") == 1:
            raise ValueError("host: give the bare name or address, and set port and tls by their own keys")
        if self.password is not None and self.username is None:
            raise ValueError("password: it needs a user name; add username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file: it needs its certificate; add cert_file")
        if self.embedded and not is_loopback(self.host):
            raise ValueError("host: the embedded broker listens on loopback only; use Mosquitto for others")
        if "tls" not in self.model_fields_set:
            self.tls = bool(self.ca_file or self.cert_file)
        if self.tls and "port" not in self.model_fields_set:
            self.port = 8883
        return self


class InfluxSection(Section):
    """``[influxdb]``."""

    url: Annotated[str, AfterValidator(check_url)]
    bucket: str = Field("rampwatch", min_length=1)
    org: str = "-"
    token: Token | None = None
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    timeout_s: float = Field(10.0, gt=0)
    readings: bool = False

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        if self.token and self.username:
            raise ValueError("token: give a token (2.x, 3) or username and password (1.x), not both")
        return self


class StoreSection(Section):
    """``[store]``."""

    keep_days: float = Field(3.0, gt=0)
    max_mb: float = Field(2000.0, ge=1)
    journal_mb: float = Field(256.0, ge=1)
    checkpoint_every_s: float = Field(60.0, gt=0)


class LimitsSection(Section):
    """``[limits]``."""

    max_payload_bytes: int = Field(4_000_000, ge=64)
    max_nesting: int = Field(32, ge=2, le=200)
    max_messages_per_s: int = Field(100_000, ge=1)


class DashboardSection(Section):
    """``[dashboard]``."""

    enabled: bool = True
    host: str = "127.0.0.1"
    port: int = Field(8080, ge=0, le=65535)
    token: Token | None = None
    view_token: Token | None = None
    allow_control: bool = False

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.view_token and not self.token:
            raise ValueError("view_token: without token, anyone may change things; add token")
        if self.view_token and self.token and _bare(self.view_token) == _bare(self.token):
            raise ValueError("view_token: it is the same as token; give each its own secret")
        if self.token is None and not is_loopback(self.host):
            raise ValueError('host: any address but loopback needs a token; add token = "${RAMPWATCH_TOKEN}"')
        return self
