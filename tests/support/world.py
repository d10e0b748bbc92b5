"""A core and a simulated cluster with a slow link between them, and all that can happen to the three."""

import math
from collections import deque

from msgspec.structs import replace

from tausched.model.changes import Answer, Cause, JobChanged, NodeChanged, Outcome, RunChanged, RunEnded
from tausched.model.decisions import Preempt
from tausched.model.plan import Piece, Plan
from tausched.model.problem import Node, Preemption
from tausched.planner.policy import find_policy
from tausched.settings import Settings
from tausched.simulated.cluster import MockCluster
from tests.support.invariants import assert_books_balance, assert_no_room_is_idle, assert_starts_fit


class World:
    def __init__(self, problem, policy, preemption, rng, estimate_error=1.0, **settings):
        self.problem, self.policy, self.preemption, self.rng = problem, policy, preemption, rng
        self.estimate_error = estimate_error
        self.cluster = MockCluster(problem, preemption)
        self.absent, self.foreign, self.cancelled = [], {}, set()
        self.settings = Settings(
            locality_wait=5.0,
            max_in_flight=rng.choice([2, 10_000]),
            safeguards=rng.choice(["auto", "on"]),
            aging_time=rng.choice([None, 10.0, 1e4]),
            starvation_time=rng.choice([None, None, 1.0, 40.0]),
            reserved_fraction=rng.choice([None, None, 0.5]),
            placement=rng.choice(["pack", "pack", "spread"]),
            gang_timeout=rng.choice([5.0, 300.0]),
            min_run_time=rng.choice([0.0, 0.0, 4.0]),
            preemption_budget=rng.choice([0.1, math.inf]),
            **settings,
        )
        self.restart_daemon()

    # Things that happen in a healthy cluster.

    def let_time_pass(self):
        self.report(self.cluster.advance(self.cluster.now + self.rng.choice([0.0, 0.5, 3.0, 20.0])))

    def deliver_batch(self):
        if self.to_core:
            last_decision, changes = self.to_core.popleft()
            self.core.begin_batch(self.cluster.now, last_decision)
            for change in changes:
                self.core.apply(self.misestimated(change))
            assert_books_balance(self.core)

    def decide(self):
        decisions = self.core.decide(self.cluster.now)
        assert_books_balance(self.core)
        assert_starts_fit(self.core, decisions)
        assert_no_room_is_idle(self.core)
        for decision in decisions:
            if isinstance(decision.action, Preempt):
                assert self.preemption.allows(
                    Preemption.SUSPEND if decision.action.suspend else Preemption.KILL
                )
                assert decision.action.run not in self.foreign
        self.to_cluster += decisions

    def deliver_decisions(self):
        while self.to_cluster:
            self.report(self.cluster.advance(self.cluster.now))
            self.report(self.cluster.carry_out(self.take_decision()))

    def restate_everything(self):
        self.report(list(self.cluster.snapshot()))

    def add_cordoned_node(self):
        self.report([NodeChanged(Node(f"new-{self.rng.random()}", {"cpu": 1}, cordoned=True))])

    def ask_why_and_when(self):
        jobs, explainer = self.core.jobs_by_rank(), self.core.explainer()
        assert all(explainer.summary(job) for job in jobs if job.waiting_tasks)
        deque(self.core.forecasts().work_out(jobs), maxlen=0)

    def adopt_nonsense(self):
        nodes = ["", "nowhere", *(node.id for node in self.problem.nodes)]
        rng, runs = self.rng, ["", "", "no such run", *self.cluster.runs]
        pieces = [
            Piece(
                job.id,
                *rng.choice([("", ""), (stage.id, ""), *[(stage.id, task.id)] * 3]),
                rng.choice(nodes),
                rng.randint(-1, 3),
                0,
                rng.choice(runs),
                until,
            )
            for job, stage in self.problem.stages()
            for task in stage.tasks
            for until in (rng.random(), 1.0, math.nan)
        ]
        pieces = self.rng.choices([*pieces, Piece("no such job")], k=len(pieces))
        self.core.begin_plan(self.cluster.now)
        self.core.adopt(Plan("nonsense", tuple(pieces), math.nan, firmness=rng.choice([1, 0.5])))

    def restart_daemon(self):
        self.core = find_policy(self.policy).new_core(
            self.settings, self.cluster.capabilities, self.problem.remote_penalty
        )
        self.to_core, self.to_cluster, self.last_decision = deque(), deque(), 0
        self.report([*self.cluster.snapshot(), *self.foreign.values()])
        self.deliver_batch()

    # Faults.

    def refuse_decision(self):
        if self.to_cluster:
            decision = self.take_decision()
            self.report([Answer(decision.id, Outcome.UNKNOWN)])
            self.report([Answer(decision.id, Outcome.REFUSED, cause=self.rng.choice(list(Cause)))] * 2)

    def fail_task(self):
        if self.cluster.runs:
            self.report([self.cluster.fail(self.rng.choice(list(self.cluster.runs.values())))] * 2)

    def lose_node(self):
        if self.cluster.nodes:
            self.absent.append(self.rng.choice(list(self.cluster.nodes.values())))
            self.report(self.cluster.remove_node(self.absent[-1].id))

    def return_node(self):
        if self.absent:
            self.report([self.cluster.add_node(self.absent.pop())])

    def cordon_node(self):
        if self.cluster.nodes:
            self.absent.append(self.rng.choice(list(self.cluster.nodes.values())))
            self.report([self.cluster.add_node(replace(self.absent[-1], cordoned=True))])

    def cancel_job(self):
        parents = {parent for job in self.problem.jobs for parent in job.after}
        if names := [name for name in self.cluster.jobs if name not in parents]:
            self.cancelled.add(name := self.rng.choice(names))
            self.report(self.cluster.cancel(name))

    def start_foreign_run(self):
        node = self.rng.choice(self.problem.nodes).id
        run = RunChanged(f"foreign-{self.rng.random()}", node, {"cpu": self.rng.randint(1, 4)})
        self.foreign[run.id] = run
        self.report([run])

    def end_foreign_run(self):
        if self.foreign:
            self.report([RunEnded(self.foreign.popitem()[0])])

    # Plumbing.

    def take_decision(self):
        decision = self.to_cluster.popleft()
        self.last_decision = decision.id
        return decision

    def report(self, changes):
        if changes:
            self.to_core.append((self.last_decision, changes))

    def misestimated(self, change):
        if not isinstance(change, JobChanged) or self.estimate_error == 1:
            return change

        def estimate(task):
            known = task.duration is not None and self.estimate_error is not None
            return replace(task, duration=task.duration * self.estimate_error if known else None)

        stages = tuple(replace(stage, tasks=tuple(map(estimate, stage.tasks))) for stage in change.job.stages)
        return JobChanged(replace(change.job, stages=stages))

    def run_to_the_end(self):
        self.report([self.cluster.add_node(node) for node in self.problem.nodes])
        while self.foreign:
            self.end_foreign_run()
        for _ in range(5_000):
            while self.to_core:
                self.deliver_batch()
            self.decide()
            if self.cluster.done and not self.to_cluster:
                return
            if self.to_cluster:
                self.deliver_decisions()
            else:
                wakeup = min(self.cluster.next_event, self.core.next_wakeup)
                assert wakeup < math.inf, [self.core.why_waiting(job) for job in self.core.jobs_by_rank()]
                self.report(self.cluster.advance(wakeup))
        raise AssertionError("the jobs never finish")


USUAL = [
    World.let_time_pass,
    World.deliver_batch,
    World.deliver_batch,
    World.decide,
    World.deliver_decisions,
] * 3
HARMLESS = [
    World.restate_everything,
    World.adopt_nonsense,
    World.restart_daemon,
    World.add_cordoned_node,
    World.ask_why_and_when,
]
FAULTS = [
    World.refuse_decision,
    World.fail_task,
    World.lose_node,
    World.return_node,
    World.cordon_node,
    World.cancel_job,
    World.start_foreign_run,
    World.end_foreign_run,
]
