package io.tausched.yarn;

import io.tausched.v1.Change;
import io.tausched.v1.Queue;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.Stream;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.server.resourcemanager.nodelabels.RMNodeLabelsManager;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.AbstractLeafQueue;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CSQueue;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerApp;
import org.apache.hadoop.yarn.util.resource.Resources;

/** The guarantees and limits that the daemon knows, so that it proposes little that YARN would refuse. */
final class QueueBook {
    private static final double LEAST_WEIGHT = 0.001;

    /** An application whose user may have less than all of its queue, and is therefore in a queue of its own. */
    private record Capped(String id, Map<String, Long> limit) {}

    private final Yarn yarn;
    private final Map<ApplicationId, Capped> capped = new HashMap<>();
    private Map<String, Queue> told = Map.of();
    private boolean stale;

    QueueBook(Yarn yarn) {
        this.yarn = yarn;
    }

    String idFor(FiCaSchedulerApp app, Map<String, Long> largestDemand) {
        AbstractLeafQueue leaf = app.getCSLeafQueue();
        String id = Queues.idOf(leaf);
        stale |= !told.containsKey(id);
        Map<String, Long> limit = userLimit(leaf, app.getUser());
        if (limit.isEmpty()) {
            forget(app.getApplicationId());
            return id;
        }
        // YARN checks a user's limit before it adds the container, so one more always fits.
        limit.replaceAll((resource, amount) -> amount + largestDemand.getOrDefault(resource, 0L));
        Capped user = new Capped(id + "/" + app.getUser().replace('/', '_'), limit);
        stale |= !user.equals(capped.put(app.getApplicationId(), user));
        return user.id();
    }

    void forget(ApplicationId application) {
        stale |= capped.remove(application) != null;
    }

    List<Change> restate(boolean limitsMayHaveChanged) {
        if (!stale && !limitsMayHaveChanged) {
            return List.of();
        }
        Map<String, Queue> before = told;
        told = describeAll();
        stale = false;
        Stream<Queue> changed = told.values().stream().filter(queue -> !queue.equals(before.get(queue.getId())));
        Stream<Queue> withdrawn = before.keySet().stream()
                .filter(id -> !told.containsKey(id))
                .map(id -> Queue.newBuilder().setId(id).build());
        return Stream.concat(changed, withdrawn)
                .map(queue -> Change.newBuilder().setQueue(queue).build())
                .toList();
    }

    private Map<String, Queue> describeAll() {
        Map<String, Queue> queues = new LinkedHashMap<>();
        Resource cluster = yarn.scheduler().getClusterResource();
        for (CSQueue queue : Queues.below(yarn.scheduler().getRootQueue())) {
            queues.put(
                    Queues.idOf(queue),
                    Queue.newBuilder()
                            .setId(Queues.idOf(queue))
                            .setWeight(queue.getCapacity() > LEAST_WEIGHT ? queue.getCapacity() : LEAST_WEIGHT)
                            .putAllGuarantee(yarn.amounts(overPartitions(queue, queue::getEffectiveCapacity)))
                            .putAllLimit(below(overPartitions(queue, queue::getEffectiveMaxCapacity), cluster))
                            .build());
        }
        Map<String, Map<String, Long>> users = new TreeMap<>();
        for (Capped user : capped.values()) {
            Map<String, Long> limit = users.computeIfAbsent(user.id(), id -> new HashMap<>());
            user.limit().forEach((resource, amount) -> limit.merge(resource, amount, Math::max));
        }
        users.forEach((id, limit) ->
                queues.put(id, Queue.newBuilder().setId(id).putAllLimit(limit).build()));
        return queues;
    }

    /** What user-limit-factor allows, where that is less than the queue may have. */
    private Map<String, Long> userLimit(AbstractLeafQueue leaf, String user) {
        Resource guarantee = overPartitions(leaf, leaf::getEffectiveCapacity);
        if (leaf.getUserLimitFactor() < 0 || Resources.isNone(guarantee)) {
            return Map.of();
        }
        Resource limit = Resources.multiply(
                guarantee, leaf.getUserLimitFactor() * leaf.getUserWeights().getByUser(user));
        Resource rounded =
                Resources.roundUp(yarn.scheduler().getResourceCalculator(), limit, leaf.getMinimumAllocation());
        return below(rounded, overPartitions(leaf, leaf::getEffectiveMaxCapacity));
    }

    /** The amounts of a limit that are below the ceiling. The others limit nothing. */
    private Map<String, Long> below(Resource limit, Resource ceiling) {
        Map<String, Long> amounts = yarn.amounts(limit);
        Map<String, Long> binding = new HashMap<>();
        yarn.amounts(ceiling).forEach((resource, most) -> {
            long amount = amounts.getOrDefault(resource, 0L);
            if (amount < most) {
                binding.put(resource, amount);
            }
        });
        return binding;
    }

    private Resource overPartitions(CSQueue queue, Function<String, Resource> amount) {
        Resource sum = Resources.clone(amount.apply(RMNodeLabelsManager.NO_LABEL));
        if (yarn.hasPartitions()) {
            for (String partition :
                    yarn.scheduler().getRMContext().getNodeLabelManager().getClusterNodeLabelNames()) {
                if (Queues.mayUse(queue, partition)) {
                    Resources.addTo(sum, amount.apply(partition));
                }
            }
        }
        return sum;
    }
}
