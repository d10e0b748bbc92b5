"""JSON values that follow one another in a text of any length."""

import json
import re
from collections.abc import Iterator
from typing import Any

from tausched.model.errors import InputError
from tausched.model.json_text import json_errors

MAX_VALUE_LENGTH = 1 << 28

_NOT_BLANK = re.compile(r"\S")
_LONGEST_TOKEN = 32


def json_stream(chunks: Iterator[str]) -> Iterator[tuple[int, Any]]:
    """Each value with the line that it starts on."""
    text, line, ended = "", 1, False
    while not ended:
        # Doubling what is held keeps the work on a long value in proportion to its length.
        more = _more_than(len(text), chunks)
        text, ended, done, lines_before = text + more, not more, 0, line - 1
        while start := _NOT_BLANK.search(text, done):
            with json_errors(lines_before):
                whole = _value_at(text, start.start(), ended)
            if whole is None:
                break
            value, end = whole
            yield line + text.count("\n", done, start.start()), value
            line, done = line + text.count("\n", done, end), end
        text = text[done:]
        if len(text) > MAX_VALUE_LENGTH:
            raise InputError(f"line {line}: a JSON value of more than {MAX_VALUE_LENGTH:,} characters")


def _value_at(text: str, start: int, ended: bool) -> tuple[Any, int] | None:
    """The value and its end, or None if the text may stop in the middle of it."""
    try:
        return json.JSONDecoder().raw_decode(text, start)
    except json.JSONDecodeError as error:
        near_end = error.msg.startswith("Unterminated string") or len(text) - error.pos < _LONGEST_TOKEN
        if ended or not near_end:
            raise
        return None


def _more_than(length: int, chunks: Iterator[str]) -> str:
    taken = []
    for chunk in chunks:
        taken.append(chunk)
        if (length := length - len(chunk)) < 0:
            break
    return "".join(taken)
