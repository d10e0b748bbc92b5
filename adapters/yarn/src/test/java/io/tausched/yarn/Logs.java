package io.tausched.yarn;

import static io.tausched.yarn.Await.until;

import java.io.StringWriter;
import org.apache.log4j.SimpleLayout;
import org.apache.log4j.WriterAppender;

/** Everything that is logged while it is open. */
final class Logs implements AutoCloseable {
    private final StringWriter text = new StringWriter();
    private final WriterAppender appender = new WriterAppender(new SimpleLayout(), text);

    Logs() {
        org.apache.log4j.Logger.getRootLogger().addAppender(appender);
    }

    String text() {
        return text.toString();
    }

    void await(String words) throws Exception {
        until("the log says: " + words, () -> text().contains(words));
    }

    @Override
    public void close() {
        org.apache.log4j.Logger.getRootLogger().removeAppender(appender);
    }
}
