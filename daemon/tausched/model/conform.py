"""Bring what a person wrote to the types of the model, or name the place where it cannot be done.

Everything is derived from the msgspec types, so a new field needs nothing here.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any, NoReturn

import msgspec
from msgspec import inspect

from tausched.model.errors import InputError, blaming, suggestion
from tausched.model.quantity import NUMBER, parse_quantity, plain

_NUMBER = re.compile(NUMBER)
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {dict: "object", list: "array", str: "string", bool: "bool", int: "number", float: "number"}
_NUMERIC = (inspect.IntType, inspect.FloatType)


def conform(value: Any, kind: inspect.Type, place: str = "") -> Any:
    """A value that `msgspec.convert` takes as this type."""
    if isinstance(kind, inspect.UnionType):
        if value is None and kind.includes_none:
            return None
        options = [option for option in kind.types if not isinstance(option, inspect.NoneType)]
        if len(options) > 1:  # the model's only such union is that of an amount
            return _amount(value, place)
        [kind] = options
    return _RULES[type(kind)](value, kind, place)


def bare_name(name: str) -> str:
    """What is left of a name without its letter case and its separators."""
    return re.sub(r"[\W_]", "", name.casefold())


def _record(value: Any, kind: inspect.StructType, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        _refuse(value, "object", place)
    fields, here = _fields(kind.cls), place or "top level"
    record = {}
    for key, entry in value.items():
        if not (field := fields.get(key) or fields.get(bare_name(key))):
            hint = suggestion(key, (field.encode_name for field in kind.fields))
            raise InputError(f"{here}: unknown field {key!r}{hint}")
        name = field.encode_name
        if name in record:
            raise InputError(f"{here}: the field {name!r} is given twice")
        # A null number may be a lost figure; a null list or text is merely empty.
        if entry is not None or field.required or isinstance(field.type, _NUMERIC):
            record[name] = conform(entry, field.type, f"{place}.{name}" if place else name)
    for field in kind.fields:
        if field.required and field.encode_name not in record:
            raise InputError(f"{here}: missing required field `{field.encode_name}`")
    return record


@cache
def _fields(record: type) -> dict[str, inspect.Field]:
    kind = inspect.type_info(record)
    assert isinstance(kind, inspect.StructType)
    return {
        name: field for field in kind.fields for name in (field.encode_name, bare_name(field.encode_name))
    }


def _list(value: Any, kind: inspect.CollectionType, place: str) -> list[Any]:
    if isinstance(kind.item_type, inspect.StrType) and isinstance(value, str | int):
        value = [value]
    if not isinstance(value, list | tuple):
        _refuse(value, "array", place)
    items = []
    for index, item in enumerate(value):
        name = item.get("id") if isinstance(item, dict) else None
        label = f"(id {name!r})" if isinstance(name, str | int) else ""
        items.append(conform(item, kind.item_type, f"{place}[{index}]{label}"))
    return items


def _mapping(value: Any, kind: inspect.DictType, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        _refuse(value, "object", place)
    return {key: conform(entry, kind.value_type, f"{place}[{key!r}]") for key, entry in value.items()}


def _text(value: Any, _: inspect.StrType, place: str) -> str:
    if type(value) not in (str, int):
        _refuse(value, "string", place)
    return str(value)


def _choice(value: Any, kind: inspect.EnumType | inspect.LiteralType, place: str) -> Any:
    choices = kind.values if isinstance(kind, inspect.LiteralType) else [member.value for member in kind.cls]
    if not isinstance(value, str):
        _refuse(value, "string", place)
    for match in (str, bare_name):
        for choice in choices:
            if match(str(choice)) == match(value):
                return choice
    raise InputError(f"{place}: expected one of {', '.join(map(repr, choices))}, got {value[:40]!r}")


def _truth(value: Any, _: inspect.BoolType, place: str) -> bool:
    truth = _TRUTHS.get(value.strip().lower()) if isinstance(value, str) else value
    if not isinstance(truth, bool):
        _refuse(value, "bool", place)
    return truth


def _number(value: Any, kind: inspect.IntType | inspect.FloatType, place: str) -> Any:
    whole = isinstance(kind, inspect.IntType)
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = plain(Decimal(value))
    if type(value) is not int and (whole or type(value) is not float):
        _refuse(value, "int" if whole else "number", place)
    try:
        return value if whole else msgspec.convert(value, float)
    except msgspec.ValidationError:
        raise InputError(f"{place}: the number is too large") from None


def _amount(value: Any, place: str) -> Any:
    if isinstance(value, str):
        with blaming(place):
            return parse_quantity(value)
    if type(value) not in (int, float):
        _refuse(value, "number", place)
    return value


def _refuse(value: Any, expected: str, place: str) -> NoReturn:
    shown = f" {value[:40]!r}" if isinstance(value, str) else ""
    raise InputError(f"{place}: expected `{expected}`, got `{_KINDS.get(type(value), 'null')}`{shown}")


_RULES: dict[type, Callable[[Any, Any, str], Any]] = {
    inspect.StructType: _record,
    inspect.VarTupleType: _list,
    inspect.FrozenSetType: _list,
    inspect.DictType: _mapping,
    inspect.StrType: _text,
    inspect.EnumType: _choice,
    inspect.LiteralType: _choice,
    inspect.BoolType: _truth,
    inspect.IntType: _number,
    inspect.FloatType: _number,
}
