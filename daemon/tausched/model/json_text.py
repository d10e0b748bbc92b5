"""JSON as people write it: comments and trailing commas pass, and repeated keys do not."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tausched.model.errors import InputError

MAX_DEPTH = 100
TOO_DEEP = f"nested too deeply: more than {MAX_DEPTH} levels"

_LONE_SURROGATE = re.compile("[\ud800-\udfff]")
# Strings are matched so that what is in them is let be. An open one runs to the end, to be scanned once.
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_COMMENT = re.compile(rf"{_STRING}|(//[^\r\n]*|/\*.*?(?:\*/|\Z))", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"{_STRING}|[\[{{]\s*+,|(,)(?=\s*+[\]}}])", re.DOTALL)


def parse_json(text: str) -> Any:
    with json_errors():
        try:
            document = _DECODER.decode(text)
        except json.JSONDecodeError:
            document = _DECODER.decode(_TRAILING_COMMA.sub(_blank, _COMMENT.sub(_blank, text)))
        if "\\u" in text and (half := _LONE_SURROGATE.search(json.dumps(document, ensure_ascii=False))):
            raise InputError(f"the escape {half[0]!a} is half of a character")
    return document


@contextmanager
def json_errors(lines_before: int = 0) -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError as error:
        place = f"line {lines_before + error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:  # a repeated key, or an integer of thousands of digits
        raise InputError(str(error)) from None


def check_depth(document: Any) -> None:
    level = [document]
    for _ in range(MAX_DEPTH):
        members = (value.values() if isinstance(value, dict) else value for value in level)
        level = [value for values in members for value in values if isinstance(value, dict | list)]
    if level:
        raise InputError(TOO_DEEP)


def _blank(match: re.Match[str]) -> str:
    """Spaces in its place, so that an error further on keeps its line and column."""
    return re.sub(r"\S", " ", match[0]) if match[1] else match[0]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        owner = f"with id {fields['id']!r}" if "id" in fields else f"that starts with key {pairs[0][0]!r}"
        raise InputError(f"duplicate key {key!r} in the object {owner}")
    return fields


def _number(text: str) -> int | float:
    """Many tools write a count of 3 as 3.0."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_float=_number)
