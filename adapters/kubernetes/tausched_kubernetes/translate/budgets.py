"""PodDisruptionBudgets."""

from collections.abc import Sequence

from tausched_kubernetes.translate.meta import Fields, LabelSelector, Object
from tausched_kubernetes.translate.pod import Pod
from tausched_kubernetes.translate.selectors import selects


class BudgetSpec(Fields):
    selector: LabelSelector | None = None


class BudgetStatus(Fields):
    disruptions_allowed: int = 0


class Budget(Object):
    spec: BudgetSpec = BudgetSpec()
    status: BudgetStatus = BudgetStatus()


class BudgetList(Fields):
    items: tuple[Budget, ...] | None = None


def overspent(budgets: BudgetList, victims: Sequence[Pod]) -> str | None:
    """A budget that does not allow all these pods to go. Only pods that are ready count against one."""
    ready = [pod.metadata for pod in victims if pod.status.condition("Ready").status == "True"]
    for budget in budgets.items or ():
        selector, namespace = budget.spec.selector, budget.metadata.namespace
        covered = (
            sum(pod.namespace == namespace and selects(selector, pod.labels) for pod in ready)
            if selector
            else 0
        )
        if covered > budget.status.disruptions_allowed:
            return budget.metadata.path
    return None
