"""The two examples of extending tausched, and the round trip from a daemon's history to a workload."""

import json
import os
import shlex
import subprocess
import sys

import pytest

from tausched.api import load
from tests.support.builders import job, node, problem
from tests.support.examples import EXAMPLES
from tests.support.processes import PATIENCE, run


def test_a_policy_from_another_package(tmp_path, workload_file, monkeypatch):
    install = "-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target"
    subprocess.run([sys.executable, *install, tmp_path / "site", EXAMPLES / "policy-plugin"], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    jobs = job("due", duration=100, deadline=110, release=5), job("short", duration=20, release=5)
    file = workload_file(problem([node(cpu=1)], *jobs))
    for policy, lateness in (("least-slack", 0), ("svf", 7.5)):
        assert (
            json.loads(run("simulate", file, "--policy", policy, "--json").stdout)["weighted_lateness"]
            == lateness
        )


def test_real_processes_are_learned_from_and_exported(start_daemon, tmp_path):
    daemon = start_daemon(state_dir=tmp_path / "state", policy="svf")
    commands = [shlex.join(["sh", "-c", f"sleep {seconds}; echo {seconds}"]) for seconds in (2, 0)]

    def play(*more):
        adapter = sys.executable, EXAMPLES / "local_adapter.py", "--connect", daemon.address
        result = subprocess.run(
            [*adapter, *commands, *more], capture_output=True, text=True, timeout=PATIENCE
        )
        return result.returncode, [line for line in result.stdout.splitlines() if line.isdigit()]

    assert play() == (0, ["2", "0"])
    assert play("no-such-program") == (1, ["0", "2"])
    assert daemon.stop() == 0

    result = run("export", "--out", tmp_path / "w.json", "--json", state_dir=tmp_path / "state")
    assert json.loads(result.stdout)["kept"] == {"jobs": 4, "stages": 4, "tasks": 4, "nodes": 1}
    slow = [each for each in load(tmp_path / "w.json").jobs if each.signature == commands[0]]
    assert [each.stages[0].tasks[0].duration > 1 for each in slow] == [True, True]


@pytest.mark.parametrize(
    ("content", "message"), [(None, "no such file"), ("text", "not a database"), ("", "no job has")]
)
def test_export_names_what_is_wrong_with_the_history_and_leaves_it_alone(tmp_path, content, message):
    if content is not None:
        (tmp_path / "history.db").write_text(content)
    result = run("export", "--state-dir", tmp_path, "--out", tmp_path / "w.json")
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == [content] * (content is not None)
