import math

import pytest

from tausched.core.config import Safeguards
from tausched.model.changes import Capabilities, JobEnded, RunEnded
from tausched.model.plan import Rules
from tausched.model.problem import Preemption
from tests.support.builders import job, node
from tests.support.harness import Harness

RULES = Rules(most_headroom=0.4, preemption=Preemption.MIGRATE)
BULK = {"count": 100, "duration": 10_000}


def after_a_stream(seconds_apart=60, can=None, cpus=10, starvation_time=math.inf, **small):
    """Small jobs have come and gone for half an hour on a node of ten CPUs and ten GPUs."""
    safeguards = Safeguards(shares=True, starvation_time=starvation_time)
    core = Harness(node(cpu=cpus, capacity={"gpu": 10}), rules=RULES, can=can, safeguards=safeguards)
    for number in range(30):
        core.send(job("small", **small), at=number * seconds_apart)
        core.accept(
            RunEnded(f"r{len(core.decisions)}"), JobEnded("small"), at=core.now + 10 * bool(seconds_apart)
        )
    return core


def test_long_tasks_of_a_large_job_leave_room_for_the_stream():
    core = after_a_stream()
    assert len(core.send(job("bulk", **BULK))) == 6
    assert core.reason("bulk").endswith("leaves headroom for the smaller jobs that keep arriving")
    assert [action.job for action in core.accept(job("small"))] == ["small"]


def test_the_headroom_ends_when_the_stream_does():
    core = after_a_stream()
    began, started = core.now, len(core.send(job("bulk", **BULK)))
    while started < 10:
        started += len(core.accept(at=core.core.next_wakeup))
    assert core.now - began < 20 * 60


def test_a_stage_that_is_due_starts_one_task_in_the_headroom_and_leaves_the_rest():
    core = after_a_stream(starvation_time=60)
    assert len(core.send(job("bulk", **BULK))) == 6
    while not (started := core.accept(at=core.core.next_wakeup)):
        pass
    assert len(started) == 1


@pytest.mark.parametrize(
    "bulk",
    [
        {"count": 100, "duration": 20},
        BULK | {"priority": 1},
        BULK | {"gang": True, "gang_min": 10},
        BULK | {"cpu": 0, "demand": {"gpu": 1}},
        BULK | {"weight": 1000},
    ],
    ids=["short tasks", "higher priority", "gang", "another resource", "heavy"],
)
def test_these_leave_none(bulk):
    assert len(after_a_stream().send(job("bulk", **bulk))) == 10


def test_a_job_s_only_task_leaves_none():
    assert len(after_a_stream().send(job("bulk", cpu=10, duration=1e6))) == 1


def test_tiny_newcomers_need_tiny_headroom():
    core = after_a_stream(cpus=1000)
    assert 900 < len(core.send(job("bulk", **BULK | {"count": 1000}))) < 1000


def test_a_burst_is_not_a_stream():
    assert len(after_a_stream(seconds_apart=0).send(job("bulk", **BULK), at=200)) == 10


def test_none_is_left_where_runs_can_be_suspended():
    assert len(after_a_stream(can=Capabilities(suspend=True)).send(job("bulk", **BULK))) == 10


def test_none_is_left_for_another_queue():
    assert len(after_a_stream(queue="other", weight=1e9).send(job("bulk", **BULK))) == 10
