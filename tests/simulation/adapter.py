"""An adapter that keeps to the protocol, and takes every liberty that it allows."""

import asyncio
from collections import deque

from tausched.client import Adapter, DaemonError
from tausched.model.changes import Answer, Cause, JobChanged, JobEnded, Outcome, RunChanged, RunEnded
from tausched.v1 import scheduler_pb2 as pb
from tausched.wire.changes import encode_capabilities, encode_change
from tausched.wire.decisions import decode_decision
from tests.simulation.network import SimulatedSession


class UnrulyAdapter(Adapter):
    def __init__(self, site, addresses, dial):
        self._site, self._rng = site, site.rng
        capabilities = encode_capabilities(site.cluster.capabilities)
        hello = pb.Hello(cluster="c", capabilities=capabilities, remote_penalty=2.0)
        self.session = SimulatedSession(addresses, hello, self, dial)
        self.has_rival = False  # another adapter has changed the cluster during this session
        self._held = None  # what it has not passed on yet, while it lags
        self._unanswered = []
        self._past = deque(maxlen=8)
        self.task = asyncio.create_task(self._run())

    def now(self):
        return self._site.wall_clock()

    def snapshot(self):
        self._site.catch_up()
        self._held, self.has_rival = None, False
        return map(self._encode, self._site.cluster.snapshot())

    def carry_out(self, decisions):
        site, rng = self._site, self._rng
        site.catch_up()
        for message in decisions:
            decision = decode_decision(message)
            if site.fault("refusal", 0.1):
                answer, effects = Answer(decision.id, Outcome.REFUSED, cause=rng.choice(list(Cause))), []
            else:
                answer, *effects = site.carry_out(self, decision)
            if site.fault("late answer", 0.1):
                if rng.random() < 0.5:
                    self._send(message, [Answer(decision.id, Outcome.UNKNOWN)])
                self._unanswered.append(owed := (message, answer))
                asyncio.get_running_loop().call_later(rng.choice([0.5, 5, 40]), self._answer_late, owed)
            else:
                self._send(message, [answer])
            self.report(effects)
        site.reschedule()

    def report(self, changes):
        runs = {change.id for change in changes if isinstance(change, RunChanged | RunEnded)}
        for owed in [owed for owed in self._unanswered if owed[1].run in runs]:
            self._answer_late(owed)  # an answer may come no later than news of its run
        if changes:
            self._send(None, changes)

    def lag(self, seconds):
        if self._held is None:
            self._held = []
            asyncio.get_running_loop().call_later(seconds, self._flush)

    def restate(self, with_runs):
        """A count leaves out the tasks of unanswered decisions, so refusals that are owed go first."""
        for owed in [owed for owed in self._unanswered if owed[1].outcome is Outcome.REFUSED]:
            self._answer_late(owed)
        self._flush()
        self.report([c for c in self._site.cluster.snapshot() if with_runs or isinstance(c, JobChanged)])

    def repeat_the_past(self):
        if self._past:
            self._send(*self._rng.choice(self._past))

    def _answer_late(self, owed):
        if owed in self._unanswered:
            self._unanswered.remove(owed)
            self._send(owed[0], [owed[1]])

    def _flush(self):
        held, self._held = self._held, None
        for item in held or ():
            self._send(*item)

    def _send(self, decision, changes):
        if self._held is not None:
            self._held.append((decision, changes))
            return
        if final := [change for change in changes if isinstance(change, Answer | RunEnded | JobEnded)]:
            self._past.append((decision, final))
        times = 2 if self._site.fault("repeated change", 0.1) else 1
        encoded = [self._encode(change) for change in changes for _ in range(times)]
        if decision:
            for change in encoded:
                self.session.answer(decision, change.answer)
        else:
            self.session.report(encoded)

    def _encode(self, change):
        return encode_change(self._site.stamped(change))

    async def _run(self):
        try:
            await self.session.run()
        except DaemonError as error:
            if error.code.name != "ABORTED":
                raise
            self._site.seen["fenced"] += 1
