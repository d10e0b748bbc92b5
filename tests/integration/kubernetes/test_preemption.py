import re
from pathlib import Path

import yaml

from tests.integration.kubernetes.bed.cluster import condition, node_of
from tests.integration.kubernetes.bed.objects import FORGIVING, build, job, node, pod
from tests.integration.kubernetes.bed.processes import wait_for

URGENT = {"priorityClassName": "urgent"}


def nominated(cluster, name):
    return cluster.pod(name)["status"].get("nominatedNodeName")


def test_the_room_is_held_for_a_nominated_pod_until_its_victim_has_left(cluster, proxy):
    slow_to_stop = pod("", annotations={"test/linger": ""})
    cluster.create(node("a", cpu=1), job("low", slow_to_stop, podFailurePolicy=FORGIVING, backoffLimit=0))
    [victim] = cluster.running_pods("low", 1)
    name = victim["metadata"]["name"]
    cluster.create(pod("urgent", seconds=0.2, **URGENT))
    wait_for(lambda: nominated(cluster, "urgent") == "a")
    assert not node_of(cluster.pod("urgent"))
    assert condition(cluster.pod(name), "DisruptionTarget")["reason"] == "EvictionByEvictionAPI"
    assert "Evicted from a" in cluster.notes(name, "Preempted")[0]
    cluster.kubelet.finish(victim)
    wait_for(lambda: cluster.pod("urgent")["status"]["phase"] == "Succeeded")
    [eviction] = proxy.writes_to("/eviction")
    assert eviction.body["deleteOptions"]["preconditions"] == {"uid": victim["metadata"]["uid"]}
    [replacement] = cluster.running_pods("low", 1)
    cluster.kubelet.finish(replacement)
    cluster.completed("low")


def test_a_nomination_is_withdrawn_when_its_node_goes(cluster):
    slow_to_stop = pod("", annotations={"test/linger": ""})
    only, _ = cluster.create(node("a", cpu=1), job("low", slow_to_stop, podFailurePolicy=FORGIVING))
    cluster.running_pods("low", 1)
    cluster.create(pod("urgent", **URGENT))
    wait_for(lambda: nominated(cluster, "urgent") == "a")
    cluster.delete(only)
    wait_for(lambda: not nominated(cluster, "urgent"))
    cluster.pending("urgent")


def test_pods_that_would_not_come_back_freely_or_are_not_ours_are_never_evicted(cluster, proxy):
    keen = {"tausched.io/preemptible": "true"}
    cluster.create(
        node("a"),
        job(
            "theirs",
            pod("", annotations=keen, schedulerName="nobody", nodeName="a"),
            podFailurePolicy=FORGIVING,
        ),
        pod("bare", annotations=keen),
        job("counts-failures", pod("")),
        job(
            "opted-out", pod(""), annotations={"tausched.io/preemptible": "false"}, podFailurePolicy=FORGIVING
        ),
    )
    cluster.running("bare")
    for name in ("theirs", "counts-failures", "opted-out"):
        cluster.running_pods(name, 1)
    cluster.create(pod("urgent", **URGENT))
    cluster.pending("urgent")
    assert not [write for write in proxy.writes if "eviction" in write.path]


def test_other_victims_are_chosen_when_a_budget_refuses(cluster, proxy):
    # The guarded pod is the better victim, since it started last and its Job has the most left to do.
    cluster.create(node("a", cpu=1), job("free", pod(""), podFailurePolicy=FORGIVING))
    cluster.running_pods("free", 1)
    spec = {"minAvailable": 1, "selector": {"matchLabels": {"job-name": "guarded"}}}
    _, budget, _ = cluster.create(
        node("b", cpu=1),
        build("policy/v1", "PodDisruptionBudget", "guard", spec=spec),
        job("guarded", pod(""), 9, parallelism=1, podFailurePolicy=FORGIVING),
    )
    [guarded] = cluster.running_pods("guarded", 1)
    wait_for(lambda: cluster.read(budget)["status"]["currentHealthy"] == 1)
    cluster.create(pod("urgent", **URGENT))
    assert node_of(cluster.running("urgent")) == "a"
    assert [write.status for write in proxy.writes_to(f"{guarded['metadata']['name']}/eviction?dryRun")] == [
        429
    ]
    assert "deletionTimestamp" not in cluster.read(guarded)["metadata"]


def test_the_manuals_job_runs_and_its_failure_policy_lets_it_be_preempted(cluster):
    manual = (Path(__file__).parents[3] / "docs/kubernetes.md").read_text()
    sample, policy = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL))
    sample["spec"] |= policy
    cluster.create(node("a", cpu=5), sample)
    cluster.running_pods("render", 5)
    cluster.create(pod("urgent", cpu=2, **URGENT))
    cluster.running("urgent")
    cluster.running_pods("render", 3)
