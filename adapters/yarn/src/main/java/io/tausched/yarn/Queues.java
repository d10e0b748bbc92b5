package io.tausched.yarn;

import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import org.apache.hadoop.yarn.server.resourcemanager.nodelabels.RMNodeLabelsManager;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CSQueue;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CapacityScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CapacitySchedulerConfiguration;

/** Facts about YARN's queues. */
final class Queues {
    private Queues() {}

    /** Parents come before their children. */
    static List<CSQueue> below(CSQueue parent) {
        List<CSQueue> queues = new ArrayList<>();
        for (CSQueue child : Objects.requireNonNullElse(parent.getChildQueues(), List.<CSQueue>of())) {
            queues.add(child);
            queues.addAll(below(child));
        }
        return queues;
    }

    /** "root.research.vision" is "research/vision". */
    static String idOf(CSQueue queue) {
        return queue.getQueuePath()
                .substring("root.".length())
                .replace('/', '_')
                .replace('.', '/');
    }

    static boolean mayUse(CSQueue queue, String partition) {
        Set<String> labels = queue.getAccessibleNodeLabels();
        return partition.isEmpty()
                || (labels != null && (labels.contains(RMNodeLabelsManager.ANY) || labels.contains(partition)));
    }

    /** Read from the settings, since the queue itself says so whenever YARN's own preemption is off. */
    static boolean forbidsPreemption(CapacityScheduler scheduler, CSQueue leaf) {
        for (CSQueue queue = leaf; queue != null; queue = queue.getParent()) {
            String value = scheduler
                    .getConfiguration()
                    .getTrimmed(CapacitySchedulerConfiguration.PREFIX + queue.getQueuePath() + ".disable_preemption");
            if (value != null) {
                return Boolean.parseBoolean(value);
            }
        }
        return false;
    }
}
