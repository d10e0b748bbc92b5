import pytest
from hypothesis import given
from hypothesis import strategies as st

from tausched.algorithms.list_schedule import list_schedule
from tausched.model.schedule import Objective, completion_times
from tests.support.builders import job, node, problem, task
from tests.support.strategies import mixed_problems
from tests.support.validator import assert_valid


@given(mixed_problems(), st.sampled_from(list(Objective)))
def test_it_is_valid_and_only_a_gang_can_defeat_it(case, objective):
    if solution := list_schedule(case, objective):
        assert_valid(case, solution.schedule)
    else:
        assert any(stage.gang for _, stage in case.stages())


@pytest.mark.parametrize(
    ("objective", "first"),
    [(Objective.WEIGHTED, "small"), (Objective.MAKESPAN, "large"), (Objective.LATENESS, "due")],
)
def test_the_objective_sets_the_order(objective, first):
    jobs = job("due", duration=5, deadline=6), job("large", duration=9), job("small", duration=1)
    ends = completion_times(list_schedule(problem([node(cpu=1)], *jobs), objective).schedule)
    assert min(ends, key=ends.get) == first


def test_a_gang_waits_until_all_its_nodes_have_room():
    case = problem([node(), node("m")], job("early", duration=3), job("gang", cpu=2, count=4, gang=True))
    schedule = list_schedule(case, Objective.WEIGHTED).schedule
    assert {stretch.start for stretch in schedule if stretch.job == "gang"} == {3}


def test_a_gang_s_confined_members_choose_first():
    tasks = [task(9, "anywhere"), task(1, "confined", only=("m",))]
    case = problem([node(cpu=1), node("m", cpu=1)], job("gang", tasks=tasks, gang=True))
    assert_valid(case, list_schedule(case, Objective.WEIGHTED).schedule)


def test_a_small_job_that_arrives_later_does_not_wait_for_all_of_a_large_one():
    case = problem([node(cpu=2)], job("large", count=100), job("small", duration=1, arrival=15))
    assert completion_times(list_schedule(case, Objective.WEIGHTED).schedule)["small"] == 21
