package io.tausched.yarn;

import io.tausched.v1.Answer;
import io.tausched.v1.Change;
import io.tausched.v1.Decision;
import io.tausched.v1.Outcome;
import java.util.ArrayList;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The answers that have yet to be sent. */
final class Answers {
    private static final Logger LOG = LoggerFactory.getLogger(Answers.class);

    private final Metrics metrics;
    private List<Change> unsent = new ArrayList<>();

    Answers(Metrics metrics) {
        this.metrics = metrics;
    }

    void applied(Decision decision, String run) {
        add(decision, Answer.newBuilder().setOutcome(Outcome.OUTCOME_APPLIED).setRun(run));
    }

    void pending(Decision decision) {
        add(decision, Answer.newBuilder().setOutcome(Outcome.OUTCOME_UNKNOWN));
    }

    void refused(Decision decision, Refusal refusal) {
        LOG.debug("Refused decision {}: {}", decision.getId(), refusal.getMessage());
        metrics.refusals.incr();
        add(
                decision,
                Answer.newBuilder()
                        .setOutcome(Outcome.OUTCOME_REFUSED)
                        .setCause(refusal.kind())
                        .setDetail(refusal.getMessage()));
    }

    List<Change> take() {
        List<Change> taken = unsent;
        unsent = new ArrayList<>();
        return taken;
    }

    private void add(Decision decision, Answer.Builder answer) {
        unsent.add(Change.newBuilder()
                .setAnswer(answer.setDecision(decision.getId()))
                .build());
    }
}
