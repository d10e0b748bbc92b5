from collections.abc import Mapping
from typing import TypeVar

_Value = TypeVar("_Value")


def decode_map(field: Mapping[str, _Value]) -> dict[str, _Value]:
    """In order of key, since protobuf's order is random. Its `items` is several times slower than this."""
    return {key: field[key] for key in sorted(field)}
