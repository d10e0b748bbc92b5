# These need Go and openssl. The first run builds a control plane, and keeps it in ~/.cache/tausched.
KUBERNETES_SUITE := tests/integration/kubernetes

.PHONY: test-kubernetes lint-kubernetes bench-kubernetes

$(VENV)/installed-kubernetes: $(VENV)/installed $(KUBERNETES_SUITE)/requirements.txt
	$(BIN)/python -m pip install --quiet --requirement $(KUBERNETES_SUITE)/requirements.txt
	touch $@

test-kubernetes: $(VENV)/installed-kubernetes
	$(BIN)/python -m tests.integration.kubernetes.bed.binary
	$(BIN)/pytest $(KUBERNETES_SUITE)

# With the flags of the build, vet compiles nothing again.
lint-kubernetes:
	cd $(KUBERNETES_SUITE)/controlplane && unformatted="$$(gofmt -l .)" && test -z "$$unformatted" \
		|| { echo "not formatted by gofmt: $$unformatted"; false; }
	cd $(KUBERNETES_SUITE)/controlplane && CGO_ENABLED=0 go vet -trimpath -gcflags=all=-dwarf=false .

# TRACE is the folder of Alibaba's 2023 GPU trace; see docs/kubernetes-testing.md.
bench-kubernetes: $(VENV)/installed-kubernetes
	@$(BIN)/python -m tests.benchmarks.kubernetes $(TRACE)
