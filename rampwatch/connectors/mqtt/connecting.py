"""Opens one connection to the broker: its TLS, login, will and session."""

import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from rampwatch.config.services import MqttSection
from rampwatch.connectors.mqtt.bulk import BulkSocket, PacketSplitter
from rampwatch.connectors.mqtt.outbound import Outgoing
from rampwatch.connectors.mqtt.tls import TlsSocket
from rampwatch.core.errors import ConfigError

CONNECT_TIMEOUT_S = 5.0


@dataclass
class Session:
    """What to ask of the broker on connecting."""

    client_id: str
    subscriptions: Sequence[tuple[str, int]] = ()
    persistent: bool = False
    will: Outgoing | None = None
    max_payload_bytes: int = 4_000_000
    before_connect: Callable[[], None] = field(default=lambda: None)
    on_connect: Callable[[bool], None] = field(default=lambda session_present: None)
    on_disconnect: Callable[[], None] = field(default=lambda: None)
    """Called when a connection is lost or suspended, before ``pump`` returns its last messages."""
    former_filters: Sequence[str] = ()
    """What an earlier run may have left in a persistent session. Those not wanted are unsubscribed."""


class _Client(paho.Client):
    splitter: PacketSplitter
    tls: ssl.SSLContext | None

    def _create_socket(self) -> Any:
        sock: Any = super()._create_socket()
        return BulkSocket(TlsSocket(sock, self.tls, self.host) if self.tls else sock, self.splitter)


def tls_context(settings: MqttSection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise ConfigError(
            f"[mqtt] ca_file, cert_file or key_file can't be loaded ({error.strerror}); "
            "give PEM files, and a key with no passphrase"
        ) from None
    return context


def connect(
    settings: MqttSection,
    tls: ssl.SSLContext | None,
    session: Session,
    will: Outgoing | None,
    version_5: bool,
) -> tuple[paho.Client, BulkSocket]:
    """A client whose CONNECT waits in its socket. Raises ConnectionError with the cause and its remedy."""
    client = _Client(
        CallbackAPIVersion.VERSION2,
        session.client_id,
        clean_session=None if version_5 else not session.persistent,
        protocol=paho.MQTTv5 if version_5 else paho.MQTTv311,
        reconnect_on_failure=False,
    )
    client.splitter, client.tls = PacketSplitter(version_5, session.max_payload_bytes), tls
    client.connect_timeout, client.max_inflight_messages = CONNECT_TIMEOUT_S, 0
    if settings.username:
        client.username_pw_set(
            settings.username, settings.password.get_secret_value() if settings.password else None
        )
    if will:
        client.will_set(will.topic, will.payload, 0, will.retain)
    options: dict[str, Any] = {}
    if version_5:
        properties = Properties(PacketTypes.CONNECT)
        properties.SessionExpiryInterval = settings.session_expiry_s * session.persistent
        # With the broker's default of 20 in flight, intake would be paced by our disk.
        properties.ReceiveMaximum = 60_000
        options = {"clean_start": not session.persistent, "properties": properties}
    try:
        client.connect(settings.host, settings.port, settings.keepalive_s, **options)
    except ssl.SSLCertVerificationError as error:
        cause = f"its certificate is not trusted ({error.verify_message}); check ca_file and host"
    except ssl.SSLError as error:
        cause = f"TLS failed ({error.reason}); check that this port speaks TLS"
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        cause += "; check that it runs, and host, port and tls under [mqtt]"
    else:
        return client, client.socket()  # type: ignore[return-value]
    raise ConnectionError(cause)
