"""Double tags simulated animal by animal, and the studies that ``zoo validate`` tries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Histories
from zoo.extend import Scenario, simulation


@dataclass(frozen=True)
class Protocol:
    """What befalls a tag, and an animal that is caught. The retentions are by interval and tag."""

    keep: np.ndarray
    keep_new: np.ndarray  # in the interval after the tag is put on
    keep_alone: np.ndarray | None
    recycled: bool
    counted: bool
    double: float
    removal: float
    retag: float
    unseen: float


@dataclass
class Record:
    codes: np.ndarray  # tags, tags_added and tags_unseen, by occasion
    lost: bool = False
    caught_bare: bool = False  # after its last tag was lost


def simulate(
    rng: np.random.Generator,
    *,
    N: int,
    phi: ArrayLike,
    p: ArrayLike,
    retention: ArrayLike | Mapping[int, ArrayLike],
    retention_alone: ArrayLike | Mapping[int, ArrayLike] | None = None,
    entry: ArrayLike | None = None,
    double: float = 1.0,
    recycled: bool = False,
    counted: bool = False,
    occasions: int | Sequence[object] | pd.DataFrame = 10,
    intervals: Sequence[float] | None = None,
    removal: float = 0.0,
    retag: float = 0.0,
    retention_new: float | None = None,
    unseen: float = 0.0,
) -> Histories:
    """A share ``double`` get two tags. With ``recycled``, an animal caught without its tags begins a new history.

    Tags that differ have ``retention={1: 0.9, 2: 0.6}``. ``retention_new`` holds in a tag's first interval. A share
    ``retag`` of the lone tags that are found get a new fellow, and a share ``unseen`` of recaptures show one side only.
    """
    if counted and unseen:
        raise DataError("Tags that are only counted can't be `unseen`. Leave out one of the two.")
    table, lengths = simulation.schedule(occasions, intervals)
    arrival, shares = simulation.arrivals(rng, N, entry, len(table))
    present = simulation.lives(rng, arrival, phi, lengths)
    caught = simulation.captures(rng, present, p)
    chances = {"double": double, "removal": removal, "retag": retag, "unseen": unseen}
    protocol = Protocol(
        _kept("retention", retention, lengths),
        _kept("retention_new", retention if retention_new is None else retention_new, lengths),
        None if retention_alone is None else _kept("retention_alone", retention_alone, lengths),
        recycled,
        counted,
        **{name: float(simulation.probabilities(name, value)) for name, value in chances.items()},
    )
    animals = [_follow(rng, protocol, present[i], caught[i]) for i in np.flatnonzero(caught.any(axis=1))]
    records = [record for own in animals for record in own]
    tags, added, hidden = np.array([record.codes for record in records]).reshape(-1, 3, len(table)).swapaxes(0, 1)
    begun_anew = [int((record.codes[0] > 0).argmax()) for own in animals for record in own[1:]]
    truth = {
        "entry": shares,
        "abundance": present.sum(axis=0),
        "births": np.bincount(arrival, None, len(table))[1:],
        "retagged": np.bincount(np.array(begun_anew, int), None, len(table)),
        "recycled_share": sum(record.caught_bare for record in records) / max(1, len(records)),
    }
    if unseen:
        truth["unseen_first"] = 0.5
    if retention_new is not None:
        by_age = not isinstance(retention, Mapping) and np.ndim(retention) == 0 and (lengths == 1).all()
        later = dict.fromkeys(range(1, len(lengths)), retention)
        truth["retention"] = {0: retention_new, **later} if by_age else np.nan
    return Histories(
        caught=tags > 0,
        tags=tags,
        tags_added=added,
        tags_unseen=hidden,
        tags_counted=counted,
        lost=np.array([record.lost for record in records]),
        occasions=table,
        intervals=lengths,
        truth=truth,
    )


def _kept(name: str, given: ArrayLike | Mapping[int, ArrayLike], lengths: np.ndarray) -> np.ndarray:
    each = {str(tag): value for tag, value in given.items()} if isinstance(given, Mapping) else {"1": given, "2": given}
    if set(each) != {"1", "2"}:
        raise DataError(f"For tags that differ, write such as {name}={{1: 0.9, 2: 0.6}}.")
    return np.column_stack([simulation.probabilities(name, each[tag], len(lengths)) ** lengths for tag in "12"])


def _follow(rng: np.random.Generator, protocol: Protocol, present: np.ndarray, caught: np.ndarray) -> list[Record]:
    """One animal's histories. If it is removed, ``present`` is changed to say so."""
    records: list[Record] = []
    tags = new = 0
    for t in np.flatnonzero(present):
        if tags:
            keep = np.where([new & 1, new & 2], protocol.keep_new[t - 1], protocol.keep[t - 1])
            tags = _shed(rng, tags, keep, keep if protocol.keep_alone is None else protocol.keep_alone[t - 1])
        new = hidden = 0
        if not caught[t]:
            continue
        if records and not tags:
            records[-1].caught_bare = True
            if not protocol.recycled:
                continue
        if not tags:
            found = tags = new = 3 if rng.random() < protocol.double else 1
            records.append(Record(np.zeros((3, len(present)), np.uint8)))
        else:
            if protocol.unseen and rng.random() < protocol.unseen:
                hidden = int(rng.integers(1, 3))
            found = tags & ~hidden
            if not found:
                continue
            if protocol.retag and not hidden and rng.random() < protocol.retag:
                tags, new = 3, 3 - tags
        added = new & ~found
        records[-1].codes[:, t] = (
            (1, 2 if added else 0, 0) if protocol.counted and found == 2 else (found, added, hidden)
        )
        if rng.random() < protocol.removal:
            records[-1].lost, present[t + 1 :] = True, False
            break
    return records


def _shed(rng: np.random.Generator, tags: int, keep: np.ndarray, alone: np.ndarray) -> int:
    if tags != 3:
        return tags if rng.random() < alone[tags - 1] else 0
    while True:  # draw the first tag as if the second stayed, the second given the first, and weigh by rejection
        one = rng.random() < keep[0]
        two = rng.random() < (keep[1] if one else alone[1])
        if keep[1] == alone[1] or rng.random() * max(keep[1], alone[1]) < (alone[1] if one else keep[1]):
            return one + 2 * two


_USUAL = {"N": 800, "phi": 0.85, "p": 0.6, "occasions": 5}
_RECYCLED = {"recycled": True}
SCENARIOS = (
    Scenario(
        "few, long-lived and seldom caught",
        {"N": 200, "phi": 0.97, "p": 0.15, "retention": 0.95, "occasions": 12, "entry": 0.0225},
        slow=("ml",),
    ),
    Scenario(
        "many, short-lived, half with one tag, in days",
        {"N": 4000, "phi": 0.98, "p": 0.4, "retention": 0.993, "double": 0.5, "occasions": 4, "intervals": [30] * 3},
    ),
    Scenario(
        "most tags lost, recycled",
        _USUAL | {"phi": 0.9, "p": 0.9, "retention": 0.2} | _RECYCLED,
        _RECYCLED,
        slow=("ml",),
    ),
    Scenario("retagged and recycled", _USUAL | {"retention": 0.7, "retag": 0.8} | _RECYCLED, _RECYCLED),
    Scenario(
        "tags that differ, and one side not seen",
        _USUAL | {"retention": {1: 0.92, 2: 0.65}, "unseen": 0.3},
        {"retention": "~ tag"},
    ),
    Scenario(
        "new tags fall off, and are replaced",
        _USUAL | {"retention": 0.9, "retention_new": 0.7, "retag": 1.0, "occasions": 5},
        {"retention": "~ tag_age"},
    ),
)
