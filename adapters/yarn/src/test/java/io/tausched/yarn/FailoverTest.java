package io.tausched.yarn;

import static io.tausched.yarn.Await.until;
import static org.assertj.core.api.Assertions.assertThat;

import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.junit.jupiter.api.Test;

/** Real daemons that hang or die. */
class FailoverTest {
    @Test
    void aHungDaemonLosesItsLeaseAndADeadOneIsReplaced() throws Exception {
        try (Logs logs = new Logs();
                Daemon first = new Daemon("127.0.0.1:0", "heartbeat_interval=2");
                Daemon second = new Daemon("127.0.0.1:0", "heartbeat_interval=2")) {
            YarnConfiguration site = Site.withDaemons(first.address(), second.address());
            site.setInt(Settings.LEASE, 5_000);
            try (SimulatedCluster cluster = new SimulatedCluster(site)) {
                cluster.awaitDaemon();
                cluster.addNode(8, 8);
                SimulatedMaster master = cluster.master(cluster.submit());

                first.signal("STOP");
                second.signal("STOP");
                assertThat(nativePlacementsForOneMore(cluster, master)).isEqualTo(1);
                logs.await("its lease ran out");

                second.signal("CONT");
                logs.await("The daemon at " + second.address() + " places");
                assertThat(nativePlacementsForOneMore(cluster, master)).isZero();

                first.signal("CONT");
                second.kill();
                until(
                        "the first has the new state",
                        () -> logs.text().lastIndexOf(first.address() + " places")
                                > logs.text().indexOf(second.address() + " places"));
                assertThat(nativePlacementsForOneMore(cluster, master)).isZero();
                until("it knows of all four", () -> first.status().getTasks().getRunning() == 4);
            }
        }
    }

    private static long nativePlacementsForOneMore(SimulatedCluster cluster, SimulatedMaster master) throws Exception {
        long before = cluster.metrics().nativePlacements.value();
        master.ask(1, 1, 1);
        master.run(1);
        return cluster.metrics().nativePlacements.value() - before;
    }
}
