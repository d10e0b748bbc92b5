from functools import partial
from typing import Annotated

import typer

from tausched.settings import load_settings
from tausched.terminal import options


def serve(
    config: options.Config = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For gRPC; 127.0.0.1:7470 by default.")
    ] = None,
    metrics: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="For /metrics and the status page; 127.0.0.1:7471 by default."
        ),
    ] = None,
    state_dir: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where to keep state across restarts.")
    ] = None,
    policy: options.Policy = None,
    objective: options.Aim = None,
    epsilon: options.Epsilon = None,
    tau: options.Tau = None,
    locality_wait: options.LocalityWait = None,
    tls_cert: Annotated[
        str | None, typer.Option(metavar="FILE", help="Serve both ports over TLS, with this certificate.")
    ] = None,
    tls_key: Annotated[str | None, typer.Option(metavar="FILE", help="Its private key.")] = None,
    tls_client_ca: Annotated[
        str | None, typer.Option(metavar="FILE", help="Require client certificates from these authorities.")
    ] = None,
    allow_unauthenticated: Annotated[
        bool,
        typer.Option("--allow-unauthenticated", help="Listen beyond loopback without TLS and identities."),
    ] = False,
) -> None:
    """Run the daemon."""
    import asyncio

    from tausched.server import daemon
    from tausched.terminal.logs import configure_logs

    read_settings = partial(
        load_settings,
        config,
        listen=listen,
        metrics=metrics,
        state_dir=state_dir,
        policy=policy,
        objective=objective,
        epsilon=epsilon,
        tau=tau,
        locality_wait=locality_wait,
        tls_cert=tls_cert,
        tls_key=tls_key,
        tls_client_ca=tls_client_ca,
        allow_unauthenticated=allow_unauthenticated or None,
    )
    settings = read_settings()
    configure_logs(settings.log_level, settings.log_format, spool=True)
    asyncio.run(daemon.serve(settings, read_settings))
