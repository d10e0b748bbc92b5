package io.tausched.yarn;

import static io.tausched.yarn.Await.until;
import static io.tausched.yarn.SimulatedCluster.size;
import static io.tausched.yarn.SimulatedMaster.request;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.apache.hadoop.yarn.api.protocolrecords.AllocateRequest;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.Container;
import org.apache.hadoop.yarn.api.records.ResourceRequest;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMAppState;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainerState;
import org.junit.jupiter.api.Test;

/** Faults that YARN's own schedulers have had, where the daemon's choices matter. The rest are in RacesTest. */
class KnownFaultsTest extends RealDaemonCase {
    @Test
    void yarn4344_aNodeThatReconnectsWithAnotherSizeCountsOnce() throws Exception {
        start();
        SimulatedNode busy = cluster.addNode(4, 4);
        SimulatedMaster master = cluster.master(cluster.submit());
        SimulatedNode idle = cluster.addNode(4, 4);

        busy.reconnect(cluster.manager(), size(8, 8));
        idle.reconnect(cluster.manager(), size(2, 2));

        until(
                "the totals agree",
                () -> daemon.status().getCapacityMap().equals(Map.of("memory-mb", 10240.0, "vcores", 10.0)));
        master.ask(1, 1, 9);
        assertThat(master.run(9))
                .filteredOn(container -> container.getNodeId().equals(idle.id()))
                .hasSize(2);
    }

    @Test
    void yarn2249_aRestartKeepsWorkAndHonoursAReleaseFromBeforeItsNodeIsBack() throws Exception {
        site.setBoolean(YarnConfiguration.RECOVERY_ENABLED, true);
        site.set(YarnConfiguration.FS_RM_STATE_STORE_URI, folder.toUri().toString());
        site.setInt(YarnConfiguration.RM_WORK_PRESERVING_RECOVERY_SCHEDULING_WAIT_MS, 300);
        start();
        SimulatedNode node = cluster.addNode(4, 4);
        SimulatedMaster master = cluster.master(cluster.submit());
        master.ask(1, 1, 3);
        List<Container> workers = master.run(3);

        cluster.restart();
        cluster.awaitDaemon();
        until("the application is back", () -> cluster.isLaunched(master.application()));
        master.register();
        master.allocate(
                AllocateRequest.newBuilder().releaseList(List.of(workers.get(0).getId())));
        node.register(cluster.manager());

        until(
                "three runs are left",
                () -> daemon.status().getUsedMap().equals(Map.of("memory-mb", 3072.0, "vcores", 3.0)));
        master.ask(1, 1, 2);
        master.run(1);
        assertThat(cluster.scheduler().getRMContainer(workers.get(1).getId()).getState())
                .isEqualTo(RMContainerState.RUNNING);
        until(
                "the node is full",
                () -> daemon.status().getTasks().getRunning() == 4
                        && daemon.status().getTasks().getWaiting() == 1);
    }

    @Test
    void mapreduce5279_headroomShowsThatVcoresAreUsedUpAndMapsGoOn() throws Exception {
        start();
        cluster.addNode(16, 3);
        SimulatedMaster master =
                cluster.master(cluster.submit("alice", context -> context.setApplicationType("MAPREDUCE")));
        master.ask(request(10, ResourceRequest.ANY, 1, 2), request(20, ResourceRequest.ANY, 1, 4));

        List<Container> firstWave = master.run(2);
        assertThat(master.heartbeat().getAvailableResources()).isEqualTo(size(13, 0));
        firstWave.forEach(map -> cluster.exit(map, 0));
        List<Container> secondWave = master.run(2);
        secondWave.forEach(map -> cluster.exit(map, 0));

        assertThat(Stream.of(firstWave, secondWave, master.run(2)).flatMap(List::stream))
                .extracting(container -> container.getPriority().getPriority())
                .containsExactly(20, 20, 20, 20, 10, 10);
    }

    @Test
    void yarn2637_largeMastersCannotFillTheCluster() throws Exception {
        start();
        cluster.addNode(16, 16);
        List<ApplicationId> applications = new ArrayList<>();
        for (int i = 0; i < 4; i++) {
            applications.add(cluster.submit(
                    "alice",
                    context -> context.getAMContainerResourceRequests().get(0).setCapability(size(4, 1))));
            ApplicationId newest = applications.get(i);
            until("it is scheduled", () -> cluster.application(newest).getState() == RMAppState.ACCEPTED);
        }

        SimulatedMaster first = cluster.master(applications.get(0));
        cluster.master(applications.get(1));
        first.ask(1, 1, 8);
        first.run(8);
        assertThat(applications.subList(2, 4)).noneMatch(cluster::isLaunched);

        first.finish();
        cluster.master(applications.get(2));
        assertThat(cluster.isLaunched(applications.get(3))).isFalse();
    }

    @Test
    void yarn4280_smallAsksDoNotOvertakeALargeOneForEver() throws Exception {
        start();
        cluster.addNodes(12, 4);
        SimulatedMaster large = cluster.master(cluster.submit("bob", context -> {}));
        SimulatedMaster small = cluster.master(cluster.submit());
        small.ask(1, 1, 1_000_000);
        Deque<Container> running = new ArrayDeque<>(small.run(46));
        large.ask(1, 2, 1);

        until("the large ask is met", () -> {
            // One slot at a time comes free, so only room that is held can add up to two.
            Container oldest = running.remove();
            cluster.exit(oldest, 0);
            until(
                    "it has ended",
                    () -> small.heartbeat().getCompletedContainersStatuses().size() == 1);
            until("no decision is under way", () -> daemon.status().getDecisionsInFlight() == 0);
            for (Container container : small.claim()) {
                cluster.launch(container, SimulatedNode.FOR_EVER);
                running.add(container);
            }
            return !large.heartbeat().getAllocatedContainers().isEmpty();
        });
    }
}
