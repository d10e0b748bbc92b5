"""No bound may exceed the true optimum."""

import itertools
import math

import pytest
from hypothesis import given

from tausched.algorithms.algorithm import Options
from tausched.algorithms.budget import WorkBudget
from tausched.algorithms.interval_lp import interval_lp
from tausched.algorithms.synchpack.synchpack2 import SYNCHPACK_2
from tausched.algorithms.synchpack.synchpack3 import SYNCHPACK_3
from tausched.algorithms.timeline import timeline
from tausched.model.hosts import Hosts
from tausched.model.problem import Pool, Preemption
from tests.support.builders import job, node, problem, stage
from tests.support.strategies import packing_problems


def ample():
    return WorkBudget(1e6)


def optimum(case):
    """Without preemption: every order of the tasks, on every choice of nodes, each at its earliest."""
    hosts = Hosts(case)
    tasks = [(j, s, t) for j, s in case.stages() for t in s.tasks for _ in range(t.count)]
    best = math.inf
    for order in itertools.permutations(tasks):
        for nodes in itertools.product(*(hosts.of_task(s, t) for _, s, t in order)):
            booked, ends = {host.id: [] for host in nodes}, dict.fromkeys((j.id for j in case.jobs), 0.0)
            for (j, s, t), host in zip(order, nodes, strict=True):
                seconds, size = t.seconds_on(host, case.remote_penalty), s.demand["memory"]
                start = earliest(booked[host.id], host.capacity["memory"] - size, seconds)
                booked[host.id].append((start, start + seconds, size))
                ends[j.id] = max(ends[j.id], start + seconds)
            best = min(best, sum(j.weight * ends[j.id] for j in case.jobs))
    return best / sum(j.weight for j in case.jobs)


def earliest(booked, room, seconds):
    def fits(start):
        moments = [start, *(begin for begin, _, _ in booked if start < begin < start + seconds)]
        return all(sum(size for begin, end, size in booked if begin <= at < end) <= room for at in moments)

    return min(filter(fits, [0.0, *(end for _, end, _ in booked)])) if seconds else 0.0


@given(packing_problems(pinned=False, most_jobs=4, most_records=1, most_count=1))
def test_bounds_with_a_choice_of_nodes(case):
    best = optimum(case) * (1 + 1e-9)
    assert SYNCHPACK_2.solve(case, Options(), ample()).lower_bound <= best
    assert interval_lp(timeline(case), ample()).bound <= best


@given(packing_problems(pinned=True, most_jobs=3, most_records=2, most_count=1))
def test_bounds_with_pinned_tasks(case):
    best = optimum(case) * (1 + 1e-9)
    assert SYNCHPACK_3.solve(case, Options(Preemption.SUSPEND), ample()).lower_bound <= best
    assert interval_lp(timeline(case), ample(), steps=25).bound <= best


def test_the_floor_follows_arrivals_releases_and_precedence():
    case = problem(
        [node(speed=2.0)],
        job("a", stage("x", duration=10), stage("y", duration=6, after=("x",)), arrival=1),
        job("b", duration=4, after=("a",)),
        job("c", stage("lead", duration=20, release=5), stage("follower", duration=2, trails=("lead",))),
    )
    assert timeline(case).earliest_finish.tolist() == [9, 11, 15]


@pytest.mark.parametrize("jobs", [20, 2000])  # 2,000 are merged into classes
def test_the_interval_lp_sees_contention_and_puts_short_jobs_first(jobs):
    lengths = [1.0 + number % 400 for number in range(0, 7 * jobs, 7)]
    case = problem([node(cpu=1)], *(job(f"j{n}", duration=length) for n, length in enumerate(lengths)))
    delay, density, bound, *_ = interval_lp(timeline(case), ample(), steps=25)
    order = sorted(range(jobs), key=lambda position: (delay[position], density[position]))
    best = sum(itertools.accumulate(sorted(lengths))) / jobs
    achieved = sum(itertools.accumulate(lengths[position] for position in order)) / jobs
    assert 0.6 * best < bound <= best
    assert achieved <= 1.02 * best


def test_the_interval_lp_sees_a_pool():
    jobs = [job(f"j{number}", demand={"power": 1}) for number in range(20)]
    case = problem([node(cpu=100)], *jobs, pools={"power": Pool(1)})
    assert 60 < interval_lp(timeline(case), ample(), steps=25).bound <= 105


def test_the_interval_lp_prices_the_scarce_resource_and_charges_the_last_job_least():
    jobs = (job(f"j{n}", duration=10.0 * 2**n, demand={"memory": 1}) for n in range(8))
    found = interval_lp(timeline(problem([node(cpu=1, capacity={"memory": 100})], *jobs)), ample())
    assert found.scarcity == pytest.approx({"cpu": 1, "memory": 0}, abs=1e-3)
    assert list(found.price) == sorted(found.price, reverse=True)
    assert found.price[0] > found.price[-1]
