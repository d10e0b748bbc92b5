from tausched.client._unsent import Unsent, chunks
from tausched.v1 import scheduler_pb2 as pb

COUNT, END = pb.Change(task=pb.TaskChanged(job="j")), pb.Change(run_ended=pb.RunEnded(id="r"))


def test_a_count_keeps_the_decision_that_it_was_taken_under():
    unsent = Unsent()
    for last_decision, change in ((1, END), (2, COUNT), (2, END), (3, END), (4, END)):
        unsent.last_decision = last_decision
        unsent.add([change])
    assert unsent.take() == pb.Batch(last_decision=2, changes=[END, COUNT, END])
    assert unsent.take() == pb.Batch(last_decision=4, changes=[END, END])
    assert not unsent


def test_one_report_is_never_split():
    unsent = Unsent()
    unsent.add([END] * 5000)
    unsent.add([END])
    assert [(unsent.is_behind, len(unsent.take().changes)) for _ in range(2)] == [(True, 5000), (False, 1)]


def test_only_the_last_chunk_of_a_snapshot_is_marked():
    assert [(len(chunk.changes), chunk.last) for chunk in chunks([END] * 2001)] == [(2000, False), (1, True)]
    assert list(chunks([])) == [pb.SnapshotChunk(last=True)]
