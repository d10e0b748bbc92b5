"""Real `tausched kubernetes` processes, each with a daemon of its own as in the chart."""

import json
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tausched.client import Client
from tests.integration.kubernetes.bed.processes import PATIENCE, free_port, kill, spawn, wait_for
from tests.support.processes import COMMAND, Daemon


class Replica:
    def __init__(self, folder, kubeconfig, *flags, **settings):
        folder.mkdir()
        self._folder, self._settings, self._address = folder, settings, f"127.0.0.1:{free_port()}"
        self._flags = [
            "--kubeconfig",
            kubeconfig,
            "--connect",
            self._address,
            "--metrics",
            "127.0.0.1:0",
            *flags,
        ]
        self.adapter = self.daemon = None

    def __enter__(self):
        try:
            self.start_adapter()
            self.start_daemon()
            self.wait_until_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in filter(None, [self.adapter, self.daemon and self.daemon.process]):
            kill(process)

    def start_daemon(self):
        self.daemon = Daemon(self._folder / "daemon.log", listen=self._address, **self._settings)

    def start_adapter(self):
        self._starts = len(self.events("serving"))
        self.adapter = spawn([*COMMAND, "kubernetes", *self._flags], self._folder / "adapter.log")

    def wait_until_ready(self):
        wait_for(lambda: len(self.events("serving")) > self._starts or self.adapter.poll() is not None)
        assert self.adapter.poll() is None, self.log()
        wait_for(lambda: self.readiness() in ("leading", "standing by"))

    def wait_until_leading(self):
        self.wait_until_ready()
        wait_for(lambda: self.readiness() == "leading")

    def log(self):
        path = self._folder / "adapter.log"
        return path.read_text() if path.exists() else ""

    def events(self, name):
        lines = [line for line in self.log().splitlines(keepends=True) if line[0] == "{" and line[-1] == "\n"]
        return [entry for entry in map(json.loads, lines) if entry["event"] == name]

    def fetch(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            response = opener.open(f"http://{self.events('serving')[-1]['metrics']}{path}", timeout=PATIENCE)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def readiness(self):
        return self.fetch("/readyz")[1].strip()

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.fetch("/metrics")[1])
        samples = [
            s for family in families for s in family.samples if s.name == f"tausched_kubernetes_{name}"
        ]
        assert samples, name
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def status(self):
        """The cluster as the daemon has it."""
        with Client(self._address, timeout=PATIENCE) as client:
            [cluster] = client.status().clusters
        return cluster

    def jobs(self):
        with Client(self._address, timeout=PATIENCE) as client:
            return {job.id: job for job in client.jobs().jobs}
