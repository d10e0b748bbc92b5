"""Generated corners of a cluster. Each has its own nodes, pods and topology labels, and affects no other."""

import random

from tests.integration.kubernetes.bed import objects
from tests.integration.kubernetes.bed.objects import REQUIRED, build, container

NODES = 3
_ZONE = "topology.kubernetes.io/zone"
_BETA_ZONE = "failure-domain.beta.kubernetes.io/zone"


class World:
    """`furnish` adds what exists beforehand, and `probe` makes up a pod to be tried on each node."""

    def __init__(self, number):
        self.random, self.name = random.Random(number), f"w{number}"
        self.spaces = [self.name, f"{self.name}-other"]
        self.topologies = [f"test/{self.name}-zone", f"test/{self.name}-host"]
        self.nodes = [self._node(index) for index in range(NODES)]
        teams = [{"team": self.pick("red", "blue")} for _ in self.spaces]
        self.setting = [*map(objects.namespace, self.spaces, teams), *self.nodes]
        self.residents, self.leaving, self.statuses = [], [], []
        self.furnish()

    def furnish(self):
        pass

    def pick(self, *choices):
        return self.random.choice(choices)

    def some(self, make, least, most):
        return [make() for _ in range(self.random.randint(least, most))]

    def pod(self, name, **spec):
        labels = {"world": self.name, "app": self.pick("x", "y")}
        made = objects.pod(name, cpu="10m", labels=labels, **spec)
        made["metadata"]["namespace"] = self.name
        return made

    def reside(self, anywhere=False, **spec):
        host = self.pick(*self.nodes)["metadata"]["name"]
        resident = self.pod(f"resident-{len(self.residents)}", schedulerName="nobody", nodeName=host, **spec)
        resident["metadata"]["namespace"] = self.pick(self.name, *self.spaces) if anywhere else self.name
        self.residents.append(resident)
        if self.random.random() < 0.2:
            self.leaving.append(resident)
        return resident

    def expression(self, keys, values, operators=("In", "NotIn", "Exists", "DoesNotExist")):
        operator = self.pick(*operators)
        count = {"In": 2, "NotIn": 2, "Gt": 1, "Lt": 1}.get(operator, 0)
        return {"key": self.pick(*keys), "operator": operator, "values": self.random.choices(values, k=count)}

    def pod_selector(self):
        rules = self.some(lambda: self.expression(["app", "app", "tier"], "xy"), 0, 1)
        return self.pick(None, *[{"matchLabels": {"world": self.name}, "matchExpressions": rules}] * 9)

    def node_terms(self):
        def term():
            operators = ("In", "NotIn", "Exists", "DoesNotExist", "Gt", "Lt")
            return {
                "matchExpressions": self.some(
                    lambda: self.expression(["rank", "word"], "123", operators), 1, 2
                )
            }

        return self.some(term, 1, 2)

    def affinity_terms(self):
        def term():
            scope = self.pick(
                {},
                {},
                {"namespaces": self.spaces[1:]},
                {"namespaceSelector": {}},
                {"namespaceSelector": {"matchLabels": {"team": "red"}}},
                {"namespaces": self.spaces[:1], "namespaceSelector": {"matchLabels": {"team": "blue"}}},
            )
            selector = self.pod_selector()
            keyed = selector and not selector["matchExpressions"]
            keys = self.pick({}, {"matchLabelKeys": ["app"]}, {"mismatchLabelKeys": ["app"]}) if keyed else {}
            return {"topologyKey": self.pick(*self.topologies), "labelSelector": selector} | scope | keys

        return {REQUIRED: self.some(term, 1, 2)}

    def _node(self, index):
        name = f"{self.name}-{index}"
        choices = {
            self.topologies[0]: "aab",
            "rank": "123",
            "word": ["1", "two"],
            _ZONE: "ab",
            _BETA_ZONE: "a",
        }
        labels = {key: self.pick(*values) for key, values in choices.items() if self.random.random() < 0.8}
        # Asking for a node's slot pins a pod to it, without the effect that a selector has on spread.
        allocatable = {f"test/slot-{name}": "1"}
        return objects.node(name, labels=labels | {self.topologies[1]: name}, allocatable=allocatable)


class Resources(World):
    def furnish(self):
        for node in self.nodes:
            node["status"]["allocatable"] |= {
                "cpu": self.pick("3", "3500m", "4.25"),
                "memory": self.pick("4Gi", "4G", "45e8"),
                "ephemeral-storage": "2Gi",
                "pods": self.pick("1", "2", "9", "9"),
            } | self.pick({}, {"test/gpu": "2"})
        self.some(lambda: self.reside(**self.probe()), 1, 2)

    def probe(self):
        def sized(name, **fields):
            extra = self.pick({}, {}, {}, {"test/gpu": "1"}, {"ephemeral-storage": "1100Mi"})
            memory = {"memory": self.pick("0", "0.5Gi", "1G", "2e9")}
            return container(name, self.pick(0, "250m", "0.5", 1, "1501m"), memory | extra, **fields)

        inits = [
            sized(f"init-{n}", **self.pick({}, {"restartPolicy": "Always"}))
            for n in range(self.pick(0, 1, 2))
        ]
        return {"containers": [sized(f"main-{n}") for n in range(self.pick(1, 2))], "initContainers": inits}


class PodLevelResources(World):
    def furnish(self):
        self.some(lambda: self.reside(**self.probe()), 2, 3)

    def probe(self):
        return {"resources": {"requests": self.pick({"cpu": "2"}, {"cpu": "2001m"}, {"memory": "33Gi"})}}


class Resizing(World):
    def furnish(self):
        for _ in range(4):
            resident = self.reside(containers=[container(cpu=self.pick(1, 3))])
            status = {
                "name": "main",
                "allocatedResources": {"cpu": self.pick("1", "2")},
                "resources": {"requests": {"cpu": self.pick("1", "3")}},
            }
            pending = {
                "type": "PodResizePending",
                "status": "True",
                "reason": self.pick("Infeasible", "Deferred"),
            }
            self.statuses.append((resident, {"containerStatuses": [status], "conditions": [pending]}))

    def probe(self):
        return {"containers": [container(cpu=self.pick(1, 2, 3))]}


class Taints(World):
    def furnish(self):
        for node in self.nodes:
            effects = ("NoSchedule", "NoExecute", "PreferNoSchedule")
            keys = self.random.sample("kl", self.pick(0, 1, 1, 2))
            node["spec"]["taints"] = [
                {"key": k, "value": self.pick(*"12"), "effect": self.pick(*effects)} for k in keys
            ]
            node["spec"]["unschedulable"] = self.random.random() < 0.2

    def probe(self):
        def toleration():
            key, value = self.pick(*"kl"), self.pick(*"12")
            return {"effect": self.pick("", "", "NoSchedule", "NoExecute")} | self.pick(
                {"key": key, "value": value},
                {"key": key, "value": value, "operator": self.pick("Equal", "Gt", "Lt")},
                {"key": self.pick(key, "", "node.kubernetes.io/unschedulable"), "operator": "Exists"},
            )

        return {"tolerations": self.some(toleration, 1, 3)}


class NodeSelection(World):
    def probe(self):
        name = self.pick(*self.nodes)["metadata"]["name"]
        field = {"key": "metadata.name", "operator": self.pick("In", "NotIn"), "values": [name]}
        terms = self.node_terms() + self.pick([], [{}], [{"matchFields": [field]}])
        return {
            "nodeSelector": self.pick({}, {}, {"rank": "2"}),
            "affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}},
        }


class DeclaredFeatures(World):
    def furnish(self):
        for node in self.nodes:
            node["status"]["declaredFeatures"] = self.pick([], ["RestartAllContainersOnContainerExits"])

    def probe(self):
        rule = {
            "action": self.pick("Restart", "RestartAllContainers"),
            "exitCodes": {"operator": "In", "values": [1]},
        }
        return {"containers": [container(restartPolicy="Never", restartPolicyRules=[rule])]}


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


class Volumes(World):
    def furnish(self):
        for name in "abcd":
            affinity = {"nodeAffinity": {"required": {"nodeSelectorTerms": self.node_terms()}}}
            zones = {"labels": {self.pick(_ZONE, _BETA_ZONE): self.pick("a", "b", "b__c")}}
            self.add_volume(
                name, self.pick("ReadWriteMany", "ReadWriteOncePod"), **self.pick(affinity, zones)
            )
        self.reside(volumes=objects.mounting(*self.random.sample("abcd", 2)))

    def add_volume(self, name, mode="ReadWriteMany", **fields):
        claim = objects.claim(name, f"{self.name}-{name}", mode)
        claim["metadata"]["namespace"] = self.name
        self.setting += [objects.volume(f"{self.name}-{name}", **fields), claim]

    def probe(self):
        return {"volumes": objects.mounting(self.pick(*"abcd"))}


class AttachLimits(Volumes):
    def furnish(self):
        for node in self.nodes:
            name = node["metadata"]["name"]
            driver = {"name": "disks.test", "nodeID": name} | self.pick(
                {}, *({"allocatable": {"count": n}} for n in (1, 2))
            )
            self.setting.append(build("storage.k8s.io/v1", "CSINode", name, spec={"drivers": [driver]}))
        for name in "abcde":
            self.add_volume(name)
        for name in "abc":
            self.reside(volumes=objects.mounting(name))

    def probe(self):
        return {"volumes": objects.mounting(*self.pick("d", "de"))}


class InlineDisks(World):
    def furnish(self):
        self.some(lambda: self.reside(**self.probe()), 3, 5)

    def probe(self):
        disk = {"targetPortal": "127.0.0.1", "iqn": "iqn.2001-04.test.disks:one", "lun": 0}
        return {"volumes": [{"name": "disk", "iscsi": disk | {"readOnly": self.pick(True, False)}}]}


# The richer a kind of constraint, the more worlds it gets.
KINDS = (
    [PodLevelResources, Resizing, DeclaredFeatures, HostPorts, AttachLimits, InlineDisks] * 3
    + [Resources, Taints, NodeSelection, Volumes] * 5
    + [Affinity, AntiAffinity, OthersAntiAffinity, Spread, Spread] * 7
)
