"""Amounts with units, such as `4Gi` and `500m`."""

import re
from decimal import Decimal

from tausched.model.errors import InputError

NUMBER = r"[+-]?(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][+-]?[0-9]{1,3})?"
UNIT = r"m|[bB]|[kKmMgGtTpPeE][iI]?[bB]?"

_QUANTITY = re.compile(rf"({NUMBER}) ?({UNIT})?")


def parse_quantity(text: str) -> int | float:
    if not (match := _QUANTITY.fullmatch(text.strip())):
        raise InputError(f"{text[:40]!r} is not an amount such as 2, 500m or 4Gi")
    return plain(Decimal(match[1]) * unit_size(match[2] or ""))


def unit_size(unit: str) -> Decimal:
    """As in Kubernetes: `m` is a thousandth, `M` a million and `Mi` 2²⁰. A `B` may follow."""
    if unit == "m":
        return Decimal("0.001")
    prefix = unit.lower().removesuffix("b")
    if not prefix:
        return Decimal(1)
    return Decimal(1024 if prefix.endswith("i") else 1000) ** ("kmgtpe".index(prefix[0]) + 1)


def plain(value: Decimal) -> int | float:
    return int(value) if value == value.to_integral_value() and abs(value) < 2**64 else float(value)
