"""The part of Sparkplug B's protobuf schema that readings need.

It is described at run time, so that no generated code ties it to one version of protobuf. Data sets and
templates are left out: the parser skips them unread, which also bounds the nesting.
"""

from functools import cache
from typing import Any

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
