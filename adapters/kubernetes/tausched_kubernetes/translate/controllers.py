"""The parts of Jobs and PodGroups that bear on scheduling."""

from tausched_kubernetes.translate.meta import Condition, Fields, Object


class FailureRule(Fields):
    action: str = ""
    on_pod_conditions: tuple[Condition, ...] | None = None


class FailurePolicy(Fields):
    rules: tuple[FailureRule, ...] | None = None


class JobSpec(Fields):
    completions: int | None = None
    suspend: bool = False
    pod_failure_policy: FailurePolicy = FailurePolicy()


class Uncounted(Fields):
    succeeded: tuple[str, ...] = ()


class JobStatus(Fields):
    conditions: tuple[Condition, ...] = ()
    succeeded: int = 0
    failed_indexes: str = ""
    uncounted_terminated_pods: Uncounted = Uncounted()


class Job(Object):
    spec: JobSpec = JobSpec()
    status: JobStatus = JobStatus()

    @property
    def complete(self) -> bool:
        return self._is("Complete")

    @property
    def failed(self) -> bool:
        return self._is("Failed", "FailureTarget")

    @property
    def active(self) -> bool:
        return not (self.complete or self.failed or self.spec.suspend or self.metadata.deletion_timestamp)

    @property
    def succeeded(self) -> int:
        return self.status.succeeded + len(self.status.uncounted_terminated_pods.succeeded)

    @property
    def forgives_eviction(self) -> bool:
        """Whether an evicted pod is replaced at no cost in retries. The first rule that matches counts."""
        for rule in self.spec.pod_failure_policy.rules or ():
            if rule.action != "Ignore":
                return False
            if any(
                c.type == "DisruptionTarget" and c.status != "False" for c in rule.on_pod_conditions or ()
            ):
                return True
        return False

    def uncreated(self, live: int, succeeded: int) -> int:
        """How many more pods it will make, given those that were seen. Its status lags behind them."""
        if self.spec.completions is None or not self.active or self._is("SuccessCriteriaMet"):
            return 0
        spans = (span.split("-") for span in self.status.failed_indexes.split(",") if span)
        given_up = sum(int(span[-1]) - int(span[0]) + 1 for span in spans)
        return max(0, self.spec.completions - max(self.succeeded, succeeded) - given_up - live)

    def _is(self, *kinds: str) -> bool:
        return any(c.type in kinds and c.status == "True" for c in self.status.conditions)


class Gang(Fields):
    min_count: int = 0


class GroupPolicy(Fields):
    gang: Gang = Gang()


class GroupConstraints(Fields):
    topology: tuple[Fields, ...] = ()


class PodGroupSpec(Fields):
    """Of Kubernetes itself, of scheduler-plugins or of Volcano."""

    min_member: int = 0
    scheduling_policy: GroupPolicy = GroupPolicy()
    scheduling_constraints: GroupConstraints = GroupConstraints()
    parent_composite_pod_group_name: str = ""


class PodGroup(Object):
    spec: PodGroupSpec = PodGroupSpec()

    @property
    def gang_size(self) -> int:
        return self.spec.min_member or self.spec.scheduling_policy.gang.min_count

    @property
    def unsupported_field(self) -> str:
        if self.spec.scheduling_constraints.topology:
            return "spec.schedulingConstraints"
        return "spec.parentCompositePodGroupName" if self.spec.parent_composite_pod_group_name else ""


class UpstreamPodGroup(PodGroup):
    pass


class PluginsPodGroup(PodGroup):
    pass


class VolcanoPodGroup(PodGroup):
    pass
