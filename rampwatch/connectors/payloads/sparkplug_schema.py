"""The part of Sparkplug B's protobuf schema that readings need, and how values are kept in it.

It is described at run time, so that no generated code ties it to one version of protobuf. Data sets and
templates are left out: the parser skips them unread, which also bounds the nesting.
"""

from functools import cache
from typing import Any

from rampwatch.connectors.payloads.decoded import Refusal

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_GOOD_QUALITY = 192

# By message: the name, number and type of each field, from chapter 6 of the Sparkplug 3.0 specification.
_MESSAGES = {
    "PropertyValue": [("int_value", 3, "uint32"), ("long_value", 4, "uint64")],
    "PropertySet": [("keys", 1, "repeated bytes"), ("values", 2, "repeated PropertyValue")],
    "Metric": [
        ("name", 1, "bytes"),
        ("alias", 2, "uint64"),
        ("timestamp", 3, "uint64"),
        ("datatype", 4, "uint32"),
        ("is_historical", 5, "bool"),
        ("is_null", 7, "bool"),
        ("properties", 9, "PropertySet"),
        ("int_value", 10, "uint32"),
        ("long_value", 11, "uint64"),
        ("float_value", 12, "float"),
        ("double_value", 13, "double"),
        ("boolean_value", 14, "bool"),
        ("string_value", 15, "bytes"),
    ],
    "Payload": [("timestamp", 1, "uint64"), ("metrics", 2, "repeated Metric"), ("seq", 3, "uint64")],
}


@cache
def payload_class() -> Any:
    """The protobuf class of a whole payload. A metric's value is the one-of named ``value``."""
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    schema = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = schema.message_type.add(name=message_name)
        if message_name == "Metric":
            message.oneof_decl.add(name="value")
        for name, number, kind in fields:
            repeated, _, kind = kind.rpartition(" ")
            field = message.field.add(name=name, number=number)
            field.label = field.LABEL_REPEATED if repeated else field.LABEL_OPTIONAL
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            if message_name == "Metric" and name.endswith("_value"):
                field.oneof_index = 0
    pool = descriptor_pool.DescriptorPool()
    pool.Add(schema)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def birth_number(message: Any) -> int | None:
    """The ``bdSeq`` that pairs a node's death with its birth."""
    return next((m.long_value or m.int_value for m in message.metrics if m.name == b"bdSeq"), None)


def metric_value(metric: Any, datatype: int) -> Any:
    """The metric's value, None, or a Refusal."""
    if metric.is_historical:
        return Refusal("historical")
    for key, entry in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == b"Quality" and (quality := entry.int_value or entry.long_value) != _GOOD_QUALITY:
            return Refusal("bad_quality", f"the quality is {quality}, where {_GOOD_QUALITY} is good")
    field = metric.WhichOneof("value")
    if metric.is_null or field is None:
        return None
    value = getattr(metric, field)
    if field == "string_value":
        return value.decode(errors="replace")
    if field in ("int_value", "long_value"):
        if not datatype:
            return Refusal("no_birth", "no birth has said whether the integer is signed")
        if bits := _SIGNED_BITS.get(datatype):
            # Some senders extend the sign to the width of the field, and some don't.
            value &= (1 << bits) - 1
            return value - (1 << bits) if value >> (bits - 1) else value
    return value
