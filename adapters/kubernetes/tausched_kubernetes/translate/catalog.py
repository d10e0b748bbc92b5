"""Everything besides the pod itself that its translation depends on."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TypeVar, cast

from tausched_kubernetes.translate.meta import Object

_Kind = TypeVar("_Kind", bound=Object)
Reference = tuple[type[Object], str]  # a kind, and an object's path


class Namespace(Object):
    pass


@dataclass
class Catalog:
    scheduler_name: str = "tausched"
    pools: dict[str, int] = field(default_factory=dict)
    objects: defaultdict[type[Object], dict[str, Object]] = field(default_factory=lambda: defaultdict(dict))
    # Pods are given only labels that some selector reads, or each pod of an indexed Job would be a stage.
    selected_keys: set[str] = field(default_factory=set)
    limited_drivers: set[str] = field(default_factory=set)  # CSI drivers with an attach limit on any node

    def add(self, item: Object) -> None:
        self.objects[type(item)][item.metadata.path] = item

    def get(self, kind: type[_Kind], path: str) -> _Kind | None:
        return cast(_Kind | None, self.objects[kind].get(path))


class Reader:
    """Looks objects up, and notes which, so that a pod can be translated again when one of them changes."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.read: set[Reference] = set()

    def get(self, kind: type[_Kind], path: str) -> _Kind | None:
        self.read.add((kind, path))
        return self.catalog.get(kind, path)
