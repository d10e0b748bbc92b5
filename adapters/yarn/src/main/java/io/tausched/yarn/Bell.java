package io.tausched.yarn;

import java.time.Duration;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;

/** Wakes the link's thread. It is never interrupted, since that could break off a commit half-way. */
final class Bell {
    private final Semaphore rings = new Semaphore(0);
    private volatile boolean closed;

    void ring() {
        if (rings.availablePermits() == 0) {
            rings.release();
        }
    }

    /** Tells the thread to finish. */
    void close() {
        closed = true;
        ring();
    }

    boolean isClosed() {
        return closed;
    }

    void await(Duration longest) throws InterruptedException {
        if (!closed && rings.tryAcquire(longest.toNanos(), TimeUnit.NANOSECONDS)) {
            rings.drainPermits();
        }
    }

    /** Waits for all of the time, unless it is closed. */
    void sleep(Duration time) throws InterruptedException {
        long end = System.nanoTime() + time.toNanos();
        while (!closed && end - System.nanoTime() > 0) {
            await(Duration.ofNanos(end - System.nanoTime()));
        }
    }
}
