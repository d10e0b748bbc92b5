"""Logs go to standard error: readable on a terminal, JSON elsewhere."""

import atexit
import contextlib
import os
import queue
import sys
import threading

import structlog
from structlog.typing import Processor

_MOST_SPOOLED_LINES = 10_000
_LAST_FLUSH_SECONDS = 2.0


class _Spool:
    """A logger that never waits or fails. If the disk is full or the reader has stopped, lines are lost."""

    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._thread = threading.Thread(target=self._write, name="logs", daemon=True)
        self._thread.start()
        atexit.register(self._close)

    def msg(self, line: str) -> None:
        if self._lines.qsize() < _MOST_SPOOLED_LINES:
            self._lines.put(line)

    debug = info = warning = error = critical = exception = msg

    def _write(self) -> None:
        for line in iter(self._lines.get, None):
            data = f"{line}\n".encode(errors="backslashreplace")
            with contextlib.suppress(OSError):
                while data:
                    data = data[os.write(sys.stderr.fileno(), data) :]

    def _close(self) -> None:
        self._lines.put(None)
        self._thread.join(_LAST_FLUSH_SECONDS)


def configure_logs(level: str = "info", style: str = "auto", *, spool: bool = False) -> None:
    spooler = _Spool() if spool else None
    on_terminal = sys.stderr.isatty()
    render: list[Processor] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if style == "text" or (style == "auto" and on_terminal):
        # repr() keeps control characters in users' ids from reaching the terminal.
        plain = structlog.dev.plain_traceback
        render = [
            structlog.dev.ConsoleRenderer(colors=on_terminal, repr_native_str=True, exception_formatter=plain)
        ]
    structlog.configure(
        processors=[structlog.processors.add_log_level, structlog.processors.TimeStamper(fmt="iso"), *render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        # Looked up for each line, so that a progress bar can put the line above itself.
        logger_factory=lambda *_: spooler or structlog.PrintLogger(sys.stderr),
    )
