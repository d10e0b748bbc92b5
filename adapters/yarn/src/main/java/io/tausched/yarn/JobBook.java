package io.tausched.yarn;

import io.tausched.v1.Change;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainer;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerApp;

/** The applications that the daemon knows. It hears of one when its queue activates it, so masters cannot pile up. */
final class JobBook {
    private final Yarn yarn;
    private final double maxTagWeight;
    private final Map<ApplicationId, JobEntry> entries = new HashMap<>();
    private final Map<String, JobEntry> byName = new HashMap<>();
    private final Set<ApplicationId> inactive = new HashSet<>();

    JobBook(Yarn yarn, double maxTagWeight) {
        this.yarn = yarn;
        this.maxTagWeight = maxTagWeight;
    }

    Set<ApplicationId> known() {
        Set<ApplicationId> known = new HashSet<>(entries.keySet());
        known.addAll(inactive);
        return known;
    }

    List<ApplicationId> newlyActive() {
        return inactive.stream()
                .filter(id -> {
                    FiCaSchedulerApp app = yarn.attempt(id);
                    return app != null && Yarn.isAdmitted(app);
                })
                .toList();
    }

    TaskRecord find(String job, String stage, String task) {
        JobEntry entry = byName.get(job);
        return entry == null ? null : entry.find(stage, task);
    }

    /** The record of a container that the daemon did not place, or null if its application has ended. */
    TaskRecord recordOf(RMContainer container) {
        FiCaSchedulerApp app = yarn.attempt(container.getApplicationAttemptId().getApplicationId());
        JobEntry entry = app == null ? null : open(app.getApplicationId());
        return entry == null
                ? null
                : entry.recordFor(
                        container.getApplicationAttemptId(),
                        container.getAllocatedSchedulerKey(),
                        Shape.ofContainer(yarn, app, container));
    }

    void restate(ApplicationId id, NodeBook nodes, QueueBook queues, List<Change> changes) {
        FiCaSchedulerApp app = yarn.attempt(id);
        inactive.remove(id);
        if (app == null) {
            JobEntry ended = entries.remove(id);
            if (ended != null) {
                byName.remove(id.toString());
                queues.forget(id);
                changes.add(ended.end());
            }
            return;
        }
        boolean admitted = Yarn.isAdmitted(app);
        if (!admitted) {
            inactive.add(id);
        }
        JobEntry entry = admitted ? open(id) : entries.get(id);
        if (entry != null) {
            entry.restate(app, nodes, queues, changes);
        }
    }

    private JobEntry open(ApplicationId id) {
        RMApp application = yarn.scheduler().getRMContext().getRMApps().get(id);
        if (application != null && !entries.containsKey(id)) {
            JobEntry entry = new JobEntry(yarn, application, maxTagWeight);
            entries.put(id, entry);
            byName.put(id.toString(), entry);
        }
        return entries.get(id);
    }
}
