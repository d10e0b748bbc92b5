import itertools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from tausched.algorithms.algorithm import Options
from tausched.algorithms.budget import OutOfBudgetError, WorkBudget
from tausched.algorithms.synchpack import lp2, lp3
from tausched.algorithms.synchpack.instance import instance_of
from tausched.algorithms.synchpack.matching import match_tasks
from tausched.algorithms.synchpack.packing import Item, pack
from tausched.algorithms.synchpack.slow_motion import best_stretch, stretch
from tausched.algorithms.synchpack.synchpack2 import SYNCHPACK_2
from tausched.algorithms.synchpack.synchpack3 import SYNCHPACK_3
from tausched.model.problem import Preemption
from tausched.model.schedule import Stretch, score
from tests.support.builders import job, node, problem, task
from tests.support.strategies import packing_problems
from tests.support.validator import assert_valid

WHOLE_SECONDS = st.sampled_from([2.0, 4.0, 6.0, 10.0, 34.0])


def ample():
    return WorkBudget(1e6)


class PrintedProgram:
    """An LP with named variables, to state the paper's programs word for word."""

    def __init__(self):
        self.names, self.cost, self.rows = {}, {}, []

    def at_most(self, terms, limit):
        self.rows.append(
            ({self.names.setdefault(name, len(self.names)): a for name, a in terms.items()}, limit)
        )

    def equal(self, terms, value):
        self.at_most(terms, value)
        self.at_most({name: -a for name, a in terms.items()}, -value)

    def minimum(self):
        matrix = np.zeros((len(self.rows), len(self.names)))
        for row, (terms, _) in zip(matrix, self.rows, strict=True):
            row[list(terms)] = list(terms.values())
        result = linprog([self.cost.get(name, 0) for name in self.names], matrix, [b for _, b in self.rows])
        assert result.success
        return result.fun


def expanded(instance):
    """(job, size, seconds by allowed node) for every task."""
    return [
        (j, size, {i: p for i, p in enumerate(seconds) if p < math.inf})
        for j, size, seconds, count in zip(
            instance.job, instance.size, instance.seconds, instance.count, strict=True
        )
        for _ in range(count)
    ]


def printed_lp3(instance):
    program, jobs = PrintedProgram(), range(len(instance.weight))
    volume = np.zeros((len(jobs), len(instance.capacity)))
    for j, size, seconds in expanded(instance):
        [(i, p)] = seconds.items()
        volume[j, i] += size * p
        program.at_most({("C", j): -1}, -p)
    for j, i in zip(*np.nonzero(volume), strict=True):
        others = {("before", k, j): volume[k, i] for k in jobs if k != j}
        program.at_most({("C", j): -instance.capacity[i], **others}, -volume[j, i])
    for j, k in itertools.combinations(jobs, 2):
        program.equal({("before", j, k): 1, ("before", k, j): 1}, 1)
    program.cost = {("C", j): instance.weight[j] for j in jobs}
    return program.minimum()


def printed_lp2(instance):
    program, tasks = PrintedProgram(), expanded(instance)
    horizon = max(sum(seconds.get(i, 0) for _, _, seconds in tasks) for i in range(len(instance.capacity)))
    ends = [2**interval for interval in range(math.ceil(math.log2(horizon)) + 1)]

    def z(k, by):
        return {("z", k, i, n): p for i, p in tasks[k][2].items() for n in range(by + 1) if p <= ends[n]}

    for k, (j, _, _) in enumerate(tasks):
        program.equal(dict.fromkeys(z(k, len(ends) - 1), 1), 1)
        for by, end in enumerate(ends):
            program.at_most(z(k, by), end)
            program.at_most({("x", j, n): 1 for n in range(by + 1)} | dict.fromkeys(z(k, by), -1), 0)
    for (i, capacity), (by, end) in itertools.product(enumerate(instance.capacity), enumerate(ends)):
        load = {
            name: p * tasks[k][1] for k in range(len(tasks)) for name, p in z(k, by).items() if name[2] == i
        }
        program.at_most(load, capacity * end)
    for j, weight in enumerate(instance.weight):
        program.equal({("x", j, n): 1 for n in range(len(ends))}, 1)
        program.cost |= {("x", j, n): weight * start for n, start in enumerate([1, *ends[:-1]])}
    return program.minimum()


@given(packing_problems(pinned=True))
def test_synchpack3_is_valid_and_within_4_of_its_bound(case):
    solution = SYNCHPACK_3.solve(case, Options(Preemption.SUSPEND), ample())
    assert_valid(case, solution.schedule, Preemption.SUSPEND)
    achieved = score(case, solution.schedule).weighted_completion
    assert solution.lower_bound * (1 - 1e-9) <= achieved <= 4 * solution.lower_bound * (1 + 1e-4)


@given(packing_problems(pinned=True, durations=WHOLE_SECONDS))
def test_the_lp3_bound_is_the_optimum_of_the_printed_program(case):
    expected = printed_lp3(instance_of(case, pinned=True))
    assert SYNCHPACK_3.solve(case, Options(Preemption.SUSPEND), ample()).lower_bound == pytest.approx(
        expected, rel=1e-5
    )


@given(packing_problems(pinned=True, most_jobs=8, durations=WHOLE_SECONDS))
def test_lp3_by_settled_pairs_has_the_same_optimum(case):
    instance = instance_of(case, pinned=True)
    with mock.patch.object(lp3, "_SMALL_PROGRAM", 0):
        completion, bound, optimal = lp3.solve_lp3(instance, ample())
    assert optimal
    assert [bound, instance.weight @ completion] == pytest.approx([printed_lp3(instance)] * 2, rel=1e-5)


@given(packing_problems(pinned=True, most_jobs=8, durations=WHOLE_SECONDS))
def test_dual_ascent_alone_gives_a_true_and_close_bound(case):
    expected = printed_lp3(instance_of(case, pinned=True))
    with (
        mock.patch.object(lp3, "_SMALL_PROGRAM", 0),
        mock.patch.object(WorkBudget, "affords", return_value=False),
    ):
        solution = SYNCHPACK_3.solve(case, Options(Preemption.SUSPEND), ample())
    assert_valid(case, solution.schedule, Preemption.SUSPEND)
    assert 0.97 * expected <= solution.lower_bound <= expected * (1 + 1e-7)
    assert solution.proven_ratio == 4


def test_pairs_that_were_settled_wrongly_are_opened_again():
    jobs = [job(f"j{number}", cpu=4, duration=number + 1) for number in range(5)]
    instance = instance_of(problem([node()], *jobs), pinned=True)
    all_backward = np.zeros(10, bool), np.zeros(10, bool)
    with (
        mock.patch.object(lp3, "_SMALL_PROGRAM", 0),
        mock.patch.object(lp3._Lp3, "settle", return_value=all_backward),
    ):
        assert lp3.solve_lp3(instance, ample()).completion == pytest.approx([1, 3, 6, 10, 15], rel=1e-5)


def test_synchpack3_suspends_a_later_job_when_an_earlier_one_fits():
    case = problem(
        [node(cpu=4)],
        job("first", cpu=3, duration=2, weight=100),
        job("second", cpu=4, duration=3, weight=50),
        job("filler", cpu=1, duration=10),
    )
    assert set(SYNCHPACK_3.solve(case, Options(Preemption.SUSPEND), ample()).schedule) == {
        Stretch("first", "s", 0, "n", 0, 2),
        Stretch("second", "s", 0, "n", 2, 5),
        Stretch("filler", "s", 0, "n", 0, 2),
        Stretch("filler", "s", 0, "n", 5, 13),
    }


@given(packing_problems(pinned=False))
def test_synchpack2_is_valid_and_within_24_of_lp2(case):
    solution, relaxed = (
        SYNCHPACK_2.solve(case, Options(), ample()),
        lp2.solve_lp2(instance_of(case, pinned=False), ample()),
    )
    assert_valid(case, solution.schedule)
    achieved = score(case, solution.schedule).weighted_completion
    assert solution.lower_bound * (1 - 1e-9) <= achieved <= 24 * relaxed.value * (1 + 1e-4)


@given(packing_problems(pinned=False, most_jobs=4, durations=WHOLE_SECONDS))
def test_lp2_brackets_the_optimum_of_the_printed_program(case):
    instance = instance_of(case, pinned=False)
    solution, expected = lp2.solve_lp2(instance, ample()), printed_lp2(instance)
    assert solution.bound <= expected * (1 + 1e-6)
    assert solution.bound == pytest.approx(expected, rel=0.006)
    assert solution.value == pytest.approx(expected, rel=0.006)


def test_the_lp2_bound_holds_for_all_nodes_when_only_some_were_candidates(monkeypatch):
    nodes = [node(f"n{number}", cpu=1) for number in range(8)]
    hot = [task(8.0, str(number), local=("n0", "n1", "n2")) for number in range(4)]
    case = problem(nodes, *(job(f"j{number}", tasks=hot) for number in range(6)), remote_penalty=1.5)
    instance = instance_of(case, pinned=False)
    whole = printed_lp2(instance)
    assert lp2.solve_lp2(instance, ample()).value == pytest.approx(whole, rel=0.006)

    monkeypatch.setattr(lp2, "_MOST_ROUNDS", 1)
    first_round = lp2.solve_lp2(instance, ample())
    assert first_round.bound <= whole < 0.9 * first_round.value


@given(packing_problems(pinned=False))
def test_slow_motion_and_matching_keep_the_lemmas(case):
    instance = instance_of(case, pinned=False)
    solution = lp2.solve_lp2(instance, ample())
    factor = best_stretch(instance, solution)
    done = solution.completion.cumsum(axis=1) / solution.completion.sum(axis=1, keepdims=True)

    def deadlines(share):
        return solution.ends[np.argmax(done >= share * (1 - 1e-7), axis=1)]

    others = [instance.weight @ deadlines(share) / share for share in np.linspace(0.01, 1, 100)]
    assert instance.weight @ deadlines(factor) / factor <= min(others) * (1 + 1e-5)

    fractions = stretch(instance, solution.fractions, factor)
    assert np.bincount(fractions.record, fractions.amount) == pytest.approx(instance.count)
    record, host, interval = match_tasks(instance, fractions)
    assert (solution.ends[interval] <= deadlines(factor)[instance.job[record]]).all()  # inequality 19

    def volume(records, hosts):
        return instance.seconds[records, hosts] * instance.node_fraction(records, hosts)

    for i, n in set(zip(host, interval, strict=True)):  # lemma 4.7
        whole, part = (host == i) & (interval == n), (fractions.node == i) & (fractions.interval == n)
        fractional = volume(fractions.record[part], fractions.node[part]) @ fractions.amount[part]
        assert volume(record[whole], host[whole]).sum() <= (solution.ends[n] + fractional) * (1 + 1e-6)


def test_packing_shifts_a_later_interval_into_a_gap():
    items = [Item(0, 3, 4.0), Item(0, 2, 4.0), Item(1, 1, 3.0), Item(1, 4, 1.0)]
    assert pack(4, items) == [0, 4, 0, 8]


@pytest.mark.parametrize("algorithm", [SYNCHPACK_2, SYNCHPACK_3])
def test_a_stopped_solve_gives_no_schedule_under_the_paper_s_name(algorithm):
    case = problem([node(cpu=1)], *(job(f"j{number}", duration=number + 1) for number in range(9)))
    with pytest.raises(OutOfBudgetError, match="time"):
        algorithm.solve(case, Options(Preemption.SUSPEND), WorkBudget(1e-4))
