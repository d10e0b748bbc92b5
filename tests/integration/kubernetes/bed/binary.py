"""Builds the control plane once for each state of its Go module, and keeps it outside the checkout."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

_MODULE = Path(__file__).parents[1] / "controlplane"
# No debugging data, which shortens the build. It is still optimised, so the benchmark's baseline is fair.
_BUILD = ("go", "build", "-trimpath", "-gcflags=all=-dwarf=false", "-ldflags=-s -w")


def control_plane_binary():
    sources = b"".join(path.read_bytes() for path in sorted(_MODULE.iterdir()))
    key = hashlib.sha256(sources + " ".join(_BUILD).encode()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tausched"
    binary = cache / f"controlplane-{key}"
    if not binary.exists():
        if not shutil.which("go"):
            sys.exit("Go is needed to build the Kubernetes control plane")
        print(f"Building {binary}, which takes some minutes the first time", file=sys.stderr)
        cache.mkdir(parents=True, exist_ok=True)
        partial = binary.with_suffix(f".{os.getpid()}")
        environment = os.environ | {"CGO_ENABLED": "0"}
        subprocess.run([*_BUILD, "-o", partial, "."], cwd=_MODULE, env=environment, check=True)
        partial.rename(binary)
    return binary


if __name__ == "__main__":
    print(control_plane_binary())
