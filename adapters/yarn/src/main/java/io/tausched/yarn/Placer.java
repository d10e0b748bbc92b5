package io.tausched.yarn;

import io.tausched.v1.Place;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.yarn.api.records.NodeId;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.ResourceRequest;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainer;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.AppSchedulingInfo;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.NodeType;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CapacityScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.SchedulingMode;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.ContainerAllocationProposal;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.ResourceCommitRequest;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.SchedulerContainer;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerApp;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.common.fica.FiCaSchedulerNode;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.placement.AppPlacementAllocator;
import org.apache.hadoop.yarn.server.scheduler.SchedulerRequestKey;
import org.apache.hadoop.yarn.server.utils.BuilderUtils;
import org.apache.hadoop.yarn.util.resource.Resources;

/** Turns a placement into a container. It makes the checks that the native loop makes before its commit. */
final class Placer {
    private static final SchedulingMode MODE = SchedulingMode.RESPECT_PARTITION_EXCLUSIVITY;

    /** A commit that is the daemon's. */
    static final class Request extends ResourceCommitRequest<FiCaSchedulerApp, FiCaSchedulerNode> {
        Request(ContainerAllocationProposal<FiCaSchedulerApp, FiCaSchedulerNode> proposal) {
            super(List.of(proposal), null, null);
        }
    }

    private final Yarn yarn;
    private final CapacityScheduler scheduler;
    private final Mirror mirror;

    Placer(Yarn yarn, Mirror mirror) {
        this.yarn = yarn;
        this.scheduler = yarn.scheduler();
        this.mirror = mirror;
    }

    /** Returns the new container's id. The caller holds the write lock. */
    String place(Place place) throws Refusal {
        TaskRecord record = mirror.record(place.getJob(), place.getStage(), place.getTask());
        if (record == null) {
            throw Refusal.gone("the application has no such ask");
        }
        NodeId node = mirror.nodeId(place.getNode());
        try {
            return mirror.placed(record, commit(record, node == null ? null : scheduler.getNode(node)));
        } catch (Refusal refusal) {
            mirror.refused(record, node);
            throw refusal;
        }
    }

    void dropReservation(FiCaSchedulerNode node) {
        RMContainer reserved = node.getReservedContainer();
        if (reserved != null) {
            scheduler.killReservedContainer(reserved);
        }
    }

    private RMContainer commit(TaskRecord record, FiCaSchedulerNode node) throws Refusal {
        FiCaSchedulerApp app = yarn.attempt(record.application());
        Resource size = record.sizeWantedBy(app, yarn);
        if (size == null) {
            throw Refusal.gone("the ask has been met, changed or withdrawn");
        }
        checkNode(node, size);
        SchedulerRequestKey key = record.key();
        checkRules(app, key, node);
        NodeType locality = locality(app, key, node);
        // An asynchronous proposal may have been under way when the gate closed.
        dropReservation(node);
        RMContainer container = app.allocate(
                node,
                key,
                BuilderUtils.newContainer(
                        null,
                        node.getNodeID(),
                        node.getHttpAddress(),
                        size,
                        key.getPriority(),
                        null,
                        key.getAllocationRequestId()));
        if (container == null) {
            throw Refusal.gone("the ask has been withdrawn");
        }
        var onNode = new SchedulerContainer<>(app, node, container, node.getPartition(), true);
        var proposal =
                new ContainerAllocationProposal<>(onNode, null, null, locality, wanted(app, key, locality), MODE, size);
        app.incUnconfirmedRes(size); // the commit takes it off again, whether it accepts or not
        if (!scheduler.tryCommit(scheduler.getClusterResource(), new Request(proposal), true)) {
            throw Refusal.forbidden("over a limit of the queue or the user");
        }
        return container;
    }

    private void checkNode(FiCaSchedulerNode node, Resource size) throws Refusal {
        if (node == null || !yarn.isOpen(node)) {
            throw Refusal.node("the node is gone, silent or being decommissioned");
        }
        if (!Resources.fitsIn(scheduler.getResourceCalculator(), size, node.getUnallocatedResource())) {
            throw Refusal.node("the node has only " + node.getUnallocatedResource() + " free");
        }
    }

    private void checkRules(FiCaSchedulerApp app, SchedulerRequestKey key, FiCaSchedulerNode node) throws Refusal {
        if (!Yarn.isAdmitted(app)) {
            throw Refusal.forbidden("the application's queue has not activated it");
        }
        if (app.isPlaceBlacklisted(node.getNodeName()) || app.isPlaceBlacklisted(node.getRackName())) {
            throw Refusal.forbidden("the node is blacklisted");
        }
        if (!app.getAppSchedulingInfo().precheckNode(key, node, MODE, Optional.empty())
                || !Queues.mayUse(app.getCSLeafQueue(), node.getPartition())) {
            throw Refusal.forbidden("the node is in another partition");
        }
    }

    private NodeType locality(FiCaSchedulerApp app, SchedulerRequestKey key, FiCaSchedulerNode node) throws Refusal {
        AppSchedulingInfo asks = app.getAppSchedulingInfo();
        boolean inRack = app.getOutstandingAsksCount(key, node.getRackName()) > 0;
        boolean onHost = inRack && app.getOutstandingAsksCount(key, node.getNodeName()) > 0;
        NodeType type = onHost ? NodeType.NODE_LOCAL : inRack ? NodeType.RACK_LOCAL : NodeType.OFF_SWITCH;
        boolean allowed = key.getContainerToUpdate() == null
                ? onHost || asks.canDelayTo(key, inRack ? node.getRackName() : ResourceRequest.ANY)
                : node.getNodeID().equals(Asks.nodeOfResized(scheduler, key));
        if (!allowed) {
            throw Refusal.forbidden("the ask is for other nodes only");
        }
        return type;
    }

    /** The locality that was asked for, which the web UI sets against the one that was had. */
    private static NodeType wanted(FiCaSchedulerApp app, SchedulerRequestKey key, NodeType had) {
        AppPlacementAllocator<?> ask = app.getAppPlacementAllocator(key);
        return ask != null && ask.getUniqueLocationAsks() > 2 ? NodeType.NODE_LOCAL : had;
    }
}
