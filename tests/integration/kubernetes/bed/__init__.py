"""The test bed: a real control plane on loopback, a fake kubelet, and a proxy that injects faults."""
