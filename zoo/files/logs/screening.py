"""Which of a log's records belong to a study: the rules that histories and telemetry share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.files.logs import log_columns as log
from zoo.files.logs.events import Events
from zoo.files.logs.transmitters import Transmitters
from zoo.files.tables.tags import TEST_PREFIX, canonical
from zoo.files.tables.text import TextFile
from zoo.files.tables.times import NEVER, NO_TIME

AFTER_LIFE = "after the transmitter's life"


@dataclass(frozen=True)
class Lives:
    """Each array is by tag."""

    release: np.ndarray  # NO_TIME if before the log begins, NEVER if not known
    carried: np.ndarray  # the release has no record of its own: an export gives it beside each detection
    expires: np.ndarray  # when the transmitter stops, or NEVER


def screen_records(events: Events, test_tags: object, group: np.ndarray | None = None) -> None:
    """Sets aside what is no record of an animal at all. ``group`` is by place."""
    tags = pd.Series(events.tags, dtype="str")
    events.set_aside(events.kind == log.GARBLED, "unreadable")
    events.set_aside((tags == "").to_numpy()[events.tag], "no tag")
    events.set_aside(events.kind == log.GHOST, "phantom read")
    events.set_aside(events.kind == log.IGNORED, "ignored as asked")
    events.set_aside(events.kind == log.TALLY, "no tag")
    events.set_aside(events.of_tags(events.kind == log.ORPHAN)[events.tag], "orphan or disowned tag")
    is_test = tags.str.startswith(TEST_PREFIX) | tags.isin(tag_list(test_tags, "test_tags"))
    events.set_aside(is_test.to_numpy()[events.tag], "test tag")
    places = events.places.assign(group=0 if group is None else group).groupby(["site", "antenna", "group"]).ngroup()
    same = [events.tag, events.time, events.kind, events.removed, places.to_numpy(np.int32)[events.place]]
    events.set_aside(_repeated([*same, *(column.values for column in events.values.values())]), "duplicate")


def screen_lives(events: Events, marked_before: object, transmitters: Transmitters, tag_life: int | None) -> Lives:
    """Sets aside what lies outside an animal's marked life."""
    kept, kind = events.kept, events.kind
    release = events.earliest(kept & (kind == log.MARK), events.time)
    stated = transmitters.first_release(events.tags)
    carried = (release == NEVER) & (stated != NEVER)
    release[carried] = stated[carried]
    unmarked = release == NEVER
    if again := len(np.unique(events.tag[kept & (kind == log.MARK) & (events.time > release[events.tag])])):
        events.notes.append(f"{again:,} tags are marked more than once; a later marking counts as a recapture.")
    first_capture = kept & (kind == log.CAPTURE)
    if unmarked.all() and not first_capture.any():
        if marked_before is None:
            events.notes.append("The log has no first captures, so each tag's first record stands for its release.")
            first_capture = kept
    elif unmarked.all():  # with no word for marking, an animal can be removed at its first capture
        first_capture |= kept & (kind == log.REMOVED)
    release[unmarked] = events.earliest(first_capture, events.time)[unmarked]
    if marked_before is True:
        seen_earlier = events.earliest(kept, events.last_moment) < release
        release[unmarked & seen_earlier] = NO_TIME
    elif marked_before:
        release[pd.Series(events.tags, dtype="str").isin(tag_list(marked_before, "marked_before")).to_numpy()] = NO_TIME

    events.set_aside((release == NEVER)[events.tag], "never marked")
    last_moment = events.last_moment
    events.set_aside(last_moment < release[events.tag], "before release")
    end = events.earliest(events.kept & (events.removed | (kind == log.DEAD)), last_moment)
    events.set_aside(events.time > end[events.tag], "after removal")
    expires = transmitters.last_end(events.tags, release, tag_life)
    events.set_aside(events.time >= expires[events.tag], AFTER_LIFE)
    return Lives(release, carried, expires)


def tag_list(tags: object, option: str) -> list[str]:
    """From a list, one tag, or a file with a tag on each line."""
    if isinstance(tags, PathLike):
        tags = [line.strip(" \t,;\"'") for block in TextFile(Path(tags)).blocks() for line in block.split("\n")]
    tags = [] if tags is None else [tags] if isinstance(tags, str) else tags
    if not isinstance(tags, Iterable) or any(isinstance(tag, float) for tag in tags):
        raise DataError(f"`{option}` needs a list of tag codes, as text.")
    return [canonical(str(tag).strip()) for tag in tags if str(tag).strip()]


def _repeated(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The rows that equal an earlier one. A hash finds the few candidates, which are then compared in full."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes ^= pd.util.hash_array(np.nan_to_num(column, nan=np.inf) + 0.0 if column.dtype.kind == "f" else column)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    ordered = np.sort(hashes)  # quicker than a hash table, which at this size misses the cache on every row
    candidates = np.flatnonzero(pd.Series(hashes, copy=False).isin(ordered[1:][ordered[1:] == ordered[:-1]]))
    repeated = np.zeros(len(hashes), bool)
    repeated[candidates] = pd.DataFrame({i: column[candidates] for i, column in enumerate(columns)}).duplicated()
    return repeated
