"""An Attach stream driven by hand, as an adapter in another language would."""

import queue

import grpc

from tausched.client._route import Route
from tausched.v1 import scheduler_pb2 as pb
from tausched.v1.scheduler_pb2_grpc import SchedulerStub
from tausched.wire.changes import encode_change
from tests.support.builders import as_change
from tests.support.processes import PATIENCE


def _encoded(change):
    return change if isinstance(change, pb.Change) else encode_change(as_change(change))


class Stream:
    def __init__(self, address, **credentials):
        self._outgoing = queue.SimpleQueue()
        route = Route(address, credentials)
        self._channel = route.channel(address)
        self._incoming = SchedulerStub(self._channel).Attach(
            iter(self._outgoing.get, None), timeout=PATIENCE, metadata=route.metadata()
        )

    def send(self, **fields):
        self._outgoing.put(pb.AdapterMessage(**fields))

    def hello(self, cluster="c", **fields):
        self.send(hello=pb.Hello(cluster=cluster, **fields))
        return self.expect("welcome")

    def snapshot(self, *changes, last=True):
        self.send(snapshot=pb.SnapshotChunk(changes=map(_encoded, changes), last=last))

    def batch(self, *changes, last_decision=0, time=0.0):
        self.send(time=time, batch=pb.Batch(last_decision=last_decision, changes=map(_encoded, changes)))

    def attach(self, *changes, **hello):
        welcome = self.hello(**hello)
        self.snapshot(*changes)
        self.expect("synced")
        return welcome

    def expect(self, kind):
        message = next(self._incoming)
        while kind != "heartbeat" and message.HasField("heartbeat"):
            message = next(self._incoming)
        assert message.WhichOneof("body") == kind, message
        return getattr(message, kind)

    def decisions(self):
        return list(self.expect("decisions").decisions)

    def ending(self):
        """The status with which the daemon hangs up."""
        try:
            for _ in self._incoming:
                pass
        except grpc.RpcError as error:
            return error.code(), error.details()
        return grpc.StatusCode.OK, ""

    def close(self):
        self._outgoing.put(None)
        self._channel.close()
