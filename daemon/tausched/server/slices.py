"""Long work on the event loop, a slice at a time, so that dispatch goes on."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

_Item = TypeVar("_Item")

_SHORTEST, _LONGEST = 0.0007, 0.05
_PAUSE = 0.001  # with none, each step of a decision would wait for a slice
_SHARE = 0.3  # of the time that the others took


async def breathe() -> None:
    await asyncio.sleep(_PAUSE)


async def in_slices(items: Iterable[_Item]) -> AsyncIterator[_Item]:
    """Producing and using the items both count as the work."""
    clock = asyncio.get_running_loop().time
    ends = clock() + _SHORTEST
    for item in items:
        yield item
        if (paused := clock()) > ends:
            await breathe()
            # With slices of a fixed length, a busy daemon would never get to the end.
            resumed = clock()
            ends = resumed + min(max(_SHORTEST, _SHARE * (resumed - paused)), _LONGEST)
