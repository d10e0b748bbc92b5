package io.tausched.yarn;

import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.function.Consumer;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.yarn.api.records.ApplicationAttemptId;
import org.apache.hadoop.yarn.api.records.ContainerId;
import org.apache.hadoop.yarn.api.records.ContainerStatus;
import org.apache.hadoop.yarn.api.records.NodeId;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.ResourceRequest;
import org.apache.hadoop.yarn.api.records.SchedulingRequest;
import org.apache.hadoop.yarn.server.resourcemanager.RMContext;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainer;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainerEventType;
import org.apache.hadoop.yarn.server.resourcemanager.rmnode.RMNode;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.Allocation;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.ContainerUpdates;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.SchedulerUtils;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.GatedCapacityScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.ResourceCommitRequest;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerNode;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.event.SchedulerEvent;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The class to name in {@code yarn.resourcemanager.scheduler.class}. It is the CapacityScheduler, except that the daemon
 * places the containers for as long as it holds the lease.
 *
 * <p>The ResourceManager's threads only note what has changed. All other work is done on the thread of the {@link Link}.
 */
public class TauschedScheduler extends GatedCapacityScheduler {
    private static final Logger LOG = LoggerFactory.getLogger(TauschedScheduler.class);

    private final Metrics metrics = new Metrics(this::isGateClosed);
    private final Object linking = new Object();
    private volatile Link link;

    @Override
    protected boolean isGateClosed() {
        Link current = link;
        return current != null && current.lease().isHeld();
    }

    @Override
    public void serviceStart() throws Exception {
        super.serviceStart();
        contain(metrics::register);
        contain(() -> relink(getConfig()));
    }

    @Override
    public void serviceStop() throws Exception {
        contain(this::unlink);
        contain(metrics::unregister);
        super.serviceStop();
    }

    /** {@code yarn rmadmin -refreshQueues} reads the plugin's settings again too. */
    @Override
    public void reinitialize(Configuration conf, RMContext context) throws IOException {
        super.reinitialize(conf, context);
        if (isInState(STATE.STARTED)) {
            contain(() -> relink(conf));
            note(Marks::everything);
        }
    }

    @Override
    public void handle(SchedulerEvent event) {
        super.handle(event);
        note(marks -> marks.event(event));
    }

    @Override
    protected void nodeUpdate(RMNode reporter) {
        FiCaSchedulerNode node = getNode(reporter.getNodeID());
        if (node == null) {
            super.nodeUpdate(reporter);
            return;
        }
        int containers = node.getNumContainers();
        boolean wasSilent = !SchedulerUtils.isNodeHeartbeated(node, getSkipNodeInterval());
        super.nodeUpdate(reporter);
        if (wasSilent || node.getNumContainers() != containers) {
            note(marks -> marks.node(node.getNodeID()));
        }
    }

    @Override
    public Allocation allocate(
            ApplicationAttemptId attempt,
            List<ResourceRequest> asks,
            List<SchedulingRequest> constrainedAsks,
            List<ContainerId> releases,
            List<String> blacklisted,
            List<String> unblacklisted,
            ContainerUpdates updates) {
        Allocation allocation =
                super.allocate(attempt, asks, constrainedAsks, releases, blacklisted, unblacklisted, updates);
        note(marks -> {
            if (anyIn(asks, constrainedAsks, blacklisted, unblacklisted)
                    || anyIn(updates.getIncreaseRequests(), updates.getPromotionRequests())) {
                marks.application(attempt.getApplicationId());
            }
        });
        // The empty allocation is one object, shared by all callers.
        if (allocation != EMPTY_ALLOCATION && isGateClosed()) {
            contain(() -> Headroom.correct(allocation, this, getApplicationAttempt(attempt)));
        }
        return allocation;
    }

    @Override
    protected void completedContainerInternal(
            RMContainer container, ContainerStatus status, RMContainerEventType event) {
        super.completedContainerInternal(container, status, event);
        note(marks -> marks.node(container.getNodeId()));
    }

    @Override
    @SuppressWarnings("rawtypes") // as in the method that it overrides
    public boolean tryCommit(Resource cluster, ResourceCommitRequest request, boolean updatePending) {
        boolean committed = super.tryCommit(cluster, request, updatePending);
        if (committed && !(request instanceof Placer.Request)) {
            contain(() -> noteNative(request));
        }
        return committed;
    }

    Metrics metrics() {
        return metrics;
    }

    private void noteNative(ResourceCommitRequest<?, ?> request) {
        for (var proposal : request.getContainersToAllocate()) {
            metrics.nativePlacements.incr();
            NodeId node = proposal.getAllocatedOrReservedContainer()
                    .getSchedulerNode()
                    .getNodeID();
            note(marks -> marks.node(node));
        }
    }

    private void relink(Configuration conf) {
        synchronized (linking) {
            checkGate();
            Settings settings;
            try {
                settings = Settings.read(conf);
            } catch (IllegalArgumentException bad) {
                metrics.faults.incr();
                LOG.error("The tausched settings were not taken up: {}", bad.getMessage());
                return;
            }
            Audit.findings(this).forEach(finding -> LOG.warn("Unsuitable for tausched: {}", finding));
            if (link != null && link.serves(settings)) {
                return;
            }
            unlink();
            if (settings.addresses().isEmpty()) {
                LOG.info("{} is empty, so scheduling is native", Settings.ADDRESSES);
            } else {
                link = new Link(new Yarn(this, readLock, writeLock), settings, metrics);
                link.start();
            }
        }
    }

    private void unlink() {
        synchronized (linking) {
            if (link != null) {
                link.stop();
                link = null;
            }
        }
    }

    private void note(Consumer<Marks> change) {
        Link current = link;
        if (current != null) {
            contain(() -> change.accept(current.marks()));
        }
    }

    /** Anything that escaped to one of its threads would end the ResourceManager. */
    private void contain(Runnable work) {
        try {
            work.run();
        } catch (RuntimeException | LinkageError fault) {
            metrics.faults.incr();
            LOG.error("The tausched plugin skipped a step: {}", fault.getMessage(), fault);
        }
    }

    private static boolean anyIn(List<?>... lists) {
        return Arrays.stream(lists).anyMatch(list -> list != null && !list.isEmpty());
    }
}
