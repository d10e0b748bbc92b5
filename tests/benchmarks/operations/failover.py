"""From the death of one daemon to the first decision of the next, on a large cluster."""

import asyncio
import random
import time
from typing import NamedTuple

from tausched.client import Adapter, Session
from tausched.v1 import scheduler_pb2 as pb
from tests.support.processes import PATIENCE, Daemon

_SLOTS = 10  # tasks that fit a node


class Shape(NamedTuple):
    name: str
    tasks_in_job: int
    apart: bool  # each task has a record and a duration of its own
    running: float  # the part of the cluster that is in use


SHAPES = (
    Shape("jobs of 100 equal tasks, none running", 100, False, 0.0),
    Shape("jobs of 100 equal tasks, cluster 98% full", 100, False, 0.98),
    Shape("jobs of 10 distinct tasks, cluster 98% full", 10, True, 0.98),
)


def cluster_state(shape, nodes, tasks):
    rng, now = random.Random(1), time.time()
    capacity, demand = {"cpu": 4000 * _SLOTS, "memory": _SLOTS << 34}, {"cpu": 4000, "memory": 1 << 33}
    changes = [
        pb.Change(node=pb.Node(id=f"node-{n}", capacity=capacity, rack=f"rack-{n // 40}"))
        for n in range(nodes)
    ]
    runs = []
    for number in range(tasks // shape.tasks_in_job):
        name, seconds = f"job-{number}", rng.uniform(60, 3600)
        started = len(runs) + shape.tasks_in_job <= nodes * _SLOTS * shape.running
        records, count = (shape.tasks_in_job, 1) if shape.apart else (1, shape.tasks_in_job)
        listed = [
            pb.Task(id=f"t{n}", count=0 if started else count, duration=seconds + n) for n in range(records)
        ]
        stage = pb.Stage(id="s", demand=demand, tasks=listed)
        changes.append(pb.Change(job=pb.Job(id=name, arrival=now - 60, stages=[stage])))
        for task in listed * count if started else ():
            place = {"id": f"run-{len(runs)}", "node": f"node-{len(runs) % nodes}"}
            runs.append(
                pb.Change(run=pb.Run(**place, demand=demand, job=name, stage="s", task=task.id, started=now))
            )
    return changes + runs


class _Standing(Adapter):
    """A cluster in which nothing happens."""

    def __init__(self, changes):
        self._changes, self.decided = changes, asyncio.Queue()

    def now(self):
        return time.time()

    def snapshot(self):
        return self._changes

    def carry_out(self, decisions):
        if decisions[0].id == 1:
            self.decided.put_nowait(time.perf_counter())


def seconds_to_first_decision(changes, folder, rounds):
    """Each round kills the daemon in use. The next has default settings, and has never seen the cluster."""
    daemons = [Daemon(folder / f"daemon-{number}.log") for number in range(rounds + 1)]

    async def measure():
        adapter, seconds = _Standing(changes), []
        session = Session(",".join(daemon.address for daemon in daemons), pb.Hello(cluster="large"), adapter)
        attached = asyncio.create_task(session.run())
        await asyncio.wait_for(adapter.decided.get(), PATIENCE)
        for daemon in daemons[:-1]:
            killed = time.perf_counter()
            daemon.process.kill()
            seconds.append(await asyncio.wait_for(adapter.decided.get(), PATIENCE) - killed)
        attached.cancel()
        return seconds

    try:
        seconds = asyncio.run(measure())
    finally:
        for daemon in daemons:
            daemon.process.kill()
            daemon.process.wait()
    assert not any(daemon.events("change rejected") for daemon in daemons)
    return seconds
