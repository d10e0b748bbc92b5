"""What must be true of a core between any two calls, worked out afresh from its runs."""

from collections import Counter

from tausched.core.state.records import Phase
from tausched.model.decisions import Place, Resume
from tests.support.neighbours import allows


def assert_books_balance(core):
    ledger, jobs, runs = core.state.ledger, core.state.jobs, core.state.runs
    everywhere = Counter()
    for node in ledger.nodes.values():
        here = Counter()
        for run in node.runs:
            assert run.node is node
            here.update(run.allocation.held)
        everywhere.update(here)
        for resource, column in ledger.table.columns.items():
            assert column.free[node.row] == node.spec.capacity.get(resource, 0) - here[resource]
    assert +everywhere == +Counter(ledger.used)

    charged = {run for node in ledger.nodes.values() for run in node.runs}
    in_flight = core.state.outbox.in_flight.values()
    awaited = {run for action, run in in_flight if isinstance(action, Place | Resume)}
    assert {run for run in charged if run.phase is Phase.STARTING} == awaited
    assert charged - awaited == set(runs.by_id.values())
    assert not runs.by_id.keys() & runs.suspended.keys()
    for account in ledger.queues.accounts[1:]:
        below = [run for run in charged if _is_below(run, account)]
        assert +Counter(account.used) == sum((Counter(run.allocation.held) for run in below), Counter())
        assert account.jobs == sum(account in job.account.path for job in jobs.by_id.values())
        assert account.running_jobs == len({run.group.stage.job for run in below})

    for stage in (stage for job in jobs.by_id.values() for stage in job.stages.values()):
        assert set(stage.runs) == {run for run in charged if run.group and run.group.stage is stage}
        assert all(group.waiting > 0 for group in stage.waiting)
        assert all(group in stage.waiting for group in stage.groups.values() if group.waiting > 0)
        assert abs(stage.waiting_seconds - sum(each.waiting * each.estimate for each in stage.waiting)) < 1e-3


def _is_below(run, account):
    return run.allocation.account and account in run.allocation.account.path


def assert_starts_fit(core, decisions):
    """No decision takes more than is there, counting victims until their release is reported."""
    ledger = core.state.ledger
    real = [run for node in ledger.nodes.values() for run in node.runs]
    for decision in decisions:
        if isinstance(decision.action, Place | Resume):
            run = core.state.outbox.in_flight[decision.id][1]
            assert run.node.present
            assert not run.node.spec.cordoned
            for resource in (resource for resource, amount in run.allocation.held.items() if amount):
                pool = ledger.pools.get(resource)
                used = sum(
                    other.allocation.held.get(resource, 0) for other in real if pool or other.node is run.node
                )
                assert used <= (pool.capacity if pool else run.node.spec.capacity[resource])
                for queue in (
                    queue for queue in run.allocation.account.path if resource in queue.terms.limit
                ):
                    below = (other for other in real if _is_below(other, queue))
                    assert (
                        sum(other.allocation.held.get(resource, 0) for other in below)
                        <= queue.terms.limit[resource]
                    )
            earlier = [other for other in real if other.decision < decision.id]
            assert allows(run.allocation.constraints, run.node.spec, *_as_specs(ledger, earlier))


def _as_specs(ledger, runs):
    nodes = [node.spec for node in ledger.nodes.values() if node.present]
    return nodes, [(run.node.spec, run.allocation.constraints, run.allocation.terminating) for run in runs]


def assert_no_room_is_idle(core):
    """After a round, a task that fits a node which it would take has been kept off it by a booking.

    This guards the shortcuts by which a round looks only at what has changed.
    """
    state, rounds = core.state, core.rounds
    if core.config.capabilities.advises:
        return
    if not state.may_send or core.config.rules.plan_only or core.next_wakeup <= state.timers.now:
        return
    stages = (stage for job in state.jobs.by_id.values() for stage in job.stages.values())
    for stage in stages if not (rounds.booked or state.ledger.windows.by_id) else ():
        if stage.ready_since is None or stage.gang_shortfall or stage.held or stage.headroom:
            continue
        for group in stage.waiting:
            if group.backoff and group.backoff.until > state.timers.now:
                continue
            reach, allowed = rounds.locality.reach(group), group.allowed_nodes
            for name, node in state.ledger.nodes.items():
                if name in reach.near or (reach.goes_far and (allowed is None or name in allowed)):
                    assert not state.ledger.fits(group.shape, stage.job, node)
