package io.tausched.yarn;

import io.tausched.v1.Cause;

/** A decision that YARN's state or rules do not allow. */
final class Refusal extends Exception {
    private static final long serialVersionUID = 1L;

    private final Cause kind;

    private Refusal(Cause kind, String detail) {
        super(detail, null, false, false);
        this.kind = kind;
    }

    static Refusal node(String detail) {
        return new Refusal(Cause.CAUSE_NODE, detail);
    }

    static Refusal gone(String detail) {
        return new Refusal(Cause.CAUSE_GONE, detail);
    }

    static Refusal forbidden(String detail) {
        return new Refusal(Cause.CAUSE_FORBIDDEN, detail);
    }

    Cause kind() {
        return kind;
    }
}
