package io.tausched.yarn;

import io.tausched.v1.Change;
import io.tausched.v1.Run;
import io.tausched.v1.RunEnded;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.yarn.api.records.ContainerExitStatus;
import org.apache.hadoop.yarn.api.records.ContainerId;
import org.apache.hadoop.yarn.api.records.ExecutionType;
import org.apache.hadoop.yarn.api.records.NodeId;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainer;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerNode;

/**
 * The containers that the daemon knows. They are read from the nodes, not the applications, since a container that was
 * killed or released keeps its room until its NodeManager reports it gone.
 */
final class RunBook {
    /** The record is null if the application had ended when the container was first seen. */
    private record Entry(String id, RMContainer container, TaskRecord record, Resource size, boolean terminating) {}

    private final Yarn yarn;
    private final JobBook jobs;
    private final Map<NodeId, Map<ContainerId, Entry>> byNode = new HashMap<>();
    private final Map<String, RMContainer> byName = new HashMap<>();

    RunBook(Yarn yarn, JobBook jobs) {
        this.yarn = yarn;
        this.jobs = jobs;
    }

    RMContainer find(String id) {
        return byName.get(id);
    }

    /** Returns the run's id. */
    String add(RMContainer container, TaskRecord record) {
        Entry entry = store(container.getContainerId().toString(), container, record);
        byName.put(entry.id(), container);
        if (record != null) {
            record.addRuns(1);
        }
        return entry.id();
    }

    /** The node is null if it has left. */
    void restate(NodeId id, FiCaSchedulerNode node, Report report) {
        Map<ContainerId, Entry> missing = new HashMap<>(byNode.getOrDefault(id, Map.of()));
        for (RMContainer container : node == null ? List.<RMContainer>of() : node.getCopiedListOfRunningContainers()) {
            // Opportunistic containers are the NodeManagers' business, and take no room in the scheduler's books.
            if (container.getExecutionType() == ExecutionType.GUARANTEED) {
                restate(container, missing.remove(container.getContainerId()), report);
            }
        }
        missing.values().forEach(entry -> end(id, entry, report));
        if (node == null) {
            byNode.remove(id);
        }
    }

    private void restate(RMContainer container, Entry known, Report report) {
        if (known == null) {
            add(container, jobs.recordOf(container));
            report.applications().add(container.getApplicationAttemptId().getApplicationId());
        } else if (known.terminating() != isTerminating(container)
                || !known.size().equals(container.getAllocatedResource())) {
            store(known.id(), container, known.record());
        } else {
            return;
        }
        report.runs().add(describe(byNode.get(container.getNodeId()).get(container.getContainerId())));
    }

    private Entry store(String id, RMContainer container, TaskRecord record) {
        Entry entry = new Entry(id, container, record, container.getAllocatedResource(), isTerminating(container));
        byNode.computeIfAbsent(container.getNodeId(), node -> new HashMap<>()).put(container.getContainerId(), entry);
        return entry;
    }

    private void end(NodeId node, Entry entry, Report report) {
        byNode.get(node).remove(entry.container().getContainerId());
        byName.remove(entry.id());
        boolean succeeded = succeeded(entry.container());
        report.ends()
                .add(Change.newBuilder()
                        .setRunEnded(RunEnded.newBuilder().setId(entry.id()).setSucceeded(succeeded))
                        .build());
        if (entry.record() != null) {
            entry.record().addRuns(-1);
            if (!succeeded) {
                entry.record().distrust();
                report.applications().add(entry.record().application());
            }
        }
    }

    private Change describe(Entry entry) {
        Run.Builder run = Run.newBuilder()
                .setId(entry.id())
                .setNode(entry.container().getNodeId().toString())
                .putAllDemand(yarn.amounts(entry.size()))
                .setStarted(entry.container().getCreationTime() / 1000.0)
                .setTerminating(entry.terminating());
        TaskRecord record = entry.record();
        if (record != null) {
            run.setJob(record.application().toString()).setStage(record.stage()).setTask(record.id());
        }
        return Change.newBuilder().setRun(run).build();
    }

    private static boolean isTerminating(RMContainer container) {
        return container.completed() && !succeeded(container);
    }

    private static boolean succeeded(RMContainer container) {
        return container.completed() && container.getContainerExitStatus() == ContainerExitStatus.SUCCESS;
    }
}
