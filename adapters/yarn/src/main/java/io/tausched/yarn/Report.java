package io.tausched.yarn;

import io.tausched.v1.Change;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.apache.hadoop.yarn.api.records.ApplicationId;

/** The changes of one batch, by kind, and the applications that have yet to be looked at for it. */
record Report(
        Set<ApplicationId> applications, List<Change> nodes, List<Change> ends, List<Change> jobs, List<Change> runs) {
    Report(Set<ApplicationId> applications) {
        this(applications, new ArrayList<>(), new ArrayList<>(), new ArrayList<>(), new ArrayList<>());
    }

    /** Ends go before the counts that correct them, and jobs before their runs. */
    List<Change> inOrder(List<Change> queues) {
        return Stream.of(queues, nodes, ends, jobs, runs).flatMap(List::stream).toList();
    }
}
