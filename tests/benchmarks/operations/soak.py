"""A long stream of short tasks through one real daemon, to see that its memory stays flat."""

import asyncio
import itertools
import random
import time
from typing import NamedTuple

import psutil

from tausched.client import Adapter, Session
from tausched.v1 import scheduler_pb2 as pb
from tests.support.processes import Daemon

_NODES, _OPEN_JOBS, _TASKS_IN_JOB, _SIGNATURES, _QUEUES = 50, 40, 50, 50, 8
_CLOCK_RATE = 200.0
_FAILURES, _REFUSALS = 0.01, 0.001
_SAMPLES = 10


class Sample(NamedTuple):
    tasks: int
    daemon_bytes: int
    planner_bytes: int


class _Busy(Adapter):
    """No job, run or node is ever named twice. A run ends when the next decisions come."""

    def __init__(self, address):
        hello = pb.Hello(cluster="soak", clock_rate=_CLOCK_RATE, capabilities=pb.Capabilities(kill=True))
        self.session, self.finished = Session(address, hello, self), 0
        self._rng, self._numbers, self._began = random.Random(1), itertools.count(), time.monotonic()
        self._nodes, self._left, self._running = [], {}, {}

    def now(self):
        return (time.monotonic() - self._began) * _CLOCK_RATE

    def snapshot(self):
        assert not self._nodes, "the soak is meant to be one session"
        return [*(self._new_node() for _ in range(_NODES)), *(self._new_job() for _ in range(_OPEN_JOBS))]

    def carry_out(self, decisions):
        self.end_runs()
        answers = []
        for decision in decisions:
            if not decision.HasField("place") or self._rng.random() < _REFUSALS:
                answer = pb.Answer(decision=decision.id, outcome=pb.OUTCOME_REFUSED, cause=pb.CAUSE_NODE)
            else:
                answer = pb.Answer(decision=decision.id, outcome=pb.OUTCOME_APPLIED, run=f"run-{decision.id}")
                self._running[answer.run] = decision.place.job
            answers.append(pb.Change(answer=answer))
        self.session.report(answers)
        asyncio.get_running_loop().call_later(0.005, self.end_runs)

    def end_runs(self):
        changes = []
        for run, job in self._running.items():
            succeeded = self._rng.random() >= _FAILURES
            changes.append(pb.Change(run_ended=pb.RunEnded(id=run, succeeded=succeeded)))
            self.finished += succeeded
            self._left[job] -= succeeded
            if not self._left[job]:
                del self._left[job]
                changes += [pb.Change(job_ended=pb.JobEnded(id=job, succeeded=True)), self._new_job()]
                if self._rng.random() < 0.1:
                    changes += [
                        pb.Change(node_removed=pb.NodeRemoved(id=self._nodes.pop(0))),
                        self._new_node(),
                    ]
        self._running.clear()
        self.session.report(changes)

    def _new_node(self):
        self._nodes.append(name := f"node-{next(self._numbers)}")
        return pb.Change(node=pb.Node(id=name, capacity={"cpu": 16, "memory": 64}, rack=f"rack-{name[-1]}"))

    def _new_job(self):
        rng, name = self._rng, f"job-{next(self._numbers)}"
        self._left[name] = _TASKS_IN_JOB
        demand = {"cpu": rng.randint(1, 2), "memory": rng.randint(1, 4)}
        stage = pb.Stage(id="s", demand=demand, tasks=[pb.Task(id="t", count=_TASKS_IN_JOB)])
        kind = {"signature": f"kind-{rng.randrange(_SIGNATURES)}", "queue": f"team-{rng.randrange(_QUEUES)}"}
        return pb.Change(job=pb.Job(id=name, arrival=self.now(), stages=[stage], **kind))


def soak(tasks, folder):
    """Resident memory after each tenth of the tasks. The history is on, and the metrics and page are read."""
    daemon = Daemon(folder / "soak.log", state_dir=folder / "state")

    def sample(finished):
        assert daemon.get("/")[0] == daemon.get("/metrics")[0] == 200
        sizes = (psutil.Process(pid).memory_info().rss for pid in (daemon.process.pid, *daemon.children()))
        return Sample(finished, next(sizes), sum(sizes))

    async def play():
        adapter, samples = _Busy(daemon.address), []
        attached = asyncio.create_task(adapter.session.run())
        while len(samples) < _SAMPLES:
            before = adapter.finished
            for _ in range(600):
                await asyncio.sleep(0.1)
                if adapter.finished > before:
                    break
            assert adapter.finished > before, attached.done() and attached.exception()
            if adapter.finished >= tasks * (len(samples) + 1) / _SAMPLES:
                samples.append(await asyncio.to_thread(sample, adapter.finished))
        attached.cancel()
        return samples

    try:
        samples = asyncio.run(play())
        assert daemon.metric("tausched_plans_total")
        assert not daemon.metric("tausched_rejections_total")
    finally:
        daemon.stop()
    return samples
