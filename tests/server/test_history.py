import copy
import math
import sqlite3
import struct

import pytest

from tausched.core.estimates.run_times import RunTimes, Sample
from tausched.model.problem import Estimates, Job, Node, Problem, Stage, Task
from tausched.offline.simulate import simulate_on
from tausched.planner.policy import find_policy
from tausched.server.history import database as module
from tausched.server.history.database import CorruptHistoryError, History, HistoryError, Lesson, set_aside
from tausched.settings import Settings
from tausched.simulated.cluster import MockCluster
from tests.support.builders import job, node, problem

KEY = ("time", "signature", "default", "x'); DROP TABLE jobs; --")
MEGABYTE = 2**20

# A file as version 1 wrote it. This text never changes: every later release must open it whole.
VERSION_1 = """
PRAGMA application_id = 1952544115;
PRAGMA user_version = 1;
CREATE TABLE clusters (name TEXT PRIMARY KEY, workload TEXT NOT NULL);
CREATE TABLE jobs (id INTEGER PRIMARY KEY, cluster TEXT NOT NULL, ended REAL NOT NULL, job TEXT NOT NULL);
CREATE TABLE run_times (id INTEGER PRIMARY KEY, cluster TEXT NOT NULL, key TEXT NOT NULL,
    weight REAL NOT NULL, mean REAL NOT NULL, variance REAL NOT NULL, UNIQUE (cluster, key));
INSERT INTO clusters VALUES ('c', '{"nodes":[{"id":"n","capacity":{"cpu":4}}],"jobs":[]}');
INSERT INTO jobs VALUES (1, 'c', 9.0,
    '{"id":"a","stages":[{"id":"s","demand":{"cpu":1},"tasks":[{"count":2,"duration":7.0}]}],"arrival":2.0}');
INSERT INTO run_times VALUES (1, 'c', '["time", "cluster"]', 1.0, 2.0, 0.5);
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "odd ?#% name.db"


def write(file, script):
    connection = sqlite3.connect(file)
    connection.executescript(script)
    connection.close()


def assert_holds_version_1(history):
    assert history.run_times() == {"c": [(("time", "cluster"), Sample(1, 2, 0.5))]}
    assert history.layouts() == {"c": Problem((Node("n", {"cpu": 4}),), ())}
    stage = Stage("s", {"cpu": 1}, (Task(count=2, duration=7.0),))
    assert list(history.jobs("c")) == [(9.0, Job("a", (stage,), arrival=2.0))]


def test_what_is_added_is_there_after_a_reopening(file):
    History(file).add([Lesson("c", [(KEY, Sample(1, 1, 1))], [(5.0, job("a"))], None)], MEGABYTE)
    History(file).add([Lesson("c", [(KEY, Sample(2, 3, 4))], [], None)], MEGABYTE)
    assert History(file).run_times() == {"c": [(KEY, Sample(2, 3, 4))]}
    assert list(History(file).jobs("c")) == [(5.0, job("a"))]


def test_a_file_of_version_1_opens_whole(file):
    write(file, VERSION_1)
    assert_holds_version_1(History(file))


@pytest.mark.parametrize("read_only", [False, True])
def test_an_older_file_is_migrated_unless_it_is_only_read(file, monkeypatch, read_only):
    write(file, VERSION_1)
    before = file.read_bytes()
    monkeypatch.setattr(module, "MIGRATIONS", [*module.MIGRATIONS, ["CREATE TABLE later (x)"]])
    assert_holds_version_1(History(file, read_only=read_only))
    assert (file.read_bytes() == before) == read_only


def test_a_migration_that_fails_changes_nothing(file, monkeypatch):
    write(file, VERSION_1)
    with monkeypatch.context() as patch:
        patch.setattr(module, "MIGRATIONS", [*module.MIGRATIONS, ["DROP TABLE jobs", "not SQL"]])
        with pytest.raises(HistoryError):
            History(file)
    assert_holds_version_1(History(file))


def test_a_file_from_a_later_release_is_left_alone(file):
    write(file, VERSION_1 + "PRAGMA user_version = 99;")
    before = file.read_bytes()
    with pytest.raises(HistoryError, match="format 99, from a later release") as caught:
        History(file)
    assert not isinstance(caught.value, CorruptHistoryError)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    "script", ["CREATE TABLE theirs (x);", VERSION_1 + "UPDATE run_times SET key = '{';"]
)
def test_a_foreign_or_damaged_database_is_recognised(file, script):
    write(file, script)
    with pytest.raises(CorruptHistoryError):
        History(file).run_times()


@pytest.mark.parametrize(
    "damage",
    [
        "mean = 222901",
        "mean = -9e999",
        "variance = -1",
        "weight = 0",
        "weight = 1e-308",
        "weight = 1e308",
        "key = '[]'",
    ],
)
def test_an_impossible_record_is_left_out_and_the_rest_is_kept(file, damage):
    second = """INSERT INTO run_times VALUES (2, 'c', '["time", "queue", "q"]', 1.0, 3.4, 0.5);"""
    write(file, f"{VERSION_1} {second} UPDATE run_times SET {damage} WHERE id = 2;")
    assert_holds_version_1(History(file))


@pytest.mark.parametrize("ended", ["'soon'", "-1", "9e999"])
def test_a_job_with_an_impossible_end_is_not_among_the_latest(file, ended):
    write(file, f"{VERSION_1} INSERT INTO jobs SELECT 2, cluster, {ended}, job FROM jobs;")
    assert [time for time, _ in History(file).latest_jobs("c", 10)] == [9.0]


@pytest.mark.parametrize("field", ["weight", "mean", "variance"])
def test_no_flipped_bit_in_a_stored_number_stops_the_scheduling(file, field):
    jobs = (job(f"j{number}", signature="etl", duration=30, arrival=number) for number in range(4))
    case, settings = problem([node("a", cpu=1, kind="old"), node("b", cpu=1, kind="new")], *jobs), Settings()

    def play(run_times):
        cluster = MockCluster(case, estimates=Estimates.LEARNED)
        simulate_on(
            cluster, find_policy("auto").new_core(settings, cluster.capabilities, 1.0, run_times), settings
        )
        return cluster.finished

    play(learned := RunTimes())
    history = History(file)
    for bit in range(50, 64):  # the lower ones change a number by less than a quarter
        records = [(key, copy.copy(sample)) for key, sample in learned.records.items()]
        for _, sample in records:
            [bits] = struct.unpack("Q", struct.pack("d", getattr(sample, field)))
            setattr(sample, field, *struct.unpack("d", struct.pack("Q", bits ^ 1 << bit)))
        storable = [(key, sample) for key, sample in records if not math.isnan(getattr(sample, field))]
        history.add([Lesson("c", storable, [], None)], MEGABYTE)
        assert len(play(RunTimes(history.run_times().get("c", ())))) == 4


def test_a_file_that_is_set_aside_overwrites_no_earlier_one(file):
    for text in ("first", "second"):
        file.write_text(text)
        set_aside(file)
    assert sorted(path.read_text() for path in file.parent.iterdir()) == ["first", "second"]


def test_the_file_stays_within_its_size_by_dropping_the_oldest_jobs(file):
    history = History(file)
    for batch in range(8):
        jobs = [(float(batch), job(f"{batch}-{number}", signature="x" * 500)) for number in range(500)]
        history.add([Lesson("c", [(KEY, Sample(1, 1, 1))], jobs, None)], MEGABYTE)
        assert file.stat().st_size <= MEGABYTE
    kept = [ended for ended, _ in history.jobs("c")]
    assert 0 < kept[0] < kept[-1] == 7
    assert history.run_times()
