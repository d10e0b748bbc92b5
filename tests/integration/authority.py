"""A certificate authority of our own, made with the openssl command as an operator would."""

import subprocess

_NEW = ("req", "-x509", "-days", "2", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")


def openssl(*arguments):
    subprocess.run(["openssl", *map(str, arguments)], check=True, capture_output=True)


class Authority:
    def __init__(self, folder):
        folder.mkdir()
        self._folder, self.cert, self._key = folder, folder / "ca.crt", folder / "ca.key"
        usage = ("-addext", "keyUsage=critical,keyCertSign")
        openssl(*_NEW, *usage, "-subj", f"/CN={folder.name}", "-out", self.cert, "-keyout", self._key)

    def issue(self, name, alternatives="IP:127.0.0.1"):
        cert, key = self._folder / f"{name}.crt", self._folder / f"{name}.key"
        openssl(
            *_NEW,
            *("-subj", f"/CN={name}", "-CA", self.cert, "-CAkey", self._key, "-out", cert, "-keyout", key),
            *("-addext", f"subjectAltName={alternatives}", "-addext", "basicConstraints=CA:false"),
        )
        return {"cert": cert, "key": key}
