# These need Debian and root; see docs/design/slurm.md. They install Slurm, munge and MariaDB's programs.
.PHONY: test-slurm bench-slurm slurm-programs

# mariadb-install-db calls my_print_defaults, which is in the client's package.
SLURM_PACKAGES := slurmctld slurmd slurmdbd slurm-client munge mariadb-server-core mariadb-client-core iproute2
# The cluster gets a network with nothing on it but loopback, and its processes die with the run.
# Slurm cannot resolve names unless there is an address other than 127.0.0.1.
APART = $(SUDO) unshare --net --uts --pid --fork --kill-child --mount-proc \
	sh -c 'ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost && "$$@"' -

test-slurm: install slurm-programs
	$(APART) $(BIN)/pytest tests/integration/slurm

# ONLY=waits or ONLY=load runs one half.
bench-slurm: install slurm-programs
	@$(APART) $(BIN)/python -m tests.benchmarks.slurm $(ONLY:%=--only %)

slurm-programs:
	@dpkg --status $(SLURM_PACKAGES) >/dev/null 2>&1 || { $(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $(SLURM_PACKAGES); }
