import pytest

from tausched.model.changes import Capabilities, JobEnded, RunChanged, RunEnded
from tausched.model.decisions import Preempt, Resume
from tausched.model.plan import Piece, Plan, Rules
from tausched.model.problem import Preemption, Task
from tests.support.builders import job, node
from tests.support.harness import Harness, place, stop

KILL, SUSPEND = Capabilities(kill=True), Capabilities(suspend=True)
MIGRATE = Capabilities(kill=True, suspend=True, migrate=True)
URGENT = job("urgent", cpu=2, duration=10)
BY_RANK = {"rules": Rules(preemption=Preemption.KILL), "can": KILL, "kills_by_rank": True}


def busy(can, ceiling=Preemption.MIGRATE, **slow):
    """One node, filled by two long runs: r1 and r2."""
    core = Harness(
        node(cpu=4),
        job("slow", cpu=2, count=2, duration=1000, **slow),
        rules=Rules(preemption=ceiling),
        can=can,
        kills_by_rank=True,
    )
    core.accept()
    return core


@pytest.mark.parametrize(
    ("can", "ceiling", "expected"),
    [
        (Capabilities(), "migrate", []),
        (Capabilities(migrate=True), "migrate", []),
        (MIGRATE, "none", []),
        (SUSPEND, "kill", []),
        (KILL, "migrate", [stop("r2", "urgent", suspend=False)]),
        (MIGRATE, "kill", [stop("r2", "urgent", suspend=False)]),
        (MIGRATE, "migrate", [stop("r2", "urgent", suspend=True)]),
    ],
)
def test_only_what_both_the_adapter_and_the_policy_allow_is_used(can, ceiling, expected):
    assert busy(can, Preemption(ceiling)).send(URGENT) == expected


def test_a_victim_s_room_is_free_only_once_its_release_is_reported():
    core = busy(KILL)
    core.send(URGENT)
    assert core.accept() == []
    assert core.send(RunEnded("r2", succeeded=False)) == [place("urgent")]
    assert core.finish("r4") == [place("slow")]


def test_the_room_goes_to_the_task_that_it_was_made_for():
    core = busy(KILL)
    core.send(URGENT)
    assert core.accept(RunEnded("r2", succeeded=False), job("other", cpu=2, duration=5000)) == [
        place("urgent")
    ]


def test_nodes_may_join_while_room_is_held_for_victims_to_leave():
    core = Harness(node("n"), node("m"), job("slow", cpu=4, count=2, duration=1000), **BY_RANK)
    core.accept(job("first", cpu=4, duration=10))
    actions = core.accept(*(node(f"tiny{n}", cpu=1) for n in range(3)), job("second", cpu=4, duration=5))
    assert actions == [stop("r1", "second")]


@pytest.mark.parametrize(("can", "expected"), [(SUSPEND, []), (MIGRATE, [Resume("r2", "m")])])
def test_a_suspended_run_changes_node_only_by_migration(can, expected):
    core = busy(can)
    core.send(URGENT)
    assert core.accept(core.suspended("r2")) == [place("urgent")]
    assert core.accept(node("m")) == expected
    assert core.finish("r4") == ([] if expected else [Resume("r2", "n")])


def test_another_victim_is_chosen_when_one_is_refused():
    core = busy(SUSPEND)
    core.send(URGENT)
    assert core.refuse() == [stop("r1", "urgent", suspend=True)]
    assert core.refuse() == []


def test_a_slow_victim_costs_no_second_one_and_does_not_tie_the_task_down():
    core = busy(SUSPEND)
    core.send(URGENT)
    assert core.accept(at=31) == []
    assert core.send(node("m"), at=62) == [place("urgent", "m")]


def test_the_victim_comes_back_if_the_task_is_cancelled():
    core = busy(SUSPEND)
    core.send(URGENT)
    assert core.accept(JobEnded("urgent", succeeded=False), core.suspended("r2")) == [Resume("r2", "n")]


def test_a_run_that_is_nearly_done_is_not_killed():
    assert busy(KILL).send(URGENT, at=900) == []


def test_nobody_is_stopped_unless_the_task_would_then_fit():
    core = busy(SUSPEND)
    assert core.send(RunChanged("theirs", "n", {"cpu": 3}), URGENT) == []


def test_services_and_protected_runs_are_left_alone():
    assert busy(MIGRATE, tasks=[Task("t", count=2, endless=True)]).send(URGENT) == []
    marked = [RunChanged(run, "n", {"cpu": 2}, "slow", "s", "t", protected=True) for run in ("r1", "r2")]
    assert busy(MIGRATE).send(*marked, URGENT) == []


def test_a_plan_s_legs_move_a_task_from_node_to_node():
    core = Harness(job("a", duration=100), rules=Rules(preemption=Preemption.MIGRATE), can=MIGRATE)
    core.core.adopt(Plan("test", (Piece("a", "s", "t", "n", until=0.3), Piece("a", "s", "t", "m")), 0))
    assert core.send(node("n"), node("m")) == [place("a", "n")]
    assert core.accept() == []
    assert core.send(at=core.core.next_wakeup) == [Preempt("r1", suspend=True)]
    assert core.now == 30
    assert core.accept(core.suspended("r1", progress=0.3)) == [Resume("r1", "m")]


def test_a_plan_s_legs_interleave_two_tasks_on_one_node():
    core = Harness(job("a", duration=100), job("b"), rules=Rules(preemption=Preemption.SUSPEND), can=SUSPEND)
    pieces = Piece("a", "s", "t", "n", until=0.5), Piece("b", "s", "t", "n"), Piece("a", "s", "t", "n")
    core.core.adopt(Plan("test", pieces, 0))
    assert core.send(node(cpu=1)) == [place("a")]
    core.accept()
    assert core.send(at=49) == []
    assert core.send(at=50) == [stop("r1", "b", suspend=True)]
    assert core.accept(core.suspended("r1", progress=0.5)) == [place("b")]


def test_two_jobs_do_not_suspend_each_other_for_ever():
    """A job's rank must not depend on whether its half-done task is running or suspended."""
    core = Harness(
        node(cpu=1), job("a", duration=100), rules=Rules(preemption=Preemption.SUSPEND), can=SUSPEND
    )
    core.accept()
    assert core.send(job("b", duration=5), at=90) == [stop("r1", "b", suspend=True)]
    assert core.accept(core.suspended("r1", progress=0.9)) == [place("b")]
    assert core.finish("r3", at=95) == [Resume("r1", "n")]
    assert core.accept(job("c", duration=20)) == []


def test_a_restated_suspension_is_not_resumed_twice():
    core = busy(SUSPEND)
    core.send(URGENT)
    report = core.suspended("r2")
    core.accept(report)
    assert core.finish("r4", "r1") == [Resume("r2", "n")]
    assert core.send(report, last_decision=4) == []
