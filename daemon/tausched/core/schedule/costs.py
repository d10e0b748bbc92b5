"""What it costs to put a task on each node: its preferences, its time at the plan's prices, and its room."""

import math

import numpy as np

from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Group, NodeState, Shape
from tausched.core.state.table import Floats, Ints
from tausched.model.by_class import POOLS, RoomPrices, limits_of
from tausched.model.constraints import Taint

_RARER = 16.0  # room of a resource that fewer nodes have counts for this many times as much


class Costs:
    def __init__(self, state: ClusterState) -> None:
        self.prices = RoomPrices()
        self._state, self._config = state, state.config
        self._ledger, self._nodes = state.ledger, state.ledger.table

    def adopt(self, prices: RoomPrices) -> None:
        rows = [row for account in prices.means.values() for row in account.values()]
        are_sound = (
            len(row) == len(prices.times) > 0 and 0 <= min(row) <= sum(row) < math.inf for row in rows
        )
        self.prices = prices if all(are_sound) else RoomPrices()

    def seconds(self, group: Group, *, is_local: bool = True) -> Floats | float:
        """What is left of a task's run time on each node, or one number if it is the same on all."""
        task, stage, nodes = group.spec, group.stage, self._nodes
        if task.durations is not None:
            seconds = np.zeros(len(nodes.by_row))
            known = {name: time for name, time in task.durations.items() if name in nodes.by_name}
            seconds[nodes.rows_of(known)] = list(known.values())
            return seconds * (group.estimate / hint if (hint := task.hint) else 1.0)
        speeds = stage.spec.speeds

        def slowness() -> Floats | float:
            present = [node for node in nodes.by_row if node.present]
            own = [stage.slowdown_on(node) / node.spec.speed for node in present]
            factors = np.ones(len(nodes.by_row))
            factors[[node.row for node in present]] = own
            return factors if len(set(own)) > 1 else next(iter(own), 1.0)

        key = ("slowness", *stage.slowdowns.items(), speeds and (speeds.label, *speeds.values.items()))
        penalty = 1.0 if is_local or not task.local else self._config.remote_penalty
        return nodes.derived(key, slowness) * (group.estimate * penalty)

    def priced(self, group: Group, seconds: Floats | float) -> Floats | float:
        """So long a run, plus what it costs others, in seconds of its own job's delay."""
        if not self.prices.means:
            return seconds
        stage, means, times = group.stage, self.prices.means, np.array(self.prices.times)
        classes = list(self._ledger.classes.members)
        held_up = np.zeros((len(classes) + 1, len(times)))  # the last row is for nodes that are not present
        shared = (POOLS, *(limits_of(queue.name) for queue in stage.job.queue.path))
        own = [(slice(number, number + 1), name) for number, name in enumerate(classes)]
        for rows, account in own + [(slice(None), account) for account in shared]:
            for resource, prices in means.get(account, {}).items():
                held_up[rows] += np.multiply(prices, group.shape.demand.get(resource, 0))
        numbers = {name: number for number, name in enumerate(classes)}
        of_row = self._nodes.each(tuple(classes), lambda node: numbers.get(node.node_class, -1))
        price = held_up[of_row.astype(np.int64), np.minimum(times.searchsorted(seconds), len(times) - 1)]
        doublings = np.log2(1 + price * stage.waiting_tasks / stage.job.spec.weight)
        steps = 2 * self._config.tuning.speed_steps
        cost: Floats = seconds * 2 ** (np.round(steps * doublings) / steps)
        return cost

    def preferences(self, group: Group, rows: Ints) -> list[Floats]:
        """Keys by which to sort these rows, the most important first. Lower is better."""
        shape, nodes, keys = group.shape, self._nodes, []
        if group.refused_by:
            keys.append(nodes.among(group.refused_by)[rows].astype(float))
        if nodes.derived("soft taints", lambda: any(map(_soft_taints, nodes.by_row))):

            def untolerated(node: NodeState) -> int:
                return sum(not shape.constraints.tolerates(taint) for taint in _soft_taints(node))

            keys.append(nodes.each(("soft taints", shape.filter.number), untolerated)[rows])
        if shape.has_preferences:
            rated = [self._ledger.neighbours.preference(shape, nodes.by_row[row]) for row in rows.tolist()]
            keys += list(np.array(rated, float).T)
        return keys

    def scarcity(self, rows: Ints) -> list[Floats]:
        """A task avoids nodes with resources that it could strand, and then those that others select."""

        def counts() -> Floats | None:
            each = np.array(
                [sum(map(bool, node.spec.capacity.values())) for node in self._nodes.by_row], float
            )
            return each if len(set(each[each > 0].tolist())) > 1 else None

        keys = self._nodes.derived("resource counts", counts), self._nodes.wanted
        return [key[rows] for key in keys if key is not None and np.count_nonzero(key)]

    def room(self, shape: Shape, rows: Ints) -> Floats:
        """The free room of each node, in which the rarest resource counts most."""

        def worths() -> list[tuple[str, float]]:
            capacities = {resource: self._nodes.column(resource).capacity for resource, _ in shape.on_node}
            having = {resource: np.count_nonzero(each) for resource, each in capacities.items()}
            rarest = min(having.values(), default=0)
            return [
                (r, (_RARER if having[r] == rarest else 1) / max(1, each.max()))
                for r, each in capacities.items()
            ]

        room = np.zeros(len(rows))
        for resource, worth in self._nodes.derived(("worths", shape.family), worths):
            room += self._nodes.column(resource).free[rows] * worth
        return room.round(9)


def _soft_taints(node: NodeState) -> list[Taint]:
    return [taint for taint in node.spec.taints if taint.soft]
