"""The way to a daemon: its addresses, and the credentials to show there."""

import ssl
from typing import TypedDict

import grpc

from tausched.model.errors import InputError
from tausched.settings import is_loopback, split_addresses
from tausched.wire.limits import CHANNEL_OPTIONS
from tausched.wire.secrets import File, present, read_pem, read_tokens, trust


class Credentials(TypedDict, total=False):
    ca: File | None
    cert: File | None
    key: File | None
    token_file: File | None


class Route:
    """The files are read for each connection, so they can be replaced while an adapter runs."""

    def __init__(self, addresses: str, credentials: Credentials) -> None:
        """Raises InputError if the credentials cannot be used."""
        self.addresses = split_addresses(addresses)
        if unknown := credentials.keys() - Credentials.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        self._ca, self._cert, self._key = (
            credentials.get("ca"),
            credentials.get("cert"),
            credentials.get("key"),
        )
        self._token_file = credentials.get("token_file")
        if bool(self._cert) != bool(self._key):
            raise InputError("give both cert and key, or neither")
        in_clear = self._tls() is None
        if self.metadata() and in_clear and (far := [a for a in self.addresses if not is_loopback(a)]):
            raise InputError(f"the token would travel to {far[0]} in clear text; give ca, to use TLS")

    def metadata(self) -> tuple[tuple[str, str], ...]:
        if not self._token_file:
            return ()
        return (("authorization", f"Bearer {read_tokens('token file', self._token_file)[0]}"),)

    def channel(self, address: str) -> grpc.Channel:
        if tls := self._tls():
            return grpc.secure_channel(address, tls, CHANNEL_OPTIONS)
        return grpc.insecure_channel(address, CHANNEL_OPTIONS)

    def aio_channel(self, address: str) -> grpc.aio.Channel:
        if tls := self._tls():
            return grpc.aio.secure_channel(address, tls, CHANNEL_OPTIONS)
        return grpc.aio.insecure_channel(address, CHANNEL_OPTIONS)

    def _tls(self) -> grpc.ChannelCredentials | None:
        if not (self._ca or self._cert):
            return None
        trial = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        authorities = key = chain = None
        if self._ca:
            trust(trial, "ca", authorities := read_pem("ca", self._ca))
        if self._cert and self._key:
            chain, key = read_pem("cert", self._cert), read_pem("key", self._key)
            present(trial, "cert and key", self._cert, self._key)
        return grpc.ssl_channel_credentials(authorities, key, chain)
