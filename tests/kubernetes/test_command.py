"""What is wrong is said before anything is contacted."""

import asyncio
import json
import subprocess
import sys

import pytest

from tausched_kubernetes.api.credentials import load_credentials
from tests.support.processes import run

SECRET = "s3cret-token"


def test_without_the_extra_it_says_how_to_install_it_and_translation_still_works(tmp_path):
    script = (
        "import sys; sys.modules.update(kubernetes_asyncio=None, aiohttp=None);"
        "import tausched_kubernetes.command; assert 'grpc' not in sys.modules;"
        "import tausched_kubernetes.mirror.cluster; from tausched.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "kubernetes", "--kubeconfig", tmp_path / "missing"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "pip install 'tausched[kubernetes]'" in result.stderr


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--pool", "power"], "--pool: expected NAME=AMOUNT"),
        (["--pool", "cpu=4"], "--pool: 'cpu' could be the name of a node's resource"),
        ([], "not valid YAML at line 2"),
    ],
)
def test_bad_input_is_named_and_no_secret_is_shown(tmp_path, flags, complaint):
    (tmp_path / "config").write_text(f"users: [{{token: {SECRET}\n")
    result = run("kubernetes", "--kubeconfig", tmp_path / "config", *flags)
    assert result.returncode == 2
    assert complaint in result.stderr
    assert SECRET not in result.stderr


def test_a_kubeconfig_may_be_utf_16_and_name_files_beside_it(tmp_path):
    config = {
        "current-context": "c",
        "contexts": [{"name": "c", "context": {"cluster": "c", "user": "u"}}],
        "clusters": [{"name": "c", "cluster": {"server": "https://127.0.0.1:1"}}],
        "users": [{"name": "u", "user": {"tokenFile": "token"}}],
    }
    (tmp_path / "config").write_text(json.dumps(config), "utf-16")
    (tmp_path / "token").write_text(f"{SECRET}\n")
    credentials = asyncio.run(load_credentials(tmp_path / "config"))
    assert asyncio.run(credentials.headers()) == {"Authorization": f"Bearer {SECRET}"}
