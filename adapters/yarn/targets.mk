# The YARN plugin. Needs Java 17 and Maven; the tests and the benchmark also need unshare and ip.
.PHONY: yarn-jar test-yarn lint-yarn format-yarn bench-yarn

YARN := adapters/yarn
YARN_MAVEN = mvn --batch-mode --no-transfer-progress --file $(YARN) -Ddaemon=$(abspath $(BIN)/tausched)
YARN_TESTS = failsafe:integration-test failsafe:verify $(YARN_TEST:%=-Dit.test=%)
# The jar is built against the version in pom.xml, and then tested on this one too.
NEWEST_HADOOP := 3.5.0
# The containers of the flood, and the seconds and seed of the mix.
YARN_BENCH ?= 100000 75 1

yarn-jar:
	$(YARN_MAVEN) --quiet package -Dmaven.test.skip
	@echo $(YARN)/target/tausched-yarn.jar

# YARN_TEST picks tests, such as YARN_TEST=RacesTest.
test-yarn: install
	$(YARN_MAVEN) package $(YARN_TESTS)
	$(YARN_MAVEN) -Dhadoop.version=$(NEWEST_HADOOP) $(YARN_TESTS)

lint-yarn:
	$(YARN_MAVEN) --quiet spotless:check checkstyle:check

format-yarn:
	$(YARN_MAVEN) --quiet spotless:apply

bench-yarn: install
	@$(YARN_MAVEN) --quiet package dependency:build-classpath -Dmdep.outputFile=target/classpath >&2
	@cd $(YARN) && src/test/bin/java -Dtausched.command=$(abspath $(BIN)/tausched) \
		-cp "target/test-classes:target/tausched-yarn.jar:target/classes:$$(cat target/classpath)" \
		io.tausched.yarn.Benchmark $(YARN_BENCH)
