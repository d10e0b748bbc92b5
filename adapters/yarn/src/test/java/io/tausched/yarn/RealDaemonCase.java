package io.tausched.yarn;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.io.TempDir;

/** Tests in which the real daemon leads a simulated cluster. */
abstract class RealDaemonCase {
    @AutoClose
    static Daemon daemon;

    final YarnConfiguration site = Site.withDaemons(daemon.address());
    SimulatedCluster cluster;

    @TempDir
    Path folder;

    @BeforeAll
    static void startDaemon() throws Exception {
        daemon = new Daemon("127.0.0.1:0", "heartbeat_interval=30", "min_run_time=0");
    }

    @AfterEach
    void theDaemonPlacedEverything() {
        try (SimulatedCluster used = cluster) {
            assertThat(used.metrics().nativePlacements.value()).isZero();
            assertThat(used.metrics().fallbacks.value()).isZero();
            assertThat(used.metrics().faults.value()).isZero();
        }
    }

    void start() throws Exception {
        cluster = new SimulatedCluster(site);
        cluster.awaitDaemon();
    }
}
