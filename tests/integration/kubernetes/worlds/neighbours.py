"""Worlds in which other pods decide."""

from tests.integration.kubernetes.bed.objects import REQUIRED, container
from tests.integration.kubernetes.worlds.world import World


class Affinity(World):
    def furnish(self):
        self.some(lambda: self.reside(anywhere=True), 0, 4)

    def probe(self):
        return {"affinity": {"podAffinity": self.affinity_terms()}}


class AntiAffinity(Affinity):
    def probe(self):
        return {"affinity": {"podAntiAffinity": self.affinity_terms()}}


class OthersAntiAffinity(World):
    def furnish(self):
        self.some(
            lambda: self.reside(anywhere=True, affinity={"podAntiAffinity": self.affinity_terms()}), 1, 3
        )

    def probe(self):
        return {}


class Spread(World):
    def furnish(self):
        self.some(lambda: self.reside(anywhere=True), 2, 7)
        self.pick(*self.nodes)["spec"]["taints"] = self.pick([], [{"key": "k", "effect": "NoSchedule"}])

    def probe(self):
        def rule(topology):
            selector = self.pick({}, *(self.pod_selector() for _ in range(7)))
            keyed = selector and not selector["matchExpressions"]
            return {
                "topologyKey": topology,
                "labelSelector": selector,
                "matchLabelKeys": self.pick([], ["app"]) if keyed else [],
                "maxSkew": self.pick(1, 1, 2),
                "minDomains": self.pick(None, None, 2, 3),
                "whenUnsatisfiable": "DoNotSchedule",
                "nodeAffinityPolicy": self.pick(None, "Honor", "Ignore"),
                "nodeTaintsPolicy": self.pick(None, "Honor", "Ignore"),
            }

        not_first = {"matchExpressions": [{"key": "rank", "operator": "NotIn", "values": ["1"]}]}
        return {
            "topologySpreadConstraints": list(
                map(rule, self.random.sample(self.topologies, self.pick(1, 1, 2)))
            ),
            "affinity": self.pick({}, {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [not_first]}}}),
        }


class SpreadDomains(World):
    """Two nodes have a pod each. Whether they may take another depends on whether the third one counts."""

    def furnish(self):
        *occupied, empty = self.nodes
        for node in occupied:
            self.reside()["spec"]["nodeName"] = node["metadata"]["name"]
            node["metadata"]["labels"] |= {"side": "in", self.topologies[0]: "a"}
        empty["spec"]["taints"] = [{"key": "k", "effect": "NoSchedule"}]
        empty["metadata"]["labels"].pop(self.topologies[0], None)

    def probe(self):
        rule = {
            "topologyKey": self.topologies[1],
            "labelSelector": {"matchLabels": {"world": self.name}},
            "maxSkew": 1,
            "whenUnsatisfiable": "DoNotSchedule",
        }
        rules, spec = self.pick(
            ([rule], {}),
            ([rule], {"nodeSelector": {"side": "in"}}),
            ([rule | {"minDomains": 3}], {"nodeSelector": {"side": "in"}}),
            ([rule | {"nodeAffinityPolicy": "Ignore"}], {"nodeSelector": {"side": "in"}}),
            ([rule | {"nodeTaintsPolicy": "Honor"}], {}),
            ([rule | {"nodeTaintsPolicy": "Honor"}], {"tolerations": [{"operator": "Exists"}]}),
            ([rule, rule | {"topologyKey": self.topologies[0]}], {}),
        )
        return spec | {"topologySpreadConstraints": rules}


class HostPorts(World):
    def furnish(self):
        self.some(lambda: self.reside(**self.probe()), 4, 6)

    def probe(self):
        port = {
            "containerPort": 80,
            "hostPort": self.pick(80, 80, 81),
            "protocol": self.pick("TCP", "TCP", "UDP"),
        }
        ports = [port | {"hostIP": self.pick("", "0.0.0.0", "127.0.0.1", "127.0.0.2")}]
        inits = [container("init", 0, ports=ports, **self.pick({}, {"restartPolicy": "Always"}))]
        return self.pick({"containers": [container(cpu=0, ports=ports)]}, {"initContainers": inits})
