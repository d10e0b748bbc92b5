"""Whatever is killed, every pod runs once and no node is overcommitted, which the kubelet checks."""

import contextlib
import signal

import pytest

from tests.integration.authority import Authority
from tests.integration.kubernetes.bed import chart
from tests.integration.kubernetes.bed.cluster import node_of
from tests.integration.kubernetes.bed.objects import job, node, pod
from tests.integration.kubernetes.bed.processes import PATIENCE, free_port, kill, wait_for
from tests.integration.kubernetes.bed.scheduler import Replica
from tests.support.processes import Daemon


def kill_the_adapter(replica, plane):
    kill(replica.adapter)
    replica.start_adapter()


def kill_the_daemon(replica, plane):
    kill(replica.daemon.process)
    wait_for(lambda: replica.fetch("/readyz") == (503, "waiting for the daemon\n"))
    assert replica.metric("daemon_up") == 0
    assert replica.fetch("/healthz")[0] == 200
    replica.start_daemon()


def kill_the_api_server(replica, plane):
    plane.kill("kube-apiserver")
    try:
        wait_for(lambda: replica.fetch("/readyz") == (503, "waiting for the API server\n"))
        assert replica.metric("api_up") == 0
    finally:
        plane.start_api_server()


@pytest.mark.parametrize("outage", [kill_the_adapter, kill_the_daemon, kill_the_api_server])
def test_jobs_complete_through_an_outage(cluster, plane, replica, outage):
    # At this rate there are always placements whose bindings are still to be sent.
    with replica("--lease-duration", 6, "--qps", 5) as scheduler:
        cluster.create(node("a"), node("b"), node("c", cpu=3))
        sizes = {f"job-{n}": 1 + n % 3 for n in range(6)}
        cluster.create(
            *(job(name, pod("", cpu, 0.3, schedulerName="other"), 6) for name, cpu in sizes.items())
        )
        wait_for(lambda: sum(map(bool, map(node_of, cluster.pods()))) >= 12)
        assert sum(map(bool, map(node_of, cluster.pods()))) < 6 * len(sizes)
        outage(scheduler, plane)
        cluster.completed(*sizes)
        assert [each["status"]["phase"] for each in cluster.pods()] == ["Succeeded"] * 36
        scheduler.wait_until_leading()
        assert scheduler.metric("daemon_up") == scheduler.metric("api_up") == 1
        wait_for(lambda: not any(scheduler.status().used.values()))
        assert "Traceback" not in scheduler.log()


def test_the_adapter_passes_a_daemon_that_is_away_and_shows_its_credentials(cluster, replica, tmp_path):
    authority, token, config = Authority(tmp_path / "ca"), tmp_path / "token", tmp_path / "daemon.toml"
    token.write_text("a-token-of-some-length")
    config.write_text(f'[identities.k]\ntoken_file = "{token}"\nclusters = ["kubernetes"]')
    own, shown, address = authority.issue("daemon"), authority.issue("adapter"), f"127.0.0.1:{free_port()}"
    tls = {"tls_cert": own["cert"], "tls_key": own["key"], "tls_client_ca": authority.cert}
    daemon = Daemon(tmp_path / "secure.log", listen=address, config=config, **tls)
    flags = "--ca", authority.cert, "--cert", shown["cert"], "--key", shown["key"], "--token-file", token
    scheduler = replica("--connect", f"127.0.0.1:{free_port()},{address}", *flags)
    try:
        scheduler.start_adapter()
        scheduler.wait_until_leading()
        cluster.create(node("a"), pod("fits", schedulerName="other"), pod("huge", 99, schedulerName="other"))
        cluster.running("fits")
        cluster.pending("huge", saying="fits no node")
    finally:
        kill(scheduler.adapter)
        kill(daemon.process)


def test_a_binding_from_before_the_daemons_restart_keeps_its_room(cluster, proxy, scheduler):
    binding = proxy.inject("slow/binding", hold=True)
    cluster.create(node("a", cpu=1), pod("slow"))
    assert binding.struck.wait(PATIENCE)
    kill(scheduler.daemon.process)
    cluster.create(pod("rival"))
    scheduler.start_daemon()
    cluster.pending("rival")
    binding.resume.set()
    cluster.kubelet.finish(cluster.running("slow"))
    cluster.running("rival")


def test_a_binding_that_is_refused_is_explained_and_tried_again(cluster, proxy):
    proxy.inject("denied/binding", forward=False, reply=422)
    second = proxy.inject("denied/binding", forward=False, reply=422)
    cluster.create(node("a"), pod("denied"))
    cluster.running("denied")
    assert second.struck.is_set()
    assert [write.status for write in proxy.writes_to("denied/binding")] == [None, None, 201]


def test_a_placement_is_dropped_if_another_scheduler_takes_the_room_first(cluster, replica):
    with replica("--qps", 0.1) as scheduler:
        scheduler.wait_until_leading()
        cluster.create(node("a", cpu=2), *(pod(name, schedulerName="other") for name in ("first", "second")))
        cluster.running("first")
        wait_for(lambda: scheduler.metric("pending_pods", state="binding"))  # for its turn at this rate
        cluster.create(pod("theirs", schedulerName="nobody", nodeName="a"))
        wait_for(lambda: scheduler.metric("bindings_total", outcome="refused"))
        assert not node_of(cluster.pod("second"))


def test_a_leader_that_is_stopped_hands_over_without_waiting_for_its_lease(cluster, replica):
    with replica("--lease-duration", 3600) as first:
        first.wait_until_leading()
        with replica("--lease-duration", 6) as second:
            first.adapter.send_signal(signal.SIGTERM)
            assert first.adapter.wait(PATIENCE) == 0
            cluster.create(node("a"), pod("after", schedulerName="other"))
            cluster.running("after")
            assert "Traceback" not in first.log() + second.log()


def test_credentials_that_are_turned_down_are_read_again(plane, tmp_path):
    token = chart.install(plane.api, "renewal")
    scheduler = Replica(tmp_path / "replica", plane.kubeconfig("renewal", "expired"), "--dry-run")
    with contextlib.ExitStack() as stack:
        stack.push(scheduler)
        scheduler.start_adapter()
        wait_for(
            lambda: any(
                entry["cause"] == "Unauthorized" for entry in scheduler.events("cannot watch; retrying")
            )
        )
        plane.kubeconfig("renewal", token)
        wait_for(lambda: scheduler.events("listed the cluster"))
        assert scheduler.readiness() == "waiting for the daemon"


def test_the_fake_kubelet_does_reject_overcommit(cluster):
    cluster.create(
        node("a", cpu=1), *(pod(name, schedulerName="nobody", nodeName="a") for name in ("one", "two"))
    )
    wait_for(lambda: cluster.pod("two")["status"]["phase"] == "Failed")
    assert cluster.kubelet.rejected.pop() == "two on a: out of cpu"
