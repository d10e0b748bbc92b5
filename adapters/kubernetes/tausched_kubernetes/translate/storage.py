"""The parts of the storage objects that bear on scheduling."""

from msgspec import field

from tausched_kubernetes.translate.meta import Fields, NodeSelector, Object


class Disk(Fields):
    """The fields that identify a disk, for all the kinds of source."""

    read_only: bool = False
    driver: str = ""
    pd_name: str = ""
    volume_id: str = field(name="volumeID", default="")
    iqn: str = ""
    monitors: tuple[str, ...] | None = None
    pool: str = ""
    image: str = ""


class Source(Fields):
    aws_elastic_block_store: Disk | None = None
    azure_disk: Disk | None = None
    cinder: Disk | None = None
    gce_persistent_disk: Disk | None = None
    iscsi: Disk | None = None
    portworx_volume: Disk | None = None
    rbd: Disk | None = None
    vsphere_volume: Disk | None = None


class ClaimReference(Fields):
    claim_name: str = ""


class Volume(Source):
    name: str = ""
    persistent_volume_claim: ClaimReference | None = None
    ephemeral: Fields | None = None


class VolumeAffinity(Fields):
    required: NodeSelector | None = None


class PersistentVolumeSpec(Source):
    csi: Disk | None = None
    node_affinity: VolumeAffinity = VolumeAffinity()


class PersistentVolume(Object):
    spec: PersistentVolumeSpec = PersistentVolumeSpec()


class ClaimSpec(Fields):
    access_modes: tuple[str, ...] = ()
    volume_name: str = ""


class Claim(Object):
    spec: ClaimSpec = ClaimSpec()

    @property
    def bound(self) -> bool:
        return bool(self.spec.volume_name) and "pv.kubernetes.io/bind-completed" in self.metadata.annotations


class AttachLimit(Fields):
    count: int | None = None


class CsiDriver(Fields):
    name: str = ""
    allocatable: AttachLimit = AttachLimit()


class CsiNodeSpec(Fields):
    drivers: tuple[CsiDriver, ...] | None = None


class CsiNode(Object):
    spec: CsiNodeSpec = CsiNodeSpec()

    @property
    def limits(self) -> dict[str, int]:
        """How many volumes of each driver the node can attach, for the drivers that have a limit."""
        return {
            d.name: d.allocatable.count for d in self.spec.drivers or () if d.allocatable.count is not None
        }
