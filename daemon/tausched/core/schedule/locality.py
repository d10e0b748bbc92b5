"""Where a waiting task may run: on its fast nodes at once, then on their racks, and in the end anywhere."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from tausched.core.schedule.calendar import Calendar
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Group, StageState

_ON_ITS_NODES, _ON_ITS_RACKS, _ANYWHERE = range(3)  # a group's reach
_NEARLY_AS_FAST = 1.25  # with run times given by node, those within this factor of the best count as fast


class Reach(NamedTuple):
    near: Sequence[str]  # the nodes that it prefers
    goes_far: bool  # it would take any node that it is allowed on
    loss: float  # the seconds that it loses there


_NO_PREFERENCE = Reach((), True, 0.0)


class Locality:
    def __init__(self, state: ClusterState) -> None:
        self.unjudged: dict[StageState, None] = {}  # some of their tasks have just begun to wait
        self._state, self._config, self._nodes = state, state.config, state.ledger.table
        self._alarms: WeakKeyDictionary[StageState, float] = WeakKeyDictionary()

    def reach(self, group: Group) -> Reach:
        if not (group.spec.local or group.spec.local_racks or group.spec.durations):
            return _NO_PREFERENCE
        near, loss = self._fast_nodes(group)
        has_data = bool(near or group.spec.local_racks)
        goes_far = not (loss and has_data) or group.reach == _ANYWHERE or bool(group.refused_by)
        if group.spec.local_racks and (goes_far or group.reach or not near):
            near = list(dict.fromkeys([*near, *self._on_racks(group)]))
        if group.refused_by:
            near = [name for name in near if name not in group.refused_by]
        return Reach(near, goes_far, loss)

    def judge(self, calendar: Calendar) -> None:
        """End the waits that are expected to cost more than they save, and look at the rest again later."""
        stages, self.unjudged = self.unjudged, {}
        for stage in stages:
            waits = {group: reach for group in stage.waiting if not (reach := self.reach(group)).goes_far}
            if waits and stage.ready_since is not None:
                self._judge(stage, stage.ready_since, waits, calendar)

    def _judge(self, stage: StageState, since: float, waits: dict[Group, Reach], calendar: Calendar) -> None:
        ledger, rules, now = self._state.ledger, self._config.rules, self._state.timers.now
        hosts = self._nodes.among({name for reach in waits.values() for name in reach.near})
        hosts &= self._nodes.hosts(stage.shape)
        opens = calendar.first_seats(stage.shape, hosts) if rules.patience else None
        # The room that a slow run wastes is worth something only as the cluster fills.
        patience = rules.patience and 1 + (rules.patience - 1) * ledger.dominant_share(ledger.used)
        patience *= math.exp(stage.belief.doubt)
        again = math.inf
        for group, reach in waits.items():
            step = 1 if group.spec.local_racks and group.reach == _ON_ITS_NODES else _ANYWHERE - group.reach
            wait = (rules.locality_wait + patience * reach.loss) * (group.reach + step) / _ANYWHERE
            rows = [row for row in self._nodes.rows_of(reach.near) if hosts[row]]
            opens_late = not rows or (opens is not None and min(opens[row] for row in rows) > now + wait)
            if opens_late or now >= since + wait:
                group.reach += step
                self._state.jobs.note_group(group)
            else:
                again = min(again, since + wait)
        if rules.patience:  # tasks of different lengths would each want a look of their own
            again = max(again, now + (now - since) * self._config.tuning.review_growth)
        if not now < self._alarms.get(stage, 0.0) <= again < math.inf:
            self._alarms[stage] = again
            self._state.timers.at(again, partial(self._look_again, stage))

    def _look_again(self, stage: StageState) -> None:
        if stage.waiting:
            self.unjudged[stage] = None

    def _on_racks(self, group: Group) -> list[str]:
        def by_rack() -> dict[str, list[str]]:
            racks = defaultdict(list)
            for name, node in self._nodes.by_name.items():
                racks[node.spec.rack].append(name)
            return racks

        racks, allowed = self._nodes.derived("racks", by_rack), group.allowed_nodes
        names = (name for rack in group.spec.local_racks for name in racks.get(rack, ()))
        return [name for name in names if allowed is None or name in allowed]

    def _fast_nodes(self, group: Group) -> tuple[Sequence[str], float]:
        """The nodes worth waiting for, if any, and the least time that another node would lose."""
        task, allowed = group.spec, group.allowed_nodes
        if task.durations is None:
            local = task.local if allowed is None else [node for node in task.local if node in allowed]
            return local, group.estimate * max(0.0, self._config.remote_penalty - 1)
        if self._config.rules.compares_nodes:
            return (), 0.0
        times = {node: task.durations.get(node, math.inf) for node in allowed or ()}
        best = min(times.values(), default=0.0)
        slow = [seconds for seconds in times.values() if seconds > best * _NEARLY_AS_FAST]
        fast = [node for node, seconds in times.items() if seconds <= best * _NEARLY_AS_FAST]
        return (fast, min(slow) - best) if slow else ((), 0.0)
