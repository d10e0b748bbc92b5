import pytest
from msgspec.structs import replace

from tausched.model.changes import Capabilities, JobEnded, NodeRemoved, PoolChanged, RunChanged, RunEnded
from tausched.model.constraints import Constraints
from tausched.model.errors import InputError
from tausched.model.plan import Order, Piece, Plan, Rules
from tausched.model.problem import Pool, Task
from tests.support.builders import having, job, node, stage, task
from tests.support.harness import Harness, place


def test_every_resource_must_fit():
    core = Harness(node(cpu=8, capacity={"memory": 5}), job("a", demand={"memory": 2}, count=4))
    assert core.actions == [place("a")] * 2
    assert core.reason("a") == "stage 's', task 't' waits for room: memory on 1 of 1 nodes"
    assert core.finish("r1") == [place("a")]


def test_least_weighted_volume_goes_first():
    jobs = job("long", duration=100), job("short", duration=10), job("heavy", duration=100, weight=20)
    assert Harness(node(), *jobs).actions == [place("heavy"), place("short"), place("long")]


def test_fifo_goes_by_arrival():
    core = Harness(node(), rules=Rules(order=Order.ARRIVAL))
    assert core.send(job("late", arrival=2, duration=1), job("early", arrival=1), at=2) == [
        place("early"),
        place("late"),
    ]


def test_drf_equalises_dominant_shares():
    """The example of Ghodsi et al.: three tasks for one job and two for the other."""
    core = Harness(
        node(cpu=9, capacity={"memory": 18}),
        job("a", cpu=1, demand={"memory": 4}, count=9),
        job("b", cpu=3, demand={"memory": 1}, count=9),
        rules=Rules(order=Order.DOMINANT_SHARE),
    )
    assert sorted(action.job for action in core.actions) == ["a", "a", "a", "b", "b"]


def test_within_a_job_the_longest_chain_goes_first():
    stages = (
        stage("side", duration=20),
        stage("head", duration=5),
        stage("rest", duration=30, after=("head",)),
    )
    assert Harness(node(cpu=1), job("a", *stages)).actions == [place("a", stage="head")]


def test_a_task_takes_only_allowed_nodes_and_its_own_cluster():
    nodes = node("n", cpu=9), node("m", cpu=1), node("far", cpu=1, cluster="west")
    core = Harness(*nodes, job("a", only=("m",), count=2), job("b", cluster="west", count=2))
    assert core.actions == [place("a", "m"), place("b", "far")]


@pytest.mark.parametrize("rare_cpus", [2, 4, 8])
def test_work_that_may_go_anywhere_keeps_off_the_nodes_that_others_select(rare_cpus):
    nodes = node("rare", cpu=rare_cpus, labels={"model": "rare"}), node("common", cpu=4)
    choosy = job("choosy", cpu=2, constraints=Constraints(node_selectors=(having(model="rare"),)))
    core = Harness(*nodes, job("anywhere", duration=1), choosy)
    assert core.actions == [place("anywhere", "common"), place("choosy", "rare")]


def test_a_new_node_is_not_avoided_for_the_work_that_selected_one_which_has_left():
    choosy = job("choosy", constraints=Constraints(node_selectors=(having(model="rare"),)))
    core = Harness(node("rare", labels={"model": "rare"}), node("large", cpu=8), choosy)
    core.accept(RunEnded("r1"), JobEnded("choosy"), NodeRemoved("rare"))
    assert core.send(node("small", cpu=1), job("a")) == [place("a", "small")]


def test_the_fastest_node_is_chosen():
    assert Harness(node("slow", cpu=9), node("fast", speed=2.0), job("a")).actions == [place("a", "fast")]
    unrelated = job("b", tasks=[Task("t", durations={"slow": 5.0, "fast": 50.0})])
    assert Harness(node("slow"), node("fast", speed=2.0), unrelated).actions == [place("b", "slow")]


def local_node_taken(seconds, **rules):
    """A task of 10 s, twice as slow elsewhere, finds its node taken for this long."""
    core = Harness(
        node("n", cpu=1),
        node("m"),
        job("hog", only=("n",), duration=seconds),
        rules=Rules(**rules),
        remote_penalty=2,
    )
    return core, core.accept(job("a", local=("n",)))


def test_a_task_waits_for_its_local_node_if_it_would_end_sooner_there():
    core, actions = local_node_taken(9, patience=3)
    assert (actions, core.reason("a")) == ([], "stage 's', task 't' waits for a local node")
    assert core.finish("r1", at=9) == [place("a", "n")]


def test_a_task_goes_elsewhere_at_once_if_its_local_node_is_taken_for_long():
    assert local_node_taken(25, patience=3)[1] == [place("a", "m")]


def test_a_task_gives_up_on_a_local_node_that_does_not_come_free():
    core, actions = local_node_taken(9, patience=3)
    while not actions:
        actions = core.send(at=core.core.next_wakeup)
    assert (actions, core.now <= 30) == ([place("a", "m")], True)


def test_a_fixed_locality_wait_is_kept_whatever_the_calendar_says():
    core, actions = local_node_taken(1000, locality_wait=30)
    assert (actions, core.core.next_wakeup, core.send(at=30)) == ([], 30, [place("a", "m")])


def test_nobody_waits_for_a_local_node_that_is_gone():
    core = Harness(
        node("n", cpu=1),
        node("m"),
        job("a", local=("n",), count=2),
        rules=Rules(patience=3),
        remote_penalty=2,
    )
    assert core.accept(NodeRemoved("n")) == [place("a", "m")]


def test_a_baseline_gives_a_node_to_local_work_before_remote_work():
    rules = Rules(order=Order.ARRIVAL, local_work_first=True)
    jobs = job("first", local=("elsewhere",)), job("second", local=("n",))
    assert Harness(node(cpu=1), *jobs, rules=rules, remote_penalty=2).actions == [place("second")]


def test_a_stage_waits_for_every_task_of_its_parents():
    core = Harness(node(), job("a", stage("map", count=2), stage("reduce", after=("map",))))
    assert core.finish("r1") == []
    assert core.reason("a") == "stage 'reduce' waits for stage 'map'"
    assert core.finish("r2") == [place("a", stage="reduce")]


def test_a_failed_task_runs_again_and_holds_back_its_successors():
    core = Harness(node(), job("a", stage("map"), stage("reduce", after=("map",))))
    assert core.accept(RunEnded("r1", succeeded=False)) == [place("a", stage="map")]


def test_a_job_waits_for_a_job_that_has_not_arrived_yet_to_succeed():
    core = Harness(node(), job("child", after=("parent",)))
    assert core.reason("child") == "waits for job 'parent'"
    assert core.send(job("parent")) == [place("parent")]
    assert core.accept(JobEnded("parent", succeeded=False), RunEnded("r1")) == []
    assert core.send(JobEnded("parent")) == [place("child")]


def test_a_stage_waits_for_its_release():
    core = Harness(node(), job("a", release=7))
    assert (core.actions, core.core.next_wakeup) == ([], 7)
    assert core.send(at=7) == [place("a")]


def test_a_task_that_fits_no_node_blocks_nobody_and_starts_when_one_comes():
    core = Harness(node(), job("huge", cpu=64, weight=1000), job("small"))
    assert core.actions == [place("small")]
    assert core.reason("huge").endswith(
        "fits no node yet: it needs 64 CPU, and is ruled out by cpu on 1 of 1 nodes"
    )
    assert core.send(node("big", cpu=64)) == [place("huge", "big")]


def test_a_pool_caps_all_nodes_together():
    jobs = job("a", demand={"power": 4}, only=("n",)), job("b", demand={"power": 4}, only=("m",))
    core = Harness(node("n"), node("m"), *jobs, PoolChanged("power", Pool(7)))
    assert core.actions == [place("a", "n")]
    assert core.finish("r1") == [place("b", "m")]


def test_other_schedulers_work_is_counted_even_before_its_node_is_known():
    core = Harness(RunChanged("theirs", "n", {"cpu": 3}), node(), job("a", count=4))
    assert core.actions == [place("a")]
    assert core.accept(RunChanged("theirs", "n", {"cpu": 9})) == []
    assert core.send(RunEnded("theirs")) == [place("a")] * 3


def test_a_node_that_comes_back_still_holds_its_runs():
    core = Harness(node(cpu=1), job("a", count=2))
    assert core.accept(NodeRemoved("n"), node(cpu=1)) == []


def test_the_tasks_of_a_lost_node_run_elsewhere():
    core = Harness(node("n"), job("a"))
    assert core.accept(node("m"), NodeRemoved("n"), RunEnded("r1", succeeded=False)) == [place("a", "m")]


def test_a_cordoned_node_takes_nothing():
    core = Harness(node(cordoned=True), job("a"))
    assert core.actions == []
    assert core.send(node()) == [place("a")]


def test_a_cancelled_job_holds_its_capacity_until_its_runs_have_ended():
    core = Harness(node(cpu=1), job("a", count=3))
    assert core.accept(JobEnded("a", succeeded=False), job("b")) == []
    assert core.send(RunEnded("r1", succeeded=False)) == [place("b")]


def test_a_task_that_outruns_its_estimate_keeps_its_room_and_is_expected_to_go_on():
    core = Harness(node(cpu=1), job("a", duration=10), job("b", duration=20))
    core.accept()
    assert core.send(at=40) == []
    assert core.core.begin_plan(40).jobs[0].stages[0].tasks[0].durations == {"n": 30}


def test_a_gang_starts_whole_or_not_at_all():
    core = Harness(node(), job("small", cpu=2, duration=1), job("gang", count=3, gang=True))
    assert core.actions == [place("small")]
    assert core.finish("r1") == [place("gang")] * 3


def test_a_gang_gives_up_a_preferred_node_to_seat_all_its_tasks():
    tasks = [task(20, "free", local=("n",)), task(10, "bound", only=("n",))]
    core = Harness(node("n", cpu=1), node("m", cpu=1), job("g", tasks=tasks, gang=True), remote_penalty=2)
    assert set(core.actions) == {place("g", "m", task="free"), place("g", "n", task="bound")}


def test_the_plan_orders_the_jobs_that_it_saw_and_a_newcomer_slots_in():
    core = Harness(job("short", duration=1), job("long", duration=100))
    core.send(node(cordoned=True))
    core.core.adopt(Plan("test", (Piece("long"), Piece("gone"), Piece("short")), 0))
    assert core.send(job("new", duration=10), node()) == [place("long"), place("new"), place("short")]


def test_a_planned_node_is_used_and_a_wrong_one_is_not_waited_for():
    core = Harness(job("a"), job("b"), job("c", only=("n",)))
    pieces = Piece("a", "s", "t", "m"), Piece("b", "s", "t", "nowhere"), Piece("c", "s", "t", "m")
    core.core.adopt(Plan("test", pieces, 0))
    assert set(core.send(node("n", cpu=9), node("m", cpu=2))) == {
        place("a", "m"),
        place("b", "m"),
        place("c"),
    }


def test_a_restated_job_may_change_its_demand_and_drop_tasks():
    before = job("a", stage("s", cpu=9, count=2), stage("dropped", cpu=9))
    core = Harness(node(), before)
    assert core.send(replace(before, stages=(stage("s", cpu=3, count=2),))) == [place("a")]
    assert core.accept(node(cpu=100)) == [place("a")]


def test_a_soft_plan_only_tilts_ranks():
    jobs = job("a", duration=10), job("b", duration=11), job("c", duration=1000), job("graph", after=("a",))
    core = Harness(node(cordoned=True), *jobs)
    core.core.adopt(Plan("test", (Piece("b"), Piece("c"), Piece("a")), 0, firmness=0.25))
    assert core.send(node()) == [place("b"), place("a"), place("c")]


def test_the_names_of_resources_go_with_the_last_node_and_run_that_had_them():
    core = Harness(node("odd", capacity={"own": 1}), node(), job("a", demand={"own": 1}))
    core.accept(NodeRemoved("odd"), RunEnded("r1"), JobEnded("a"))
    ledger = core.core.state.ledger
    assert set(ledger.capacities) == set(ledger.used) == {"cpu"}


def test_runs_that_hold_more_than_can_be_counted_are_refused():
    core = Harness(node(), RunChanged("huge", "n", {"cpu": 2**63 - 1}))
    with pytest.raises(InputError, match="would hold too much 'cpu' to count"):
        core.send(RunChanged("another", "n", {"cpu": 2**63 - 1}))
    assert core.send(job("a")) == []


def test_an_advising_core_places_nothing_and_learns_from_what_others_start():
    jobs = (
        job("long", tasks=[Task("t")], signature="slow"),
        job("short", tasks=[Task("t")], signature="quick"),
    )
    core = Harness(node(), can=Capabilities(advises=True, kill=True))
    core.core.learn(job("past", duration=9000, signature="slow"))
    core.send(
        job("done", tasks=[Task("t", 0)], signature="quick"),
        RunChanged("r", "n", {}, "done", "s", "t", started=0),
    )
    assert core.send(RunEnded("r", ended=5), JobEnded("done"), *jobs, at=50_000) == []
    assert list(core.core.order()) == ["short", "long"]


def test_a_lone_task_that_names_only_a_rack_starts_there():
    nodes = node("far", rack="r1"), node("near", rack="r2")
    core = Harness(*nodes, job("j", tasks=[task(local_racks=("r2",))]))
    assert [action.node for action in core.actions] == ["near"]
