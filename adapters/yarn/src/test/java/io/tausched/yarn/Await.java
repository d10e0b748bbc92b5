package io.tausched.yarn;

import java.time.Duration;
import java.util.concurrent.Callable;

/** Waits for conditions. The deadline only bounds how long a broken test hangs. */
final class Await {
    private static final Duration PATIENCE = Duration.ofSeconds(90);

    private Await() {}

    /** Returns the first value that is neither null nor false. */
    static <T> T until(String what, Callable<T> condition) throws Exception {
        return until(what, PATIENCE, condition);
    }

    static <T> T until(String what, Duration patience, Callable<T> condition) throws Exception {
        long deadline = System.nanoTime() + patience.toNanos();
        while (System.nanoTime() - deadline < 0) {
            T value = condition.call();
            if (value != null && !Boolean.FALSE.equals(value)) {
                return value;
            }
            Thread.sleep(20);
        }
        throw new AssertionError("gave up waiting until " + what);
    }
}
