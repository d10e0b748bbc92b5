package io.tausched.yarn;

import java.time.Duration;

/** The daemon's right to place containers. It runs out by the clock, so even a stuck plugin cannot keep it. */
final class Lease {
    private final long length;
    private volatile long renewedAt;
    private volatile boolean granted;

    Lease(Duration length) {
        this.length = length.toNanos();
    }

    void grant() {
        renewedAt = System.nanoTime();
        granted = true;
    }

    /** Once it has run out YARN may have placed containers, so only a new session can have it again. */
    void renew() {
        if (isHeld()) {
            renewedAt = System.nanoTime();
        }
    }

    void revoke() {
        granted = false;
    }

    boolean isHeld() {
        return granted && System.nanoTime() - renewedAt < length;
    }
}
