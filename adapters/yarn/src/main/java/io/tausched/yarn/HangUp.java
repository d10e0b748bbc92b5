package io.tausched.yarn;

import io.grpc.Status;

/** Ends a session. The message is for the log. */
final class HangUp extends Exception {
    private static final long serialVersionUID = 1L;

    enum Retry {
        SOON,
        /** The same is likely to happen again, and each try interrupts native scheduling. */
        LATER,
        NEVER
    }

    private final Retry retry;

    HangUp(Retry retry, String message) {
        super(message);
        this.retry = retry;
    }

    HangUp(String message) {
        this(Retry.SOON, message);
    }

    static HangUp of(Status status) {
        Retry retry =
                switch (status.getCode()) {
                    // Trying again would fence the session that fenced this one.
                    case ABORTED -> Retry.NEVER;
                    case INVALID_ARGUMENT, UNIMPLEMENTED, RESOURCE_EXHAUSTED -> Retry.LATER;
                    default -> Retry.SOON;
                };
        String cause = status.getCause() == null ? "" : " (" + status.getCause().getMessage() + ")";
        return new HangUp(retry, status.getCode() + ": " + status.getDescription() + cause);
    }

    Retry retry() {
        return retry;
    }
}
