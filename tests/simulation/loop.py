"""An event loop that never waits: when nothing is ready, its clock moves to the next timer."""

import asyncio
import sys

import structlog


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self._now, self._selector = 0.0, self
        self.closing = False

    def abandon(self):
        """Cancel every task, let them tidy up, and close."""
        self.closing = True
        self.set_exception_handler(lambda *_: None)
        while tasks := asyncio.all_tasks(self):
            for task in tasks:
                task.cancel()
            self.call_later(2.0, self.stop)
            self.run_forever()
        self.close()

    def time(self):
        return self._now

    def select(self, timeout):
        assert timeout is not None, "every task waits for another"
        self._now += max(timeout, 1e-6)  # as in life, no turn of the loop is free
        return ()

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


def run_virtually(coroutine, name, forbidden_logs):
    """Fails at the first error in any task, and at the first of these logs of errors that were survived."""
    loop, failures = VirtualLoop(), []

    def fail(error):
        failures.append(error)
        loop.stop()

    def watch(_, level, entry):
        if entry["event"] in forbidden_logs:
            fail(sys.exception() or AssertionError(entry))
        raise structlog.DropEvent

    loop.set_exception_handler(lambda _, context: fail(context.get("exception") or AssertionError(context)))
    logging = structlog.get_config()
    structlog.configure(processors=[watch])
    try:
        main = loop.create_task(coroutine)
        main.add_done_callback(lambda _: loop.stop())
        loop.run_forever()
        if failures:
            raise failures[0]
        return main.result()
    except Exception as error:
        error.add_note(f"{name}, at {loop.time():.3f} s")
        raise
    finally:
        loop.abandon()
        structlog.configure(**logging)
