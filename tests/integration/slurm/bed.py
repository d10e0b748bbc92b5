"""A real Slurm cluster on this machine: munge, slurmctld, a slurmd for each node, and accounting if wanted.

It needs root, and a network of its own, which `make test-slurm` gives it.
"""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import COMMAND, environment, fetch

PATIENCE = 180  # It only bounds how long a broken test hangs. On a busy machine the adapter backs off.

SETTINGS = {
    "ClusterName": "bed",
    "SlurmctldHost": "localhost",
    "SlurmUser": "root",
    "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
    "SlurmdParameters": "config_overrides",
    "ProctrackType": "proctrack/linuxproc",
    "TaskPlugin": "task/none",
    "MpiDefault": "none",
    "MailProg": "/bin/true",
    "SelectType": "select/cons_tres",
    "SelectTypeParameters": "CR_CPU",
    "PriorityType": "priority/multifactor",
    "MaxArraySize": "10001",
    "MinJobAge": "3600",
    "ReturnToService": "2",
    "SchedulerParameters": "batch_sched_delay=0,sched_min_interval=0,sched_interval=1,bf_interval=1",
}
_DATABASE_PORT, _ACCOUNTING_PORT, _FIRST_NODE_PORT = 3306, 6819, 17001


def wait_for(condition):
    """Most conditions run a command, so this looks less often than other suites do."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.2)


class Slurm:
    def __init__(self, nodes=2, partitions=("main Nodes=ALL Default=YES",), accounting=False, **settings):
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "run this through make; see targets.mk"
        self.folder = Path(tempfile.mkdtemp(prefix="slurm-"))
        self.folder.chmod(0o755)  # munge insists, and other users need the socket
        self.environment = environment() | {
            "SLURM_CONF": str(self.folder / "slurm.conf"),
            "SLURM_TIME_FORMAT": "%s",
        }
        self.nodes = [f"n{number}" for number in range(1, nodes + 1)]
        self._partitions, self._accounting, self._processes = partitions, accounting, {}
        self.settings = SETTINGS | settings

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            (self.folder / "state").mkdir()
            self._write_settings()
            self._start_munge()
            if self._accounting:
                self._start_accounting()
            self.start_controller()
            for node in self.nodes:
                self._spawn(node, "slurmd", "-D", "-N", node)
            wait_for(lambda: set(self.run("sinfo", "-h", "-o", "%T").split()) == {"idle"})
            on_failure.pop_all()
        return self

    def __exit__(self, *_):
        for process in self._processes.values():
            process.kill()
            process.wait()
        for process in psutil.process_iter():  # the jobs, which their slurmd has let go of
            with contextlib.suppress(psutil.Error):
                is_ours = process.environ().get("SLURM_CONF") == self.environment["SLURM_CONF"]
                if is_ours and process.pid != os.getpid():
                    process.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def run(self, *command, check=True, **options):
        done = subprocess.run(
            command, env=self.environment, cwd=self.folder, capture_output=True, timeout=PATIENCE, **options
        )
        assert not (check and done.returncode), (command, done.stdout, done.stderr)
        return done.stdout.decode(errors="surrogateescape")

    def submit(self, *options, script="true", minutes=10):
        command = ["sbatch", "--parsable", "--output=/dev/null", f"--time={minutes}", *options]
        return self.run(*command, f"--wrap={script}").strip()

    def queue(self, field, states="all"):
        """One field of each job, by its id."""
        text = self.run("squeue", "-h", "-a", "-r", "-t", states, "-O", f"JobArrayID:0 ,{field}:0")
        return dict(line.split(" ", 1) for line in text.splitlines())

    @property
    def controller(self):
        return self._processes["slurmctld"]

    def start_controller(self):
        self._write_settings()
        self._spawn("slurmctld", "slurmctld", "-D", "-i")
        wait_for(lambda: "is UP" in self.run("scontrol", "ping", check=False))

    def stop_controller(self):
        self.controller.terminate()
        self.controller.wait(PATIENCE)

    def factors(self):
        """Those that are not 0, by job id. The bed's other factors add up to less than 10,000."""
        priorities = self.queue("PriorityLong", "pending,running")
        return {job: int(priority) for job, priority in priorities.items() if int(priority) >= 10_000}

    def log(self, name="slurmctld"):
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def _spawn(self, name, *command):
        with (self.folder / f"{name}.log").open("a") as log:
            self._processes[name] = subprocess.Popen(
                command, env=self.environment, cwd=self.folder, stdout=log, stderr=log
            )

    def _write_settings(self):
        folder, count = self.folder, len(self.nodes)
        settings = self.settings | {
            "AuthInfo": f"socket={folder}/munge.sock",
            "StateSaveLocation": folder / "state",
            "SlurmctldPidFile": folder / "slurmctld.pid",
            "SlurmdPidFile": folder / "%n.pid",
            "SlurmdSpoolDir": folder / "spool-%n",
        }
        if self._accounting:
            settings["AccountingStorageType"] = "accounting_storage/slurmdbd"
            settings["AccountingStoragePass"] = folder / "munge.sock"
        ports = f"[{_FIRST_NODE_PORT}-{_FIRST_NODE_PORT + count - 1}]"
        lines = [f"{key}={value}" for key, value in settings.items()]
        lines.append(f"NodeName=n[1-{count}] NodeHostname=localhost Port={ports} CPUs=1 RealMemory=1000")
        lines += [f"PartitionName={partition}" for partition in self._partitions]
        (folder / "slurm.new").write_text("\n".join(lines) + "\n")
        (folder / "slurm.new").replace(folder / "slurm.conf")
        # Newer releases load the cgroup plugin unasked, and it wants systemd.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")

    def _start_munge(self):
        self.run("mungekey", "--create", "--keyfile=munge.key")
        files = [f"--{kind}-file={self.folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        self._spawn("munged", "munged", "--foreground", f"--socket={self.folder}/munge.sock", *files)
        wait_for((self.folder / "munge.sock").exists)

    def _start_accounting(self):
        folder = self.folder
        database = [
            "--no-defaults",
            f"--datadir={folder}/database",
            "--user=root",
            "--innodb-log-file-size=8M",
        ]
        self.run(
            "mariadb-install-db", *database, "--skip-test-db", "--auth-root-authentication-method=normal"
        )
        listen = [f"--socket={folder}/database.sock", "--bind-address=127.0.0.1"]
        self._spawn("mariadbd", "mariadbd", *database, *listen)
        wait_for(lambda: _listens(_DATABASE_PORT))
        (folder / "slurmdbd.conf").touch(0o600)
        (folder / "slurmdbd.conf").write_text(
            f"AuthInfo=socket={folder}/munge.sock\nDbdHost=localhost\nSlurmUser=root\n"
            f"PidFile={folder}/slurmdbd.pid\nStorageType=accounting_storage/mysql\nStorageHost=127.0.0.1\n"
            "StorageUser=root\n"
        )
        self._spawn("slurmdbd", "slurmdbd", "-D")
        wait_for(lambda: _listens(_ACCOUNTING_PORT))
        self.run("sacctmgr", "-i", "add", "cluster", self.settings["ClusterName"])


class Adapter:
    """A `tausched slurm` process."""

    def __init__(self, slurm, daemon, log, *options, user=None):
        self._log = log
        command = [*as_user(user), *COMMAND, "slurm", "--connect", daemon.address, "--metrics=127.0.0.1:0"]
        with log.open("w") as file:
            self.process = subprocess.Popen([*command, *options], stderr=file, env=slurm.environment)
        wait_for(lambda: self.events("serving") or self.process.poll() is not None)

    def log(self):
        return self._log.read_text()

    def events(self, name):
        lines = [line for line in self.log().splitlines(keepends=True) if line[0] == "{" and line[-1] == "\n"]
        return [entry for entry in map(json.loads, lines) if entry["event"] == name]

    def metric(self, name, **labels):
        assert self.process.poll() is None, self.log()
        _, text, _ = fetch(f"http://{self.events('serving')[0]['metrics']}/metrics")
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        wanted = f"tausched_slurm_{name}"
        return sum(s.value for s in samples if s.name == wanted and labels.items() <= s.labels.items())

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()


def as_user(user):
    """A prefix for a command. The user keeps the right to read, since Python may be in root's home."""
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    return ["setpriv", f"--reuid={user}", "--regid=nogroup", "--clear-groups", *reading] if user else []


def _listens(port):
    return any(each.laddr.port == port and each.status == "LISTEN" for each in psutil.net_connections("tcp"))
