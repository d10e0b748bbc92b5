"""Files of tokens, keys and certificates, for both ends.

No message here holds a file's content. Nor does it hold the path of a file that cannot be read,
since that may be the secret itself, given in place of its file.
"""

import os
import re
import ssl
from pathlib import Path

from tausched.model.errors import InputError, blaming
from tausched.model.text_file import read_text

File = str | os.PathLike[str]

_SHORTEST_TOKEN, _LONGEST_TOKEN = 16, 4096
_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]+")


def read_tokens(place: str, file: File) -> list[str]:
    """One token on each line. Lines that begin with # are comments."""
    with blaming(place):
        lines = enumerate((line.strip() for line in _read(file).splitlines()), 1)
        tokens = {number: line for number, line in lines if line and not line.startswith("#")}
        for number, token in tokens.items():
            if not (_SHORTEST_TOKEN <= len(token) <= _LONGEST_TOKEN and _TOKEN.fullmatch(token)):
                raise InputError(
                    f"line {number}: a token has {_SHORTEST_TOKEN} to {_LONGEST_TOKEN} letters, digits "
                    "or ._~+/=-, as from `openssl rand -hex 32`"
                )
        if not tokens:
            raise InputError("holds no token")
    return list(tokens.values())


def read_pem(place: str, file: File) -> bytes:
    with blaming(place):
        text = _read(file)
        if "-----BEGIN " not in text:
            raise InputError("not in PEM form")
    return text.encode()


def trust(context: ssl.SSLContext, place: str, authorities: bytes) -> None:
    try:
        context.load_verify_locations(cadata=authorities.decode("ascii", "ignore"))
    except ssl.SSLError:
        raise InputError(f"{place}: holds no certificate that can be read") from None


def present(context: ssl.SSLContext, place: str, cert: File, key: File) -> None:
    """gRPC would accept a bad pair, and then fail each handshake without saying why."""

    def refuse_password() -> str:
        raise InputError(f"{place}: the key is encrypted; give one without a passphrase")

    try:
        context.load_cert_chain(cert, key, refuse_password)
    except OSError as error:
        if getattr(error, "reason", "") in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"{place}: the key does not belong to the certificate") from None
        raise InputError(f"{place}: not a certificate and a private key in PEM form, in ASCII") from None


def _read(file: File) -> str:
    if "\0" in os.fspath(file):
        raise InputError("not the name of a file")
    return read_text(Path(file))
