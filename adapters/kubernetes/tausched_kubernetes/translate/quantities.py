"""Kubernetes quantities, such as `250m` and `1.5Gi`, as exact whole numbers."""

import math
import re
from fractions import Fraction
from functools import lru_cache

from tausched.model.errors import InputError
from tausched.model.validation import MAX_AMOUNT
from tausched_kubernetes.translate.meta import Quantities

_DECIMAL = {"n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15, "E": 18}
_SUFFIXES = {suffix: Fraction(10) ** power for suffix, power in _DECIMAL.items()} | {
    f"{letter}i": Fraction(1024**power) for power, letter in enumerate("KMGTPE", 1)
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d+)|([a-zA-Z]*))", re.ASCII)
_LONGEST = 1000  # characters, and powers of ten: beyond this a number only costs time

Exact = int | Fraction


@lru_cache(maxsize=4096)
def parse_quantity(text: str | int | float, scale: int = 1) -> Exact:
    match = _QUANTITY.fullmatch(str(text)) if len(str(text)) < _LONGEST else None
    if not match or (match[3] or "") not in _SUFFIXES:
        raise InputError(f"{text!r} is not a quantity")
    exponent = max(-2 * _LONGEST, min(int(match[2] or 0), 2 * _LONGEST))
    value = Fraction(match[1]) * Fraction(10) ** exponent * _SUFFIXES[match[3] or ""] * scale
    return value.numerator if value.denominator == 1 else value


def exact_amounts(quantities: Quantities) -> dict[str, Exact]:
    """CPU is in millicores, and everything else in its own unit."""
    return {name: parse_quantity(text, 1000 if name == "cpu" else 1) for name, text in quantities.items()}


def rounded_up(amounts: dict[str, Exact]) -> dict[str, int]:
    """Without those that are zero."""
    return {name: min(math.ceil(amount), MAX_AMOUNT) for name, amount in amounts.items() if amount > 0}
