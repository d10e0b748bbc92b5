package io.tausched.yarn;

import com.google.common.net.HostAndPort;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.yarn.conf.YarnConfiguration;

/** The plugin's part of yarn-site.xml. A file that is not set is null. */
record Settings(
        List<HostAndPort> addresses,
        String cluster,
        Duration lease,
        boolean preemption,
        double remotePenalty,
        double maxTagWeight,
        Path caFile,
        Path certificateFile,
        Path keyFile,
        Path tokenFile) {
    static final String PREFIX = "yarn.tausched.";
    static final String ADDRESSES = PREFIX + "addresses";
    static final String CLUSTER = PREFIX + "cluster";
    static final String LEASE = PREFIX + "lease-ms";
    static final String PREEMPTION = PREFIX + "preemption";
    static final String REMOTE_PENALTY = PREFIX + "remote-penalty";
    static final String MAX_TAG_WEIGHT = PREFIX + "max-tag-weight";
    static final String CA_FILE = PREFIX + "tls.ca-file";
    static final String CERTIFICATE_FILE = PREFIX + "tls.certificate-file";
    static final String KEY_FILE = PREFIX + "tls.key-file";
    static final String TOKEN_FILE = PREFIX + "token-file";
    static final Set<String> NAMES = Set.of(
            ADDRESSES,
            CLUSTER,
            LEASE,
            PREEMPTION,
            REMOTE_PENALTY,
            MAX_TAG_WEIGHT,
            CA_FILE,
            CERTIFICATE_FILE,
            KEY_FILE,
            TOKEN_FILE);

    private static final int DEFAULT_PORT = 7470;
    // The daemon waits three times the loss for a local node: under 1% of the run, as YARN too waits only seconds.
    private static final double DEFAULT_REMOTE_PENALTY = 1.0025;

    /** Throws IllegalArgumentException, with the setting's name, for a bad value. */
    static Settings read(Configuration conf) {
        Settings settings = new Settings(
                addresses(conf),
                text(conf, CLUSTER)
                        .or(() -> text(conf, YarnConfiguration.RM_CLUSTER_ID))
                        .orElse("yarn"),
                Duration.ofMillis((long) number(conf, LEASE, 15_000, 100, 3_600_000)),
                flag(conf, PREEMPTION),
                number(conf, REMOTE_PENALTY, DEFAULT_REMOTE_PENALTY, 1, 100),
                number(conf, MAX_TAG_WEIGHT, 10, 1, 1_000_000),
                file(conf, CA_FILE),
                file(conf, CERTIFICATE_FILE),
                file(conf, KEY_FILE),
                file(conf, TOKEN_FILE));
        if ((settings.certificateFile == null) != (settings.keyFile == null)) {
            throw new IllegalArgumentException("set both of " + CERTIFICATE_FILE + " and " + KEY_FILE + ", or neither");
        }
        if (settings.certificateFile != null && settings.caFile == null) {
            throw new IllegalArgumentException(CERTIFICATE_FILE + " needs " + CA_FILE);
        }
        if (settings.tokenFile != null
                && settings.caFile == null
                && !settings.addresses.stream().allMatch(Settings::isLoopback)) {
            throw new IllegalArgumentException(
                    TOKEN_FILE + " needs " + CA_FILE + ", unless every daemon is on loopback");
        }
        return settings;
    }

    private static boolean isLoopback(HostAndPort address) {
        return address.getHost().matches("localhost|127(\\.\\d+){3}|::1");
    }

    private static List<HostAndPort> addresses(Configuration conf) {
        return Arrays.stream(conf.get(ADDRESSES, "127.0.0.1").split("[,\\s]+"))
                .filter(address -> !address.isEmpty())
                .map(Settings::address)
                .toList();
    }

    private static HostAndPort address(String text) {
        try {
            HostAndPort address = HostAndPort.fromString(text).withDefaultPort(DEFAULT_PORT);
            if (address.getHost().matches("[\\w.-]+|[\\p{XDigit}:.]+") && address.getPort() > 0) {
                return address;
            }
        } catch (IllegalArgumentException e) {
            throw bad(ADDRESSES, text, "HOST:PORT");
        }
        throw bad(ADDRESSES, text, "HOST:PORT");
    }

    private static double number(Configuration conf, String name, double absent, long least, long most) {
        return text(conf, name)
                .map(text -> decimal(text)
                        .filter(value -> value >= least && value <= most)
                        .orElseThrow(() -> bad(name, text, "a number from " + least + " to " + most)))
                .orElse(absent);
    }

    /** Stricter than Java's parser, to which "1d" is 1 and "NaN" a number. */
    static Optional<Double> decimal(String text) {
        return Optional.of(text)
                .filter(digits -> digits.matches("\\d+(\\.\\d*)?|\\.\\d+"))
                .map(Double::valueOf);
    }

    private static boolean flag(Configuration conf, String name) {
        String text = text(conf, name).orElse("false");
        if (!text.matches("(?i)true|false")) {
            throw bad(name, text, "true or false");
        }
        return Boolean.parseBoolean(text);
    }

    private static Path file(Configuration conf, String name) {
        return text(conf, name).map(Path::of).orElse(null);
    }

    private static Optional<String> text(Configuration conf, String name) {
        return Optional.ofNullable(conf.getTrimmed(name)).filter(text -> !text.isEmpty());
    }

    private static IllegalArgumentException bad(String name, String value, String expected) {
        return new IllegalArgumentException(name + ": '" + value + "' is not " + expected);
    }
}
