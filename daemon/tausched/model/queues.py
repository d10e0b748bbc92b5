"""Queues are named by paths, such as "research/vision"."""

from collections.abc import Iterator, Mapping

from tausched.model.problem import Amounts, Queue

DEFAULT_QUEUE = "default"


def lineage(name: str) -> Iterator[str]:
    """A job's queue and the queues above it, from the top down."""
    parts = (name or DEFAULT_QUEUE).split("/")
    return ("/".join(parts[: depth + 1]) for depth in range(len(parts)))


def lowest_limits(*limits: Amounts) -> Amounts:
    lowest: Amounts = {}
    for limit in limits:
        for resource, amount in limit.items():
            lowest[resource] = min(amount, lowest.get(resource, amount))
    return lowest


def limits_over(name: str, queues: Mapping[str, Queue]) -> Iterator[tuple[str, str, float]]:
    """Every queue, resource and limit that binds a job of this queue."""
    for above in filter(queues.__contains__, lineage(name)):
        yield from ((above, resource, amount) for resource, amount in queues[above].limit.items())
