"""From MQTT messages to readings, and from readings and set-points to messages. No I/O and no clock."""

from rampwatch.connectors.payloads.commands import CommandReader, ReceivedCommand
from rampwatch.connectors.payloads.decoded import ON_CHANGE, REASONS, UNTIMED, Decoded
from rampwatch.connectors.payloads.decoder import Decoder
from rampwatch.connectors.payloads.encoder import Encoder
from rampwatch.connectors.payloads.naming import on_change_hold_s
from rampwatch.connectors.payloads.setpoints import SetpointEncoder

__all__ = [
    "ON_CHANGE",
    "REASONS",
    "UNTIMED",
    "CommandReader",
    "Decoded",
    "Decoder",
    "Encoder",
    "ReceivedCommand",
    "SetpointEncoder",
    "on_change_hold_s",
]
