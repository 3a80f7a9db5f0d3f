"""The options for reading event logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Options:
    """Those of ``zoo.read``, which describes them, as the user gave them."""

    period: object = None
    between: object = None
    sites: object = None
    downtime: object = None
    how: Mapping[str, str] | None = None
    varying: Sequence[str] = ()
    test_tags: object = None
    marked_before: object = None
    telemetry: bool = False
    releases: object = None
    deployments: object = None
    tag_life: object = None
    false_detections: object = None
    time_zone: object = None
    occasions: object = None
    intervals: Sequence[float] | None = None
    antenna: bool | None = None
    states: object = None
    covariates: Sequence[str] = ()
    tags: object = None
    dead: bool = False


OPTIONS = tuple(field.name for field in fields(Options))
OWN_OPTIONS = OPTIONS[: OPTIONS.index("occasions")]  # the rest are for other data too
