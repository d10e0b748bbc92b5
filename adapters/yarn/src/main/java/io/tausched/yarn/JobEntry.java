package io.tausched.yarn;

import io.tausched.v1.Change;
import io.tausched.v1.Job;
import io.tausched.v1.JobEnded;
import io.tausched.v1.Stage;
import io.tausched.v1.Task;
import io.tausched.v1.TaskChanged;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.apache.hadoop.yarn.api.records.ApplicationAttemptId;
import org.apache.hadoop.yarn.api.records.FinalApplicationStatus;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerApp;
import org.apache.hadoop.yarn.server.scheduler.SchedulerRequestKey;

/** One application as a job: a stage for each shape of container, and in it a record for each request key. */
final class JobEntry {
    private static final int IDLE_RECORDS_KEPT = 64;

    private record StageEntry(Shape shape, Map<String, TaskRecord> records) {}

    private final Yarn yarn;
    private final RMApp application;
    private final Profile profile;
    // Idle stages stay while they are few, so that the daemon keeps what it has learned of their run times.
    private final Map<String, StageEntry> stages = new LinkedHashMap<>();
    private Job toldOutline;

    JobEntry(Yarn yarn, RMApp application, double maxTagWeight) {
        this.yarn = yarn;
        this.application = application;
        this.profile = Profile.of(
                application.getApplicationId(),
                application.getUser(),
                application.getName(),
                application.getApplicationTags(),
                maxTagWeight);
    }

    TaskRecord find(String stage, String task) {
        StageEntry entry = stages.get(stage);
        return entry == null ? null : entry.records().get(task);
    }

    TaskRecord recordFor(ApplicationAttemptId attempt, SchedulerRequestKey key, Shape shape) {
        return stages.computeIfAbsent(shape.stageId(), id -> new StageEntry(shape, new LinkedHashMap<>()))
                .records()
                .computeIfAbsent(TaskRecord.idOf(attempt, key), id -> new TaskRecord(attempt, key, shape));
    }

    /** Adds the changes that bring the daemon up to date: the whole job if need be, or else single records. */
    void restate(FiCaSchedulerApp app, NodeBook nodes, QueueBook queues, List<Change> changes) {
        Map<Shape, Long> heldBack = count(app, Asks.read(yarn, app, nodes));
        boolean dropped = dropIdleRecords(heldBack.keySet());
        Job outline = outline(app, queues.idFor(app, largestDemand()), heldBack);
        if (dropped || !outline.equals(toldOutline)) {
            toldOutline = outline;
            Job.Builder job = outline.toBuilder();
            for (Stage.Builder stage : job.getStagesBuilderList()) {
                stages.get(stage.getId()).records().values().forEach(record -> stage.addTasks(record.tell(profile)));
            }
            changes.add(Change.newBuilder().setJob(job).build());
        } else {
            records()
                    .filter(TaskRecord::isNews)
                    .forEach(record -> changes.add(Change.newBuilder()
                            .setTask(TaskChanged.newBuilder()
                                    .setJob(outline.getId())
                                    .setStage(record.stage())
                                    .setTask(record.tell(profile)))
                            .build()));
        }
    }

    Change end() {
        boolean succeeded = application.getFinalApplicationStatus() == FinalApplicationStatus.SUCCEEDED;
        return Change.newBuilder()
                .setJobEnded(JobEnded.newBuilder()
                        .setId(application.getApplicationId().toString())
                        .setSucceeded(succeeded))
                .build();
    }

    /** Sets each record's count, and returns the number of containers of each shape that may not be placed yet. */
    private Map<Shape, Long> count(FiCaSchedulerApp app, List<Ask> asks) {
        records().forEach(record -> record.setWaiting(0, Task.getDefaultInstance()));
        Predicate<Ask> mayStart = Yarn.isAdmitted(app)
                ? Asks.atTheFront(asks, "MAPREDUCE".equals(application.getApplicationType()))
                : ask -> false;
        Map<Shape, Long> heldBack = new HashMap<>();
        for (Ask ask : asks) {
            TaskRecord record = recordFor(app.getApplicationAttemptId(), ask.key(), ask.shape());
            if (mayStart.test(ask)) {
                record.setWaiting(ask.count(), ask.where());
            } else {
                heldBack.merge(ask.shape(), (long) ask.count(), Long::sum);
            }
        }
        return heldBack;
    }

    private Job outline(FiCaSchedulerApp app, String queue, Map<Shape, Long> heldBack) {
        Job.Builder job = Job.newBuilder()
                .setId(application.getApplicationId().toString())
                .setArrival(application.getSubmitTime() / 1000.0)
                .setWeight(profile.weightAt(app.getPriority()))
                .setSignature(profile.signature())
                .setQueue(queue);
        boolean spared = Queues.forbidsPreemption(yarn.scheduler(), app.getCSLeafQueue());
        List<String> blacklist = Asks.blacklisted(yarn.scheduler(), app).stream()
                .map(node -> node.getNodeID().toString())
                .sorted()
                .toList();
        stages.forEach((id, entry) -> {
            Shape shape = entry.shape();
            Stage.Builder stage = job.addStagesBuilder()
                    .setId(id)
                    .putAllDemand(shape.demand())
                    .setProtected(spared || shape.kind() != Shape.Kind.WORKER)
                    .setUpcoming(heldBack.getOrDefault(shape, 0L));
            if (!blacklist.isEmpty()) {
                stage.getConstraintsBuilder().addAllBlacklist(blacklist);
            }
            if (yarn.hasPartitions()) {
                stage.getConstraintsBuilder().addNodeSelectors(NodeBook.inPartition(shape.partition()));
            }
        });
        return job.build();
    }

    /** Dropping records takes a restatement of the whole job, so it waits until most of them are idle. */
    private boolean dropIdleRecords(Set<Shape> heldBack) {
        List<StageEntry> served = stages.values().stream()
                .filter(stage -> !heldBack.contains(stage.shape()))
                .toList();
        long idle = served.stream()
                .flatMap(stage -> stage.records().values().stream())
                .filter(TaskRecord::isIdle)
                .count();
        if (idle <= IDLE_RECORDS_KEPT || 2 * idle <= records().count()) {
            return false;
        }
        served.forEach(stage -> stage.records().values().removeIf(TaskRecord::isIdle));
        stages.values().removeIf(stage -> stage.records().isEmpty());
        return true;
    }

    private Map<String, Long> largestDemand() {
        Map<String, Long> largest = new HashMap<>();
        stages.values()
                .forEach(stage ->
                        stage.shape().demand().forEach((name, amount) -> largest.merge(name, amount, Math::max)));
        return largest;
    }

    private Stream<TaskRecord> records() {
        return stages.values().stream().flatMap(stage -> stage.records().values().stream());
    }
}
