"""Where the API server is, and who we are to it."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path

import yaml
from kubernetes_asyncio import config
from kubernetes_asyncio.client import Configuration
from kubernetes_asyncio.config.kube_config import KubeConfigLoader

from tausched.model.errors import InputError
from tausched.model.text_file import read_text


@dataclass(frozen=True)
class Credentials:
    configuration: Configuration
    tls: ssl.SSLContext

    async def headers(self) -> dict[str, str]:
        token = await self.configuration.get_api_key_with_prefix("BearerToken")
        return {"Authorization": token.strip()} if token else {}


async def load_credentials(kubeconfig: Path | None) -> Credentials:
    _check_source(kubeconfig)
    configuration = Configuration()
    configuration.host = ""
    try:
        if kubeconfig:
            document = yaml.safe_load(read_text(kubeconfig))
            await KubeConfigLoader(document, config_base_path=str(kubeconfig.parent)).load_and_set(
                configuration
            )
        else:
            config.load_incluster_config(configuration)
        if not configuration.host.startswith(("https://", "http://")):
            raise InputError("its server must begin with https://")
        return Credentials(configuration, _tls(configuration))
    except Exception as error:  # the library lets through whatever a malformed file leads to
        raise InputError(f"{kubeconfig or 'the service account'}: cannot use it: {_cause(error)}") from None


def _check_source(kubeconfig: Path | None) -> None:
    """There is no falling back on ~/.kube/config: a scheduler should not start on a cluster by chance."""
    if kubeconfig is None and "KUBERNETES_SERVICE_HOST" not in os.environ:
        raise InputError("--kubeconfig: needed outside a cluster")
    if kubeconfig and not kubeconfig.is_file():
        raise InputError(f"{kubeconfig}: no such file")


def _cause(error: Exception) -> str:
    """Never the text of the file, which holds secrets."""
    if mark := getattr(error, "problem_mark", None):
        return f"not valid YAML at line {mark.line + 1}"
    if isinstance(error, InputError | OSError | config.ConfigException):
        return str(error)
    return "it is not a kubeconfig"


def _tls(configuration: Configuration) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=configuration.ssl_ca_cert)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # many clusters' certificates predate these rules
    if configuration.cert_file:
        context.load_cert_chain(configuration.cert_file, configuration.key_file)
    if not configuration.verify_ssl:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
