"""Child processes that know of no cluster but the one in the kubeconfig which they are given."""

import json
import socket
import subprocess
import time

from tests.support.processes import environment

PATIENCE = 120  # generous: it only bounds how long a broken test hangs


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def spawn(command, log):
    clean = {
        name: value
        for name, value in environment().items()
        if not (name.startswith("KUBE") or name.lower().endswith("_proxy"))
    }
    with log.open("a") as file:
        return subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, env=clean)


def kill(process):
    process.kill()
    process.wait()


def write_kubeconfig(path, server, token, authority=None):
    assert server.partition("://")[2].startswith("127.0.0.1:")
    cluster = {"server": server} | ({"certificate-authority": str(authority)} if authority else {})
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "test",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
    }
    path.write_text(json.dumps(config))
    return path
