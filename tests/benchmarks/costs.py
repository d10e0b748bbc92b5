"""Does the core's cost follow the work? Cases on 200 nodes that once made it grow far faster, in CPU time."""

import gc
import random
import time

from tausched import gc_thresholds
from tausched.model.changes import Answer, Capabilities, Outcome, RunEnded
from tausched.model.constraints import NODE_LABEL, Affinity, Constraints
from tausched.model.problem import Estimates, Preemption
from tausched.offline.simulate import simulate
from tausched.planner.auto import AUTO
from tausched.settings import Settings
from tests.support.builders import as_change, having, job, node, problem

NODES = [node(f"n{number}", cpu=8) for number in range(200)]


class Timed:
    """A core whose decisions are all applied at once."""

    def __init__(self, jobs):
        self.core, self.now = AUTO.new_core(Settings(), Capabilities(kill=True), 1.0), 0.0
        self.runs, self.longest_call = [], 0.0
        self.sync_seconds = self.send(*map(as_change, [*NODES, *jobs]))

    def send(self, *changes):
        began = time.process_time()
        self.core.begin_batch(self.now, self.core.state.outbox.last_id)
        for change in changes:
            self.core.apply(change)
        while True:
            call = time.process_time()
            decisions = self.core.decide(self.now)
            self.longest_call = max(self.longest_call, time.process_time() - call)
            for decision in decisions:
                self.runs.append(str(decision.id))
                self.core.apply(Answer(decision.id, Outcome.APPLIED, self.runs[-1]))
            if self.core.next_wakeup > self.now:
                return time.process_time() - began

    def seconds_for_an_end(self, ends=200):
        total = 0.0
        for _ in range(ends):
            self.now += 1
            total += self.send(RunEnded(self.runs.pop(0)))
        return total / ends


def apart(name):
    rules = Constraints(labels={"job": name}, anti_affinity=(Affinity(NODE_LABEL, having(job=name)),))
    return job(name, count=2, duration=1000, constraints=rules)


def simulated_seconds(count):
    rng = random.Random(1)
    case = problem(NODES, *(job(f"j{n}", cpu=8, duration=rng.lognormvariate(6, 1)) for n in range(count)))
    began = time.process_time()
    simulate(case, Settings(), Preemption.NONE, Estimates.LEARNED)
    return time.process_time() - began


def main() -> None:
    gc.set_threshold(*gc_thresholds.DAEMON)
    rng = random.Random(1)
    timed = Timed([apart(f"j{n}") for n in range(20_000)])
    timed.seconds_for_an_end()
    print(
        f"20,000 jobs with anti-affinity: the longest round takes {1000 * timed.longest_call:.0f} ms",
        flush=True,
    )
    few, many = (
        Timed([job(f"j{n}", cpu=2, priority=n) for n in range(count)]).sync_seconds for count in (2000, 8000)
    )
    print(f"Distinct priorities: 2,000 jobs sync in {few:.2f} s, and 8,000 in {many:.2f} s", flush=True)
    sizes = ({"cpu": rng.choice([1, 2, 4, 8]), "duration": rng.lognormvariate(7, 1)} for _ in range(2000))
    timed = Timed(
        [job(f"j{n}", queue=f"q{n % 200}", priority=rng.randrange(5), **size) for n, size in enumerate(sizes)]
    )
    print(
        f"2,000 jobs in 200 queues with 5 priorities: {1000 * timed.seconds_for_an_end():.1f} ms an end",
        flush=True,
    )
    few, many = simulated_seconds(2000), simulated_seconds(20_000)
    print(f"All waiting at once: 2,000 jobs take {few:.1f} s, and 20,000 take {many / few:.1f} times as long")


if __name__ == "__main__":
    main()
