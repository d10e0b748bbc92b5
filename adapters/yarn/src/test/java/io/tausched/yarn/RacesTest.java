package io.tausched.yarn;

import static io.tausched.yarn.Await.until;
import static org.assertj.core.api.Assertions.assertThat;

import io.tausched.v1.Cause;
import io.tausched.v1.Decision;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.Container;
import org.apache.hadoop.yarn.api.records.ContainerExitStatus;
import org.apache.hadoop.yarn.api.records.ContainerId;
import org.apache.hadoop.yarn.api.records.NodeState;
import org.apache.hadoop.yarn.server.resourcemanager.RMContext;
import org.apache.hadoop.yarn.server.resourcemanager.rmnode.RMNode;
import org.apache.hadoop.yarn.server.resourcemanager.rmnode.RMNodeDecommissioningEvent;
import org.junit.jupiter.api.Test;

/** Faults that YARN's own schedulers have had, where a decision meets a state that has moved on. */
class RacesTest extends ScriptedCase {
    @Test
    void yarn6629_anAskWithdrawnBeforeItsPlacementIsRefused() throws Exception {
        start();
        SimulatedNode node = node(4, 4);
        SimulatedMaster master = masterOn(node);
        master.ask(1, 1, 1);
        Decision.Builder late = daemon.placement(master.application(), "priority=1", node);

        master.ask(1, 1, 0);

        assertRefused(daemon.answerTo(daemon.decide(late)), Cause.CAUSE_GONE);
        assertThat(allocatedGigabytes(node)).isEqualTo(1);
        assertThat(workerOn(node, master).getNodeId()).isEqualTo(node.id());
    }

    @Test
    void yarn7527_theSecondClaimOnOneSpaceIsRefused() throws Exception {
        start();
        SimulatedNode node = node(4, 4);
        SimulatedMaster master = masterOn(node);
        master.ask(1, 2, 2);

        assertApplied(daemon.place(master.application(), "priority=1", node));
        assertRefused(daemon.place(master.application(), "priority=1", node), Cause.CAUSE_NODE);

        assertThat(allocatedGigabytes(node)).isEqualTo(3);
        awaitWaiting(master.application(), "priority=1", 1);
    }

    @Test
    void yarn8575_aNodeThatBecomesUnavailableLeavesTheAskPending() throws Exception {
        start();
        SimulatedNode leaving = node(4, 4);
        SimulatedNode other = node(4, 4);
        SimulatedMaster master = masterOn(leaving);
        master.ask(1, 1, 1);
        RMContext context = cluster.manager().getRMContext();
        RMNode known = context.getRMNodes().get(leaving.id());
        until("the node runs the application", () -> !known.getRunningApps().isEmpty());

        context.getDispatcher().getEventHandler().handle(new RMNodeDecommissioningEvent(leaving.id(), 3600));
        until("it is decommissioning", () -> known.getState() == NodeState.DECOMMISSIONING);

        assertRefused(daemon.place(master.application(), "priority=1", leaving), Cause.CAUSE_NODE);
        until("it is cordoned", () -> daemon.nodes.get(leaving.id().toString()).getCordoned());
        assertApplied(daemon.place(master.application(), "priority=1", other));
    }

    @Test
    void yarn6714_aPlacementForAReplacedAttemptIsDiscarded() throws Exception {
        start();
        SimulatedNode node = node(4, 4);
        SimulatedMaster first = masterOn(node);
        ApplicationId application = first.application();
        first.ask(1, 1, 1);
        Decision.Builder late = daemon.placement(application, "priority=1", node);

        first.exit(ContainerExitStatus.PREEMPTED);
        until("a new attempt waits", () -> daemon.stage(application, "master").getTasksCount() == 2);
        masterOn(node, application).ask(1, 1, 1);
        until(
                "it asks for the same",
                () -> daemon.stage(application, "priority=1").getTasksCount() == 2);

        assertRefused(daemon.answerTo(daemon.decide(late)), Cause.CAUSE_GONE);
        assertThat(allocatedGigabytes(node)).isEqualTo(1);
        assertApplied(daemon.place(application, "priority=1", node));
    }

    @Test
    void yarn8127_aDecisionThatComesTwiceOrFromAnotherEpochIsNotAppliedAgain() throws Exception {
        start();
        SimulatedNode node = node(8, 8);
        SimulatedMaster master = masterOn(node);
        master.ask(1, 1, 5);

        Decision decision = daemon.decide(daemon.placement(master.application(), "priority=1", node));
        daemon.send(decision);
        daemon.send(
                decision.toBuilder().setEpoch(decision.getEpoch() + 1).setId(99).build());
        assertApplied(daemon.place(master.application(), "priority=1", node));

        assertThat(allocatedGigabytes(node)).isEqualTo(3);
        assertThat(cluster.scheduler().getRootQueue().getUsedResources()).isEqualTo(SimulatedCluster.size(3, 3));
    }

    @Test
    void yarn8127_aNativeReservationIsDroppedAtTakeoverAndItsAskMetOnce() throws Exception {
        site.set(Settings.ADDRESSES, "");
        cluster = new SimulatedCluster(site);
        SimulatedNode node = cluster.addNode(4, 4);
        cluster.addNode(2, 2).disconnect();
        SimulatedMaster master = cluster.master(cluster.submit());
        master.ask(1, 2, 2);
        Container running = master.run(1).get(0);
        until(
                "YARN reserves the node",
                () -> cluster.scheduler().getNode(node.id()).getReservedContainer());

        site.set(Settings.ADDRESSES, daemon.address());
        cluster.scheduler().reinitialize(site, cluster.manager().getRMContext());
        until(
                "the reservation is gone",
                () -> cluster.scheduler().getNode(node.id()).getReservedContainer() == null);
        cluster.exit(running, 0);
        until(
                "its end is reported",
                () -> daemon.endedRuns.containsKey(running.getId().toString()));

        assertApplied(daemon.place(master.application(), "priority=1", node));
        assertRefused(daemon.place(master.application(), "priority=1", node), Cause.CAUSE_GONE);
        assertThat(cluster.scheduler().getRootQueue().getUsedResources()).isEqualTo(SimulatedCluster.size(3, 2));
    }

    @Test
    void yarn3535_aContainerKilledBeforeItIsFetchedIsAskedForAgain() throws Exception {
        start();
        SimulatedNode node = node(4, 4);
        SimulatedMaster master = masterOn(node);
        master.ask(1, 1, 2);
        daemon.place(master.application(), "priority=1", node);
        String run = daemon.place(master.application(), "priority=1", node).getRun();

        cluster.scheduler().killContainer(cluster.scheduler().getRMContainer(ContainerId.fromString(run)));

        awaitWaiting(master.application(), "priority=1", 1);
        assertThat(daemon.endedRuns.get(run).getSucceeded()).isFalse();
        assertApplied(daemon.place(master.application(), "priority=1", node));
        assertThat(master.run(2))
                .extracting(container -> container.getId().toString())
                .doesNotContain(run);
    }

    @Test
    void aFailedContainerWaitsAgainOnlyIfItsMasterAsks() throws Exception {
        start();
        SimulatedNode node = node(4, 4);
        SimulatedMaster master = masterOn(node);
        Container worker = workerOn(node, master);

        cluster.exit(worker, 1);

        awaitWaiting(master.application(), "priority=1", 0);
        until(
                "its end is reported",
                () -> daemon.endedRuns.containsKey(worker.getId().toString()));
        assertThat(daemon.endedRuns.get(worker.getId().toString()).getSucceeded())
                .isFalse();
    }

    @Test
    void yarn3446_headroomLeavesOutBlacklistedNodes() throws Exception {
        start();
        SimulatedNode home = node(3, 3);
        SimulatedNode bad = node(8, 8);
        SimulatedMaster master = masterOn(home);
        assertThat(master.ask(1, 1, 1).getAvailableResources()).isEqualTo(SimulatedCluster.size(10, 10));

        assertThat(master.blacklist(bad.id().getHost()).getAvailableResources()).isEqualTo(SimulatedCluster.size(2, 2));
        assertRefused(daemon.place(master.application(), "priority=1", bad), Cause.CAUSE_FORBIDDEN);
        assertThat(daemon.stage(master.application(), "priority=1")
                        .getConstraints()
                        .getBlacklistList())
                .containsExactly(bad.id().toString());

        assertThat(master.blacklist("/0").getAvailableResources()).isEqualTo(SimulatedCluster.size(0, 0));
    }

    private long allocatedGigabytes(SimulatedNode node) {
        return cluster.scheduler().getNode(node.id()).getAllocatedResource().getMemorySize() / 1024;
    }
}
