"""Job completion times on a contended cluster. The Jobs have no annotation that a scheduler reads."""

import random
import statistics
import time
from typing import NamedTuple

from tests.integration.kubernetes.bed import objects
from tests.integration.kubernetes.bed.processes import wait_for

_NODES, _CORES = 8, 12
_OFFERED_LOAD = 1.3  # of CPU, while Jobs arrive
_KINDS = {"query": (26, (1, 6)), "report": (11, (6, 30)), "etl": (3, (40, 120))}  # Jobs, and pods in each


class Arrival(NamedTuple):
    at: float
    name: str
    pods: int
    cpu: int
    seconds: float


class Times(NamedTuple):
    mean: float
    longest: float
    makespan: float


def make_mix(seed):
    rng = random.Random(seed)
    jobs = [
        (f"{kind}-{number}", rng.randint(*pods), rng.choice([1, 1, 2]), round(rng.uniform(4, 10), 1))
        for kind, (count, pods) in _KINDS.items()
        for number in range(count)
    ]
    period = sum(pods * cpu * seconds for _, pods, cpu, seconds in jobs) / (_NODES * _CORES * _OFFERED_LOAD)
    return sorted(Arrival(rng.uniform(0, period), *job) for job in jobs)


def play(cluster, schedulers, name, mix):
    cluster.create(*(objects.node(f"node-{number}", _CORES) for number in range(_NODES)))
    with schedulers.running(name):
        cluster.create(objects.job("canary", objects.pod("", seconds=0, schedulerName=name)))
        cluster.completed("canary")
        began, submitted = time.monotonic(), {}
        for job in mix:
            time.sleep(max(0, began + job.at - time.monotonic()))
            submitted[job.name] = time.monotonic()
            cluster.create(
                objects.job(job.name, objects.pod("", job.cpu, job.seconds, schedulerName=name), job.pods)
            )
        stays = cluster.kubelet.stays
        wait_for(
            lambda: sum(bool(stay.ended) for stay in list(stays.values())) > sum(job.pods for job in mix), 300
        )
        cluster.completed(*submitted)
    assert not cluster.kubelet.rejected
    ends = {
        stay.pod["metadata"]["labels"]["job-name"]: stay.ended for stay in sorted(stays.values(), key=_end)
    }
    times = [ends[job] - start for job, start in submitted.items()]
    return Times(statistics.mean(times), max(times), max(ends.values()) - began)


def _end(stay):
    return stay.ended
