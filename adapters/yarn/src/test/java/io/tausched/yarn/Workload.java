package io.tausched.yarn;

import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;

/** What the benchmark submits, and to which nodes. Every container takes one slot, of 1 GB and one vcore. */
record Workload(int nodes, int slotsPerNode, Duration heartbeat, List<Application> applications) {
    private static final double LOAD = 0.95;
    private static final int KINDS = 20;

    /** Each stage is its tasks' run times in seconds, and is asked for when the one before it has ended. */
    record Application(String user, String name, double arrival, List<List<Double>> stages) {
        double work() {
            return stages.stream()
                    .flatMap(List::stream)
                    .mapToDouble(seconds -> seconds)
                    .sum();
        }
    }

    private record Kind(String user, String name, int maps, double seconds) {}

    /** Containers that end at their node's next heartbeat, so that only the scheduler limits the rate. */
    static Workload flood(int containers) {
        int applications = 100;
        List<List<Double>> stages = List.of(Collections.nCopies(containers / applications, 0.0));
        return new Workload(
                500,
                64,
                Duration.ofSeconds(1),
                IntStream.range(0, applications)
                        .mapToObj(index -> new Application("user" + index % 4, "flood", 0, stages))
                        .toList());
    }

    /** Recurring map-and-reduce applications, most of them small and a few large, that arrive at random. */
    static Workload mix(double seconds, long seed) {
        Random random = new Random(seed);
        List<Kind> kinds =
                IntStream.range(0, KINDS).mapToObj(index -> kind(index, random)).toList();
        Workload workload = new Workload(40, 8, Duration.ofMillis(100), new ArrayList<>());
        double work = LOAD * workload.nodes * workload.slotsPerNode * seconds;
        while (work > 0) {
            Kind kind = kinds.get(random.nextInt(KINDS));
            Application application = new Application(
                    kind.user(),
                    kind.name(),
                    random.nextDouble(seconds),
                    List.of(
                            tasks(kind.maps(), kind.seconds(), random),
                            tasks(1 + kind.maps() / 10, kind.seconds(), random)));
            workload.applications.add(application);
            work -= application.work();
        }
        workload.applications.sort(Comparator.comparingDouble(Application::arrival));
        return workload;
    }

    int containers() {
        return applications.stream()
                .flatMap(each -> each.stages().stream())
                .mapToInt(List::size)
                .sum();
    }

    private static Kind kind(int index, Random random) {
        int maps = index < 14 ? random.nextInt(2, 13) : index < 18 ? random.nextInt(30, 101) : random.nextInt(300, 701);
        return new Kind("user" + index % 4, "kind " + (char) ('a' + index), maps, random.nextDouble(1, 4));
    }

    private static List<Double> tasks(int count, double seconds, Random random) {
        return random.doubles(count, 0.7 * seconds, 1.3 * seconds).boxed().toList();
    }
}
