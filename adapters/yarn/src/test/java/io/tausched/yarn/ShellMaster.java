package io.tausched.yarn;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.yarn.api.protocolrecords.AllocateResponse;
import org.apache.hadoop.yarn.api.records.Container;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.FinalApplicationStatus;
import org.apache.hadoop.yarn.api.records.Priority;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.client.api.AMRMClient;
import org.apache.hadoop.yarn.client.api.NMClient;
import org.apache.hadoop.yarn.conf.YarnConfiguration;

/** A real application master on YARN's client libraries. Arguments: a count, and a shell script to run that often. */
public final class ShellMaster {
    private ShellMaster() {}

    public static void main(String[] arguments) throws Exception {
        int count = Integer.parseInt(arguments[0]);
        Configuration conf = new YarnConfiguration();
        try (AMRMClient<AMRMClient.ContainerRequest> manager = AMRMClient.createAMRMClient();
                NMClient nodes = NMClient.createNMClient()) {
            manager.init(conf);
            manager.start();
            nodes.init(conf);
            nodes.start();
            manager.registerApplicationMaster("", 0, "");
            Map<Long, AMRMClient.ContainerRequest> wanted = new HashMap<>();
            for (long id = 1; id <= count; id++) {
                wanted.put(
                        id,
                        new AMRMClient.ContainerRequest(
                                Resource.newInstance(1024, 1), null, null, Priority.newInstance(1), id));
                manager.addContainerRequest(wanted.get(id));
            }
            List<Integer> exits = new ArrayList<>();
            while (exits.size() < count) {
                AllocateResponse response = manager.allocate(0);
                for (Container container : response.getAllocatedContainers()) {
                    manager.removeContainerRequest(wanted.remove(container.getAllocationRequestId()));
                    nodes.startContainer(container, command("sh " + arguments[1]));
                }
                response.getCompletedContainersStatuses().forEach(status -> exits.add(status.getExitStatus()));
                Thread.sleep(100);
            }
            boolean succeeded = exits.stream().allMatch(exit -> exit == 0);
            manager.unregisterApplicationMaster(
                    succeeded ? FinalApplicationStatus.SUCCEEDED : FinalApplicationStatus.FAILED,
                    "exits: " + exits,
                    "");
        }
    }

    static ContainerLaunchContext command(String line) {
        return ContainerLaunchContext.newInstance(
                Map.of(), Map.of(), List.of(line + " 1><LOG_DIR>/stdout 2><LOG_DIR>/stderr"), null, null, null);
    }
}
