package io.tausched.yarn;

import static io.tausched.yarn.Await.until;
import static org.assertj.core.api.Assertions.assertThat;

import io.grpc.Status;
import io.tausched.v1.Cause;
import io.tausched.v1.Decision;
import io.tausched.v1.Place;
import io.tausched.v1.Preempt;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.yarn.api.protocolrecords.AllocateRequest;
import org.apache.hadoop.yarn.api.records.Container;
import org.apache.hadoop.yarn.api.records.ContainerExitStatus;
import org.apache.hadoop.yarn.api.records.ContainerStatus;
import org.apache.hadoop.yarn.api.records.PreemptionContainer;
import org.apache.hadoop.yarn.api.records.PreemptionMessage;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainerState;
import org.junit.jupiter.api.Test;

class PreemptionTest extends ScriptedCase {
    private SimulatedNode node;
    private SimulatedMaster master;
    private Container victim;

    @Test
    void aVictimIsWarnedThenKilledAndHoldsItsRoomUntilItIsGone() throws Exception {
        startWithVictim();
        node.setObeysKills(false);
        String run = victim.getId().toString();
        long began = System.nanoTime();

        Decision decision = preempt(Preempt.newBuilder().setGrace(1));

        assertApplied(daemon.answerTo(decision));
        assertThat(Duration.ofNanos(System.nanoTime() - began)).isGreaterThanOrEqualTo(Duration.ofSeconds(1));
        until(
                "it is terminating",
                () -> daemon.runs.containsKey(run) && daemon.runs.get(run).getTerminating());
        assertThat(daemon.endedRuns).doesNotContainKey(run);
        ContainerStatus end = until(
                "the master hears",
                () -> master.heartbeat().getCompletedContainersStatuses().stream()
                        .findFirst()
                        .orElse(null));
        assertThat(end.getExitStatus()).isEqualTo(ContainerExitStatus.PREEMPTED);

        node.exit(victim.getId(), 143);
        assertThat(until("it ends", () -> daemon.endedRuns.get(run)).getSucceeded())
                .isFalse();
    }

    @Test
    void aMasterThatHeedsTheWarningIsSparedTheKill() throws Exception {
        startWithVictim();

        Decision decision = preempt(Preempt.newBuilder().setGrace(3600));
        PreemptionMessage warning =
                until("the master is warned", () -> master.heartbeat().getPreemptionMessage());
        assertThat(warning.getContract().getContainers())
                .extracting(PreemptionContainer::getId)
                .containsExactly(victim.getId());
        master.allocate(AllocateRequest.newBuilder().releaseList(List.of(victim.getId())));

        assertApplied(daemon.answerTo(decision));
        assertThat(cluster.metrics().kills.value()).isZero();
    }

    @Test
    void aVictimIsSparedIfItsRoomIsNoLongerNeeded() throws Exception {
        startWithVictim();
        SimulatedMaster other = masterOn(node);
        other.ask(1, 1, 1);
        Place wanted = daemon.placement(other.application(), "priority=1", node).getPlace();
        other.ask(1, 1, 0);

        Decision decision = preempt(Preempt.newBuilder()
                .setForJob(wanted.getJob())
                .setForStage(wanted.getStage())
                .setForTask(wanted.getTask()));

        assertRefused(daemon.answerTo(decision), Cause.CAUSE_FORBIDDEN);
        assertThat(cluster.scheduler().getRMContainer(victim.getId()).getState())
                .isEqualTo(RMContainerState.RUNNING);
    }

    @Test
    void mastersAreNeverPreempted() throws Exception {
        startWithVictim();
        victim =
                cluster.application(master.application()).getCurrentAppAttempt().getMasterContainer();

        assertRefused(daemon.answerTo(preempt(Preempt.newBuilder())), Cause.CAUSE_FORBIDDEN);
    }

    @Test
    void norAreTheContainersOfAQueueThatForbidsIt() throws Exception {
        site.setBoolean(Site.QUEUES + "disable_preemption", true);
        startWithVictim();

        assertThat(daemon.stage(master.application(), "priority=1").getProtected())
                .isTrue();
        assertRefused(daemon.answerTo(preempt(Preempt.newBuilder())), Cause.CAUSE_FORBIDDEN);
    }

    @Test
    void norIsAnythingUnlessItIsSwitchedOn() throws Exception {
        start();
        node = node(4, 4);
        victim = workerOn(node, masterOn(node));

        assertThat(daemon.hellos.get(0).getCapabilities().getKill()).isFalse();
        assertRefused(daemon.answerTo(preempt(Preempt.newBuilder())), Cause.CAUSE_FORBIDDEN);
    }

    @Test
    void aPendingKillEndsWithItsSession() throws Exception {
        startWithVictim();
        Decision decision = preempt(Preempt.newBuilder().setGrace(3));
        until("the master is warned", () -> daemon.answers.containsKey(decision.getId()));

        daemon.hangUp(Status.UNAVAILABLE);
        until(
                "a new session has the run",
                () -> daemon.hellos.size() == 2
                        && daemon.runs.containsKey(victim.getId().toString()));
        Container spared = victim;
        victim = workerOn(node, master);
        assertApplied(daemon.answerTo(preempt(Preempt.newBuilder().setGrace(3))));

        assertThat(cluster.scheduler().getRMContainer(spared.getId()).getState())
                .isEqualTo(RMContainerState.RUNNING);
    }

    private void startWithVictim() throws Exception {
        site.setBoolean(Settings.PREEMPTION, true);
        start();
        node = node(8, 8);
        master = masterOn(node);
        victim = workerOn(node, master);
    }

    private Decision preempt(Preempt.Builder preempt) {
        return daemon.decide(
                Decision.newBuilder().setPreempt(preempt.setRun(victim.getId().toString())));
    }
}
