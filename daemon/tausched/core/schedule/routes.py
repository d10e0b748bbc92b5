"""Follow a plan that gives each task its nodes: its route, with one leg for each stretch.

A route is advice like the rest of a plan. A task whose node is busy may fill a gap elsewhere, and then ranks
behind all planned work until it can move.
"""

from functools import partial

from tausched.core.schedule.stoppable import is_free_to_stop
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Group, Leg, NodeState, Route, Run
from tausched.model.problem import Preemption

_SOONEST_CHECK = 1e-6


class Routes:
    def __init__(self, state: ClusterState) -> None:
        self.astray: dict[Run, None] = {}  # runs that are not on the node of their current leg
        self._state, self._safeguards = state, state.config.safeguards

    def take(self, source: Group, node: NodeState) -> Route | None:
        """A task of the group has been given room. It takes the group's next rank with it, or a route."""
        self._state.jobs.note_group(source)
        if source.ranks and len(source.ranks) > 1:
            source.ranks.pop()
        if not (routes := source.routes):
            return None
        name = node.spec.id  # a task that goes astray takes the worst route of all
        name = name if name in routes else max(routes, key=lambda name: routes[name][-1].legs[0].rank)
        route = routes[name].popleft() if name == node.spec.id else routes[name].pop()
        if not routes[name]:
            del routes[name]
        return route

    def assign(self, run: Run, route: Route | None) -> None:
        if route:
            run.route = route
            self._watch(run, route)

    def move_strays(self) -> None:
        """Suspend the runs that the plan wants on another node, once that node would take them."""
        state, now = self._state, self._state.timers.now
        for run in list(self.astray) if state.config.preemption is Preemption.MIGRATE else ():
            route, group = run.route, run.group
            leg = route.leg_at(run.progress_at(now)) if route and run in run.node.runs else None
            if not (route and group and leg) or leg.node == run.node.spec.id or route.moved_for is leg:
                del self.astray[run]
            elif is_free_to_stop(run, state) and not group.stage.spec.gang and self._is_welcome(group, leg):
                route.moved_for = leg
                state.outbox.preempt(run, True, f"the plan moves it to node {leg.node!r}")

    def _is_welcome(self, group: Group, leg: Leg) -> bool:
        if (node := self._state.ledger.nodes.get(leg.node)) is None:
            return False
        now = self._state.timers.now
        legs = (run.route and run.route.leg_at(run.progress_at(now)) for run in node.runs if run.is_stoppable)
        has_worse_runs = any(not other or other.node != leg.node or other.rank > leg.rank for other in legs)
        return has_worse_runs or self._state.ledger.fits(group.shape, group.stage.job, node)

    def _watch(self, run: Run, route: Route) -> None:
        """Look at the run now, and again when its leg ends: its rank, and perhaps its node, change then."""
        if run.route is not route or run not in run.node.runs:
            return
        timers, own = self._state.timers, run.allocation
        progress = run.progress_at(timers.now)
        leg = route.leg_at(progress)
        if leg.node != run.node.spec.id and self._state.config.preemption is Preemption.MIGRATE:
            self.astray[run] = None
            if (grown := run.began + self._safeguards.min_run_time) > timers.now:
                timers.at(grown, lambda: None)
        if len(route.legs) > 1 and own.seconds:
            ends = timers.now + max(_SOONEST_CHECK, (leg.until - progress) * own.seconds / own.share)
            timers.at(ends, partial(self._end_leg, run, route))

    def _end_leg(self, run: Run, route: Route) -> None:
        self._state.ledger.freed[run.node], self._state.ledger.has_news = None, True
        self._watch(run, route)
