"""A home-grown resource manager: it runs commands on this machine, in the order that a daemon chooses.

    tausched serve &
    python examples/local_adapter.py --cpus 2 "sleep 3" "sleep 1" "sleep 2"

Each command is a job of one task. The daemon learns how long each takes, so the second time round
the short ones go first.
"""

import argparse
import asyncio
import shlex
import sys
import time
from collections.abc import Iterator, Sequence

from tausched.client import Adapter, Session
from tausched.v1 import scheduler_pb2 as pb

NODE, DEMAND = "local", {"cpu": 1}


class LocalProcesses(Adapter):
    def __init__(self, address: str, cpus: int, commands: Sequence[str]) -> None:
        self.session = Session(address, pb.Hello(cluster="local", adapter="local_adapter.py"), self)
        self.failures = 0
        self._cpus, self._submitted = cpus, time.time()
        self._unfinished = {f"job-{number}": command for number, command in enumerate(commands)}
        self._running: dict[str, tuple[float, asyncio.Task[None]]] = {}

    def now(self) -> float:
        return time.time()

    def snapshot(self) -> Iterator[pb.Change]:
        """Sent at each contact, so a daemon that restarts loses nothing."""
        yield pb.Change(node=pb.Node(id=NODE, capacity={"cpu": self._cpus}))
        for name, command in self._unfinished.items():
            task = pb.Task(id="main", count=int(name not in self._running))
            stage = pb.Stage(id="main", demand=DEMAND, tasks=[task])
            yield pb.Change(job=pb.Job(id=name, arrival=self._submitted, signature=command, stages=[stage]))
        for name, (started, _) in self._running.items():
            run = pb.Run(
                id=name, node=NODE, demand=DEMAND, job=name, stage="main", task="main", started=started
            )
            yield pb.Change(run=run)

    def carry_out(self, decisions: Sequence[pb.Decision]) -> None:
        """The hello claims no capability, so every decision is a placement."""
        for decision in decisions:
            name = decision.place.job
            if name in self._unfinished and name not in self._running:
                self._running[name] = self.now(), asyncio.create_task(self._run(name))
                self.session.answer(decision, pb.Answer(outcome=pb.OUTCOME_APPLIED, run=name))
            else:
                self.session.answer(decision, pb.Answer(outcome=pb.OUTCOME_REFUSED, cause=pb.CAUSE_GONE))

    async def _run(self, name: str) -> None:
        try:
            process = await asyncio.create_subprocess_exec(*shlex.split(self._unfinished[name]))
            succeeded = await process.wait() == 0
        except (OSError, ValueError, TypeError) as error:
            print(f"{name}: cannot run {self._unfinished[name]!r}: {error}", file=sys.stderr)
            succeeded = False
        del self._unfinished[name], self._running[name]
        self.failures += not succeeded
        run_ended, job_ended = (
            pb.RunEnded(id=name, succeeded=succeeded),
            pb.JobEnded(id=name, succeeded=succeeded),
        )
        self.session.report([pb.Change(run_ended=run_ended), pb.Change(job_ended=job_ended)])
        if not self._unfinished:
            self.session.close()


async def main() -> int:
    parser = argparse.ArgumentParser(description="Run commands in the order that a tausched daemon chooses.")
    parser.add_argument("commands", nargs="+")
    parser.add_argument("--connect", default="127.0.0.1:7470")
    parser.add_argument("--cpus", type=int, default=1)
    options = parser.parse_args()
    adapter = LocalProcesses(options.connect, max(1, options.cpus), options.commands)
    await adapter.session.run()
    return 1 if adapter.failures else 0


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
