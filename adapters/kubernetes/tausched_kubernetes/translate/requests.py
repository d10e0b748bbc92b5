"""A pod's effective request: what its node must set aside for it."""

from collections.abc import Callable

from tausched_kubernetes.translate.meta import Quantities
from tausched_kubernetes.translate.pod import Container, ContainerStatus, Pod
from tausched_kubernetes.translate.quantities import Exact, exact_amounts, rounded_up

_Amounts = dict[str, Exact]


def effective_request(pod: Pod) -> dict[str, int]:
    """Includes the pod's slot. During a resize it is the most that was asked, granted or is in use."""
    spec, status = pod.spec, pod.status
    infeasible = status.condition("PodResizePending").reason == "Infeasible"
    statuses = {each.name: each for each in status.container_statuses + status.init_container_statuses}

    def asked(container: Container) -> Quantities:
        return {} if infeasible else container.resources.requests

    def granted(container: Container) -> Quantities:
        return statuses.get(container.name, ContainerStatus()).allocated_resources or asked(container)

    def in_use(container: Container) -> Quantities:
        return statuses.get(container.name, ContainerStatus()).resources.requests or granted(container)

    request = _largest(*(_peak(pod, view) for view in ((asked, granted, in_use) if statuses else (asked,))))
    if spec.resources.requests:
        views = (
            {} if infeasible else spec.resources.requests,
            status.allocated_resources,
            status.resources.requests,
        )
        whole_pod = _largest(*map(exact_amounts, views))
        request |= {name: whole_pod[name] for name in spec.resources.requests if name in whole_pod}
    return rounded_up(_sum(request, exact_amounts(spec.overhead))) | {"pods": 1}


def _peak(pod: Pod, view: Callable[[Container], Quantities]) -> _Amounts:
    """An init container runs beside the sidecars before it, and the main containers beside them all."""
    sidecars: _Amounts = {}
    peak: _Amounts = {}
    for container in pod.spec.init_containers:
        together = _sum(sidecars, exact_amounts(view(container)))
        peak = _largest(peak, together)
        if container.is_sidecar:
            sidecars = together
    return _largest(peak, _sum(sidecars, *(exact_amounts(view(each)) for each in pod.spec.containers)))


def _sum(first: _Amounts, *others: _Amounts) -> _Amounts:
    total = dict(first)
    for amounts in others:
        for name, amount in amounts.items():
            total[name] = total.get(name, 0) + amount
    return total


def _largest(first: _Amounts, *others: _Amounts) -> _Amounts:
    most = dict(first)
    for amounts in others:
        for name, amount in amounts.items():
            most[name] = max(most.get(name, 0), amount)
    return most
