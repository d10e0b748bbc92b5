"""Replace a file in one step, so that a failure leaves the old one whole."""

import os
import shutil
from pathlib import Path

from tausched.model.errors import InputError


def write_atomically(path: Path, data: bytes) -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError("cannot write it: it is not a regular file")
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".tausched-{os.urandom(8).hex()}.tmp")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write it: {error.strerror}") from None
