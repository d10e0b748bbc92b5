"""Small clusters on which the right schedule is plain, under `auto` with exact and with learned run times."""

import pytest

from tausched.model.constraints import Constraints, Taint, Toleration
from tausched.model.problem import Estimates, Preemption, Queue, Task
from tausched.offline.simulate import simulate
from tausched.settings import Settings
from tests.support.builders import having, job, node, problem, stage
from tests.support.validator import assert_valid

HOUR, DAY = 3600, 86_400


@pytest.fixture(params=[Estimates.EXACT, Estimates.LEARNED])
def play(request):
    def schedule(nodes, *jobs, preemption=Preemption.NONE, settings=None, **fields):
        case = problem(nodes, *jobs, **fields)
        rows = simulate(case, settings or Settings(), preemption, request.param).schedule
        assert_valid(case, rows, preemption)
        return rows

    return schedule


def start(rows, name):
    return min(row.start for row in rows if row.job == name)


def end(rows, name):
    return max(row.end for row in rows if row.job == name)


def servers(count, name="g", cards=4, cpu=48, **fields):
    return [node(f"{name}{number}", cpu, capacity={"card": cards}, **fields) for number in range(count)]


def training(name, cards, **fields):
    return job(name, cpu=6 * cards, demand={"card": cards}, **fields)


def stream(count, gap, make=job, **fields):
    return [make(f"s{n}", arrival=5 + n * gap, signature="s", **fields) for n in range(count)]


def test_small_jobs_share_a_node_and_leave_the_others_whole(play):
    whole = training("whole", 4, count=2, gang=True, arrival=50)
    assert start(play(servers(3), *stream(3, 1, training, cards=1, duration=DAY), whole), "whole") == 50


@pytest.mark.parametrize("cpu", [16, 256])
def test_work_that_needs_no_card_keeps_off_the_nodes_that_have_them(play, cpu):
    nodes = [*servers(3), node("c0", cpu), node("c1", cpu)]
    jobs = (
        job("plain", cpu=16, count=2, duration=DAY),
        job("train", cpu=48, demand={"card": 4}, count=3, arrival=9),
    )
    assert {row.node for row in play(nodes, *jobs) if row.job == "plain"} <= {"c0", "c1"}


def test_a_small_job_leaves_the_large_node_to_a_large_one(play):
    nodes = [*servers(1), *servers(2, "small", cards=1, cpu=8)]
    assert start(play(nodes, training("a", 1, duration=DAY), training("b", 4, arrival=9)), "b") == 9


@pytest.mark.parametrize(("placement", "used"), [("pack", 1), ("spread", 4)])
def test_a_light_load_keeps_nodes_empty_unless_a_site_wants_it_spread(play, placement, used):
    nodes = [node(f"n{number}", cpu=16) for number in range(4)]
    rows = play(nodes, *stream(20, 100, duration=900), settings=Settings(placement=placement))
    assert len({row.node for row in rows}) == used


@pytest.mark.parametrize(("capacities", "sizes"), [((10, 10), (3, 4, 6, 7)), ((30, 16), (14, 24))])
def test_tasks_of_several_sizes_fill_the_nodes_exactly(play, capacities, sizes):
    nodes = [node(f"n{number}", cpu) for number, cpu in enumerate(capacities)]
    assert end(play(nodes, job("j", *(stage(f"s{cpu}", cpu=cpu) for cpu in sizes))), "j") == 10


@pytest.mark.parametrize("tie", ["only", "local"])
@pytest.mark.parametrize("name", ["n", "m"])
def test_a_task_that_may_run_anywhere_leaves_a_node_to_one_that_waits_for_it(play, tie, name):
    jobs = job("free", cpu=4, duration=HOUR), job("tied", cpu=4, duration=2 * HOUR, **{tie: (name,)})
    assert end(play([node("n"), node("m")], *jobs, remote_penalty=2), "tied") == 2 * HOUR


def test_a_stage_s_tasks_leave_each_other_their_local_nodes(play):
    tasks = [Task(f"t{n}", duration=HOUR, local=tuple(names)) for n, names in enumerate(["ab", "a"])]
    rows = play([node(name) for name in "ab"], job("j", cpu=4, tasks=tasks), remote_penalty=2)
    assert end(rows, "j") == HOUR


def test_nobody_waits_days_for_a_local_node_beside_empty_ones(play):
    jobs = (
        job("hog", cpu=4, only=("n",), duration=2 * DAY),
        job("a", cpu=4, local=("n",), duration=HOUR, arrival=5),
    )
    assert start(play([node("n"), node("m"), node("o")], *jobs, remote_penalty=2), "a") < HOUR


def test_a_wide_gang_behind_one_long_task_idles_nothing_and_still_starts(play):
    gang = training("gang", 4, count=4, gang=True, duration=HOUR, arrival=5)
    small = (training(f"s{n}", 1, duration=500, arrival=HOUR + 700 * n, signature="s") for n in range(6))
    rows = play(servers(4), training("long", 1, duration=DAY), gang, *small)
    assert (start(rows, "s5"), start(rows, "gang")) == (HOUR + 3500, DAY)


def test_a_gang_takes_whichever_nodes_come_free(play):
    jobs = training("long", 4, duration=DAY), training("short", 4, count=2, duration=HOUR, arrival=400)
    assert (
        start(play(servers(3), *jobs, training("gang", 4, count=2, gang=True, arrival=500)), "gang")
        == 400 + HOUR
    )


def test_a_job_that_its_limit_bars_keeps_no_node_idle(play):
    own = (training(f"a{n}", 4, queue="a", duration=DAY, arrival=n) for n in range(2))
    other = training("b", 1, queue="b", duration=DAY, arrival=HOUR)
    assert start(play(servers(2), *own, other, queues={"a": Queue(limit={"card": 4})}), "b") == HOUR


@pytest.mark.parametrize("unit", [0.25, 1, 6, 60])
@pytest.mark.parametrize("count", [1, 2])
def test_room_that_drains_for_a_higher_priority_is_kept_while_estimates_settle(play, unit, count):
    low = (
        job(f"low{n}", duration=unit * (50 + n * 37 % 50), arrival=unit * max(0, n - 32)) for n in range(120)
    )
    high = job("high", cpu=8, count=count, duration=100 * unit, arrival=30 * unit, priority=1)
    assert end(play([node(name, 8) for name in "abcd"], *low, high), "high") <= 200 * unit


def test_backfill_that_is_expected_to_just_fit_does_not_put_a_gang_off_for_ever(play):
    small = (job(f"s{n}", duration=3000 + n * 3700 % 6000, arrival=n * 625) for n in range(400))
    gang = job("gang", cpu=8, count=2, gang=True, duration=6000, arrival=12_000)
    assert start(play([node("n", 8), node("m", 8)], *small, gang), "gang") < 60_000


def test_a_queue_that_holds_nothing_gets_its_share_through_a_flood(play):
    flood = (training(f"a{n}", 1, queue="a", signature="a", duration=400 + n * 31 % 200) for n in range(150))
    assert (
        end(play(servers(2), *flood, training("b", 4, queue="b", count=3, duration=500, arrival=60)), "b")
        < HOUR
    )


def test_what_waits_in_one_node_pool_has_no_bearing_on_another(play):
    def within(pool):
        return Constraints((having(pool=pool),))

    nodes = [*servers(1, "x", labels={"pool": "x"}), *servers(1, "y", labels={"pool": "y"})]
    small = stream(60, 200, training, cards=1, duration=500, constraints=within("y"))
    stuck = [training(f"x{n}", 4, duration=DAY, constraints=within("x"), queue="x") for n in range(8)]
    assert (
        start(play(nodes, *small, *stuck, training("big", 4, arrival=900, constraints=within("y"))), "big")
        < HOUR
    )


def test_whole_node_tasks_go_on_beside_a_stream_of_small_ones(play):
    rows = play(
        servers(2),
        training("big", 4, count=8, duration=500),
        *stream(40, 200, training, cards=1, duration=500),
    )
    assert end(rows, "big") <= 4000


def test_headroom_is_no_more_than_the_newcomers_need(play):
    service = job("service", cpu=11, count=2, duration=DAY, protected=True)
    batch = job("batch", cpu=2, count=4, duration=HOUR, arrival=1500)
    rows = play([node("n", 16), node("m", 16)], service, batch, *stream(60, 50, cpu=0.1))
    assert (end(rows, "batch"), start(rows, "s50")) == (1500 + HOUR, 2505)


def test_no_headroom_is_left_where_the_newcomers_cannot_go(play):
    nodes = [node("open"), *servers(2, cpu=24, taints=(Taint("cards"),))]
    sweep = training(
        "sweep", 1, count=8, duration=DAY, arrival=1500, constraints=Constraints((), (Toleration(),))
    )
    assert end(play(nodes, sweep, *stream(60, 50)), "sweep") == 1500 + DAY


def test_a_guarantee_is_taken_back_from_gangs(play):
    gangs = (training(f"a{n}", 1, count=2, gang=True, queue="a", duration=DAY) for n in range(2))
    owner = training("owner", 1, count=2, gang=True, queue="b", arrival=200)
    queues = {name: Queue(guarantee={"card": 2}) for name in "ab"}
    rows = play(servers(1), *gangs, owner, queues=queues, preemption=Preemption.KILL)
    lost = [row.job for row in rows if row.lost]
    assert (start(rows, "owner"), len(lost), len(set(lost))) == (200, 2, 1)


def test_job_arrays_of_unknown_length_are_each_tried_early():
    arrays = [job(f"{name}{n}", arrival=at + n) for name, at in (("a", 1), ("b", 90)) for n in range(40)]
    case = problem([node()], job("first", cpu=4, duration=HOUR), *arrays)
    rows = simulate(case, Settings(), Preemption.NONE, Estimates.LEARNED).schedule
    assert sorted(row.job for row in rows if row.start == HOUR) == ["a0", "a1", "b0", "b1"]


def test_a_newcomer_passes_a_job_array_that_has_proved_long(play):
    array = (job(f"array{number}", duration=10 * HOUR, arrival=number) for number in range(20))
    assert start(play([node()], *array, job("other", duration=60, arrival=2 * HOUR)), "other") < 11 * HOUR


def test_idle_gaps_cost_no_solves():
    def plans(gap):
        jobs = (job(f"j{n}", cpu=3, duration=400, arrival=n // 3 * gap) for n in range(12))
        return simulate(problem([node()], *jobs), Settings(), Preemption.NONE).plans.total()

    assert 0 < plans(100 * DAY) <= plans(DAY) <= 12
