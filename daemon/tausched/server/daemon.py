"""`tausched serve`: start the listeners and the planner, and stop them cleanly on a signal."""

import asyncio
import gc
import ipaddress
import signal
import socket
from collections.abc import Callable

import grpc
import structlog
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from tausched import __version__
from tausched.model.errors import InputError
from tausched.planner.policy import find_policy
from tausched.server.metrics_endpoint import MetricsEndpoint
from tausched.server.service import Service
from tausched.settings import Settings, split_address
from tausched.v1 import scheduler_pb2, scheduler_pb2_grpc
from tausched.wire.limits import MESSAGE_SIZE_OPTIONS

_log = structlog.get_logger()
_SERVICE_NAME = scheduler_pb2.DESCRIPTOR.services_by_name["Scheduler"].full_name
_STOP_GRACE = 2.0


async def serve(settings: Settings, reread: Callable[[], Settings]) -> None:
    """`reread` gives the settings as they are now, for SIGHUP."""
    _check_exposure(settings)
    policy = find_policy(settings.policy)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    service, health_service = Service(settings), health.aio.HealthServicer()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, _reload, service, settings, reread)
    # gRPC shares a port by default, and a second daemon would silently take half the connections.
    server = grpc.aio.server(options=[*MESSAGE_SIZE_OPTIONS, ("grpc.so_reuseport", 0)])
    scheduler_pb2_grpc.add_SchedulerServicer_to_server(service, server)
    health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
    reflection.enable_server_reflection([_SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
    port = _bind(server, settings.listen)
    metrics = MetricsEndpoint(settings.metrics, service.collect_metrics)
    saving = asyncio.create_task(service.historian.keep_saving())
    try:
        await service.historian.load()
        if policy.plan:
            await service.start_planner()
        await health_service.set(_SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        gc.freeze()  # so that full collections, which pause dispatch, skip all that was imported
        await server.start()
        addresses = {
            "listen": _with_port(settings.listen, port),
            "metrics": _with_port(settings.metrics, metrics.port),
        }
        _log.info("serving", **addresses, policy=policy.name, tau=settings.tau, version=__version__)
        await stop.wait()
        _log.info("stopping")
    finally:
        await health_service.enter_graceful_shutdown()
        service.hang_up()
        await server.stop(_STOP_GRACE)
        saving.cancel()
        await asyncio.gather(service.stop_workers(), metrics.close(), service.historian.close())


def _reload(service: Service, at_start: Settings, reread: Callable[[], Settings]) -> None:
    try:
        settings = reread()
    except InputError as error:
        _log.error("settings not reloaded; the old ones stay in force", cause=str(error))
        return
    service.configure_queues(settings.queues)
    _log.info("queues reloaded", queues=len(settings.queues))
    others = (name for name in Settings.__struct_fields__ if name != "queues")
    if changed := [name for name in others if getattr(settings, name) != getattr(at_start, name)]:
        _log.warning("these settings change only on a restart", settings=changed)


def _bind(server: grpc.aio.Server, address: str) -> int:
    try:
        # gRPC would not say why it cannot bind, except in a log line of its own.
        family, *_, target = socket.getaddrinfo(*split_address(address), type=socket.SOCK_STREAM)[0]
        socket.create_server(target, family=family).close()
        return server.add_insecure_port(address)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"listen: cannot listen on {address}: {cause}") from None


def _check_exposure(settings: Settings) -> None:
    for name, address in (("listen", settings.listen), ("metrics", settings.metrics)):
        if not (settings.allow_unauthenticated or _is_loopback(split_address(address)[0])):
            raise InputError(
                f"{name}: {address} is beyond loopback, and the daemon does not authenticate its callers; "
                "pass --allow-unauthenticated if the network does"
            )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _with_port(address: str, port: int) -> str:
    return f"{address.rpartition(':')[0]}:{port}"
