import math

import pytest
from msgspec.structs import replace

from tausched.core.estimates import run_times
from tausched.core.estimates.ends import seconds_left
from tausched.core.estimates.run_times import RunTimes
from tausched.model.changes import JobEnded, RunChanged, RunEnded
from tausched.model.plan import Rules
from tausched.model.problem import Estimates, Preemption, Task
from tausched.offline.simulate import simulate
from tausched.settings import Settings
from tausched.simulated.cluster import MockCluster
from tests.support.builders import job, node, problem
from tests.support.harness import Harness, place


def untimed(name, count=1, **fields):
    return job(name, tasks=[Task("t", count, **fields.pop("task", {}))], **fields)


def estimate(core, name):
    stage = core.core.state.jobs.stage(name, "s")
    return pytest.approx(stage.groups["t"].estimate, rel=0.35), stage.belief.source


def run_alone(core, spec, seconds):
    core.send(spec)
    core.accept()
    core.send(RunEnded(f"r{len(core.decisions)}"), JobEnded(spec.id), at=core.now + seconds)


def test_with_nothing_to_go_by_the_default_stands():
    assert estimate(Harness(untimed("a"), default_duration=77), "a") == (77, "default")


def test_a_stage_learns_from_its_own_tasks():
    core = Harness(node(cpu=4), untimed("a", 9))
    core.accept()
    core.send(*(RunEnded(f"r{number}") for number in (1, 2, 3, 4)), at=20)
    assert estimate(core, "a") == (20, "stage")


def test_one_run_of_another_job_leaves_much_doubt():
    core = Harness(node())
    run_alone(core, untimed("first"), 300)
    core.send(untimed("second"))
    assert core.core.state.jobs.stage("second", "s").belief.doubt > 0.6


def test_a_signature_goes_before_the_queue_and_the_queue_before_the_cluster():
    core = Harness(node())
    for _ in range(6):
        run_alone(core, untimed("j", signature="nightly", queue="etl"), 5000)
        run_alone(core, untimed("j", queue="ci"), 10)
    core.send(
        untimed("known", signature="nightly", queue="etl"),
        untimed("new", signature="nightly", queue="ci"),
        untimed("stranger", queue="other"),
    )
    assert estimate(core, "known") == (5000, "signature")
    assert estimate(core, "new") == (10, "queue")
    assert estimate(core, "stranger")[1] == "cluster"


@pytest.mark.parametrize(
    ("seconds", "is_believed"), [([1000, 1100, 900, 1000], True), ([50, 20_000, 20_000, 50], False)]
)
def test_a_signature_counts_for_less_if_its_runs_vary_as_much_as_the_queue_s(seconds, is_believed):
    core = Harness(node())
    for number in range(40):
        run_alone(core, untimed("j"), 100_000 * 20 ** (number % 2 * 2 - 1))
    for each in seconds:  # their geometric mean is 1,000 s
        run_alone(core, untimed("j", signature="x"), each)
    core.send(untimed("a", signature="x"))
    assert (core.core.state.jobs.stage("a", "s").groups["t"].estimate < 5000) == is_believed


def test_what_is_learned_decides_the_order():
    core = Harness(node(cpu=1))
    run_alone(core, untimed("j", signature="slow"), 5000)
    run_alone(core, untimed("j", signature="quick"), 5)
    assert core.send(untimed("a", signature="slow"), untimed("b", signature="quick")) == [place("b")]


def test_jobs_of_unknown_length_share_and_known_ones_go_in_turn():
    def started(make):
        core = Harness(node(cpu=10), make("a", count=100), make("b", count=150), rules=Rules(explores=True))
        return sum(action.job == "b" for action in core.actions)

    assert (started(untimed), started(job)) == (3, 0)


def test_a_slow_or_remote_node_does_not_distort_the_lesson():
    core = Harness(node(speed=0.5), remote_penalty=5)
    for _ in range(4):
        run_alone(core, untimed("j", signature="x", task={"local": ("gone",)}), 1000)
    core.send(untimed("a", signature="x"))
    assert estimate(core, "a") == (100, "signature")


def test_failed_runs_and_runs_of_unknown_age_teach_nothing():
    core = Harness(node(cpu=1), untimed("a", 5), RunChanged("old", "n", {"cpu": 1}, "a", "s", "t"))
    core.send(RunEnded("old"), at=1)
    core.accept(RunEnded("r1", succeeded=False), at=2)
    assert estimate(core, "a") == (300, "default")


def test_a_run_that_began_before_the_session_teaches_if_its_start_is_known():
    old = RunChanged("old", "n", {"cpu": 1}, "a", "s", "t", started=1000)
    core = Harness()
    core.send(node(cpu=1), untimed("a", 5), old, at=1290)
    core.send(RunEnded("old"), at=1300)
    assert estimate(core, "a")[1] == "stage"
    assert core.core.state.jobs.stage("a", "s").cohort.evidence.times.mean == run_times.logarithm(300)


def test_tasks_that_outlive_their_estimate_raise_it_for_the_rest():
    core = Harness(node(cpu=4), job("liar", count=9, duration=1))
    core.accept(job("honest", duration=100))
    assert core.send(node("m", cpu=1), at=600) == [place("honest", "m")]


def test_right_hints_are_taken_as_they_are():
    core = Harness(node())
    for seconds in (10, 3000, 50):
        run_alone(core, job("j", duration=seconds, signature="x"), seconds)
    core.send(job("a", duration=123.4, signature="x"))
    assert core.core.state.jobs.group("a", "s", "t").estimate == 123.4


def test_a_slow_adapter_does_not_make_right_hints_look_wrong():
    core = Harness(node())
    for _ in range(10):
        core.send(job("j", duration=2))
        core.accept(at=core.now + 3)
        core.send(RunEnded(f"r{len(core.decisions)}"), JobEnded("j"), at=core.now + 4.5)
    core.send(job("a", duration=123.4))
    assert core.core.state.jobs.group("a", "s", "t").estimate == 123.4


def test_a_tenant_s_understated_hints_are_corrected_and_spoil_no_other_s():
    core = Harness(node())
    for seconds in (100, 3000, 500, 40, 900, 200):
        run_alone(core, job("j", duration=seconds / 100, queue="liar"), seconds)
    core.send(job("lie", duration=4, queue="liar"), job("truth", duration=4, queue="honest"))
    assert estimate(core, "lie")[0] == 400
    assert estimate(core, "truth") == (4, "hint")


def test_hints_that_are_noise_give_way_to_history():
    core = Harness(node())
    for hint in (10, 1000) * 4:
        run_alone(core, job("j", duration=hint, signature="x"), 100)
    core.send(job("a", duration=1000, signature="x"))
    assert estimate(core, "a") == (100, "signature")


def test_the_records_are_bounded_and_the_stalest_go(monkeypatch):
    monkeypatch.setattr(run_times, "MOST_RECORDS", 10)
    known = RunTimes()
    core = Harness(node(), run_times=known)
    for number in range(20):
        run_alone(core, untimed("j", signature=str(number)), 10)
    assert len(known.records) == len(known.unsaved) == 10
    assert {key[3] for key in known.records if key[1] == "signature"} == {"17", "18", "19"}


def test_upcoming_tasks_count_as_work_and_are_not_placed():
    core = Harness(node(), job("iceberg", duration=10, upcoming=99), job("whole", duration=50))
    assert core.actions == [place("whole"), place("iceberg")]
    assert [task.count for task in core.core.begin_plan(0).jobs[0].stages[0].tasks] == [99, 1]


@pytest.mark.parametrize("estimates", [Estimates.LEARNED, Estimates.NONE])
def test_a_simulation_can_hide_every_run_time(estimates):
    tasks = [Task(duration=17.0), Task(durations={"n": 19.0})]
    cluster = MockCluster(
        problem([node()], job("a", tasks=tasks, signature="x")), Preemption.MIGRATE, estimates
    )
    for [told] in (cluster.advance(0), list(cluster.snapshot())[1:]):
        assert told.job.stages[0].tasks == (Task("0"), Task("1", only=("n",)))
        assert told.job.signature == ("x" if estimates is Estimates.LEARNED else "")
    assert not cluster.capabilities.report_progress


def test_learning_from_signatures_beats_knowing_nothing():
    kinds = [job("j", duration=seconds, signature=str(seconds)) for seconds in (400, 10, 10, 10)]
    jobs = [replace(kinds[n % 4], id=f"j{n}", arrival=n // 8 * 900.0) for n in range(80)]
    case = problem([node(cpu=1)], *jobs)

    def total_delay(estimates):
        schedule = simulate(case, Settings(), Preemption.NONE, estimates).schedule
        return sum(row.end for row in schedule) - sum(each.arrival for each in jobs)

    assert total_delay(Estimates.EXACT) <= total_delay(Estimates.LEARNED) < total_delay(Estimates.NONE) / 2


def limited(name, limit, **fields):
    return untimed(name, task={"time_limit": limit}, **fields)


def test_a_time_limit_is_the_first_estimate_and_caps_every_later_one():
    core = Harness(node())
    for _ in range(3):
        run_alone(core, limited("j", 100, signature="x"), 5000)
    core.send(limited("a", 100, signature="x"), job("b", tasks=[Task("t", duration=900, time_limit=60)]))
    assert [core.core.state.jobs.group(name, "s", "t").estimate for name in "ab"] == [100, 60]
    assert estimate(Harness(limited("a", 7200)), "a") == (7200, "hint")


def test_limits_that_are_too_long_are_corrected_and_spoil_no_stated_run_time():
    core = Harness(node())
    for seconds in (100, 3000, 500, 40, 900, 200):
        run_alone(core, limited("j", 10 * seconds), seconds)
    core.send(limited("a", 4000), job("b", duration=77))
    assert (estimate(core, "a")[0], core.core.state.jobs.group("b", "s", "t").estimate) == (400, 77)


def test_a_time_limit_stays_visible_when_run_times_are_hidden():
    case = problem([node()], job("a", tasks=[Task(duration=17.0, time_limit=60.0)]))
    [told] = MockCluster(case, estimates=Estimates.LEARNED).advance(0)
    assert told.job.stages[0].tasks == (Task("0", time_limit=60.0),)


@pytest.mark.parametrize(
    ("elapsed", "doubt", "limit", "left"),
    [
        (30, 0, math.inf, 70),
        (250, 0, math.inf, 150),
        (250, 0, 300, 50),
        (0, 1, math.inf, 100),
        (100, 1, math.inf, 100 * math.exp(0.6745) - 100),  # the upper quartile
        (0, 1, 100, 100 * math.exp(-0.6745)),
    ],
)
def test_what_is_left_of_a_run(elapsed, doubt, limit, left):
    assert seconds_left(100, elapsed, doubt, limit) == pytest.approx(left, rel=1e-3)
