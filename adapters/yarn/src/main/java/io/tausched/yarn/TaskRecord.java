package io.tausched.yarn;

import io.tausched.v1.Task;
import org.apache.hadoop.yarn.api.records.ApplicationAttemptId;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.ResourceRequest;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.PendingAsk;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerApp;
import org.apache.hadoop.yarn.server.scheduler.SchedulerRequestKey;

/** One request key of one attempt, and what the daemon believes about it. */
final class TaskRecord {
    private final ApplicationAttemptId attempt;
    private final SchedulerRequestKey key;
    private final Shape shape;
    private final String stage;
    private final String id;
    private int runs;
    private int count;
    private Task where = Task.getDefaultInstance();
    private int toldCount;
    private Task toldWhere;

    TaskRecord(ApplicationAttemptId attempt, SchedulerRequestKey key, Shape shape) {
        this.attempt = attempt;
        this.key = key;
        this.shape = shape;
        this.stage = shape.stageId();
        this.id = idOf(attempt, key);
    }

    /** With the attempt's number, so that a late placement cannot reach the attempt that replaced it. */
    static String idOf(ApplicationAttemptId attempt, SchedulerRequestKey key) {
        Object request = key.getContainerToUpdate() == null ? key.getAllocationRequestId() : key.getContainerToUpdate();
        return attempt.getAttemptId() + "." + request;
    }

    ApplicationId application() {
        return attempt.getApplicationId();
    }

    SchedulerRequestKey key() {
        return key;
    }

    String stage() {
        return stage;
    }

    String id() {
        return id;
    }

    /** The size of the next container, or null if the application no longer wants one of this record. */
    Resource sizeWantedBy(FiCaSchedulerApp app, Yarn yarn) {
        if (app == null || app.isStopped() || !app.getApplicationAttemptId().equals(attempt)) {
            return null;
        }
        PendingAsk ask = app.getPendingAsk(key, ResourceRequest.ANY);
        Resource size = ask.getPerAllocationResource();
        return ask.getCount() > 0 && yarn.amounts(size).equals(shape.demand()) ? size : null;
    }

    void setWaiting(int waiting, Task locality) {
        count = waiting;
        where = locality;
    }

    void addRuns(int change) {
        runs += change;
    }

    /** The daemon counts its own placements, so they need no restatement. */
    void placed() {
        toldCount--;
    }

    /** After a refusal or a failure the daemon has the task wait again, which in YARN is the master's choice. */
    void distrust() {
        toldWhere = null;
    }

    boolean isIdle() {
        return runs == 0 && count == 0;
    }

    boolean isNews() {
        return count != toldCount || !where.equals(toldWhere);
    }

    Task tell(Profile profile) {
        toldCount = count;
        toldWhere = where;
        Task.Builder task = where.toBuilder().setId(id).setCount(count);
        if (shape.kind() == Shape.Kind.WORKER) {
            profile.duration().ifPresent(task::setDuration);
        } else {
            task.setEndless(true);
        }
        return task.build();
    }
}
