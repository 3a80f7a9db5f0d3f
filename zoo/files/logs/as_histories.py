"""An event log as ``Histories``, with windows of time or a line of sites as the occasions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.logs import log_columns as log
from zoo.files.logs import tag_pairs
from zoo.files.logs.downtime import Downtime, antennas_of, listeners, shares
from zoo.files.logs.events import Events
from zoo.files.logs.record_states import states_of
from zoo.files.logs.screening import AFTER_LIFE, Lives
from zoo.files.logs.sites import Sites
from zoo.files.tables import times
from zoo.files.tables.times import NEVER
from zoo.files.tables.windows import Windows
from zoo.schemas.histories import Histories
from zoo.schemas.limits import too_large


@dataclass
class Placed:
    """The records that are used, each in its cell."""

    records: np.ndarray
    row: np.ndarray
    occasion: np.ndarray
    tags: np.ndarray  # by row, an index into the log's tags
    shape: tuple[int, int]

    def matrix(self, among: np.ndarray) -> np.ndarray:
        """``among`` is by record of the log."""
        found, chosen = np.zeros(self.shape, bool), among[self.records]
        found[self.row[chosen], self.occasion[chosen]] = True
        return found

    def first_values(self, events: Events, values: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, int]:
        """By cell, the earliest value; and the number of cells that have another too."""
        chosen = among[self.records] & ~np.isnan(values[self.records])
        group, cells = pd.factorize(self.row[chosen].astype(np.int64) * self.shape[1] + self.occasion[chosen])
        earliest = events.first_values(values, self.records[chosen], group, len(cells))
        found = np.full(self.shape, np.nan)
        found.ravel()[cells] = earliest
        return found, len(pd.unique(group[values[self.records[chosen]] != earliest[group]]))


def along_sites(events: Events, sites: Sites) -> np.ndarray:
    """Each record's occasion. A history runs from the site of release, and ends where the animal was removed."""
    occasion = sites.of_place.astype(np.int16)[events.place]
    marked = _occasion_of_first(events, occasion, events.kind == log.MARK)
    events.set_aside(occasion < 0, "site not listed")
    events.set_aside(occasion < np.where(marked == NEVER, -1, marked)[events.tag], "upstream of release")
    events.set_aside(occasion > events.earliest(events.kept & events.removed, occasion)[events.tag], "after removal")
    kept = events.kept
    if backwards := (_occasion_of_first(events, occasion, kept, latest=True) < _furthest(events, occasion, kept)).sum():
        events.notes.append(
            f"{backwards:,} animals were last recorded upstream of a site that they had reached. Each site counts "
            "whenever it was passed; leave out a return journey with `between`."
        )
    return occasion


def _occasion_of_first(events: Events, occasion: np.ndarray, among: np.ndarray, latest: bool = False) -> np.ndarray:
    among, sign = among & events.kept, -1 if latest else 1
    time = sign * events.time
    found = events.earliest(among & (time == events.earliest(among, time)[events.tag]), sign * occasion)
    return np.where(found == NEVER, NEVER, sign * found)


def _furthest(events: Events, occasion: np.ndarray, among: np.ndarray) -> np.ndarray:
    return -events.earliest(among, -occasion)


@dataclass(frozen=True)
class Schedule:
    """The occasions, and where each record falls among them."""

    occasions: pd.DataFrame
    of_record: np.ndarray
    windows: Windows | None  # None where the sites are the occasions
    end: int  # just after the study
    sites: Sites
    down: Downtime | None


@dataclass(frozen=True)
class Wanted:
    """The options that say what the histories should hold."""

    antenna: bool | None
    states: Mapping[str, object]
    covariates: Sequence[str]
    varying: Sequence[str]
    intervals: Sequence[float] | None


def histories(events: Events, schedule: Schedule, lives: Lives, alive: np.ndarray, wanted: Wanted) -> Histories:
    """``alive`` marks the records of each marked life, also those outside the occasions."""
    occasions, windows = schedule.occasions, schedule.windows
    working = _screen_expired(events, schedule, lives)
    cells = _place(events, schedule.of_record, len(occasions))
    is_read = events.kind == log.HEARD
    apart = _reads_apart(events, is_read[cells.records], schedule, lives.carried[cells.tags], wanted.antenna)
    captures = ~is_read if apart else np.ones_like(is_read)
    caught, heard = cells.matrix(captures), cells.matrix(is_read) if apart else None
    seen = caught if heard is None else caught | heard
    states, state = _states(events, cells, wanted.states, captures, caught, occasions.index)
    tags = tag_pairs.follow(events, cells.records, cells.row, cells.occasion, cells.shape)

    table = _covariates(events, cells, wanted.covariates, alive)
    for name in wanted.varying:
        values = cells.first_values(events, events.values[name].values, alive)[0]
        table |= {f"{name}_{at}": events.values[name].shown(values[:, t]) for t, at in enumerate(occasions.index)}
    if windows and (earlier := ((lives.release < windows.start[0]) & ~lives.carried)[cells.tags]).any():
        table["marked_before"] = pd.Series(earlier.astype(int))

    sampled = np.ones(len(occasions), bool)
    if schedule.down is not None:
        if windows:
            share, sampled = _down_in_windows(events, cells, schedule.sites, windows, schedule.down, apart)
        else:
            release = np.maximum(lives.release, events.time[cells.records].min())
            share, sampled = _down_at_sites(events, cells, schedule.sites, schedule.down, release, schedule.end)
        occasions, sampled = occasions.assign(antenna_on=share), sampled | seen
    if working is not None:
        sampled = (sampled & (np.arange(len(occasions)) < working[cells.tags, None])) | seen
    _note_empty(events, occasions.index[~seen.any(axis=0) & np.atleast_2d(sampled).any(axis=0)])
    intervals = _intervals(events, windows, wanted.intervals)
    _note_removed_outside(events, cells, alive)
    return Histories(
        caught=caught,
        heard=heard,
        states=states,
        state=state,
        **tags,
        sampled=sampled,
        lost=cells.matrix(events.removed & captures).any(axis=1),
        ids=tuple(events.tags[cells.tags]),
        covariates=pd.DataFrame(table),
        occasions=occasions,
        intervals=intervals,
        source=events.source,
        notes=(events.account(), *events.notes),
        simulated=events.simulated,
    )


def _screen_expired(events: Events, schedule: Schedule, lives: Lives) -> np.ndarray | None:
    """By tag, the number of windows that end within its transmitter's life. Records in later ones are set aside."""
    if not (count := (lives.expires < schedule.end).sum()):
        return None
    if schedule.windows is None:
        events.notes.append(
            f"{count:,} transmitters stop within the study. One that stops on the way counts as a death."
        )
        return None
    working = np.searchsorted(np.minimum(schedule.windows.end, schedule.end), lives.expires, "right")
    too_late = schedule.of_record >= working.astype(np.int16)[events.tag]
    events.set_aside(too_late & (events.kind != log.MARK), AFTER_LIFE)
    events.notes.append(f"{count:,} transmitters stop within the study; from that occasion on they are not sampled.")
    return working


def _reads_apart(
    events: Events, is_read: np.ndarray, schedule: Schedule, carried: np.ndarray, asked: bool | None
) -> bool:
    """Whether reads are kept apart from captures. ``carried`` marks the rows whose release has no record."""
    apart = bool(schedule.windows and is_read.any() and not is_read.all()) if asked is None else asked
    if carried.any() and apart:
        events.refuse(
            f"{carried.sum():,} animals' releases have no record of their own, so their reads can't be kept apart "
            "from captures. Give all the releases as `releases`, or count reads as captures with antenna=False."
        )
    if carried.any():
        events.notes.append(
            "The export's release times only bound the records, and each history begins at the first detection: "
            "an export lacks the animals that were never heard. To begin at release, give all of them as `releases`."
        )
    if apart and asked is None:
        events.notes.append("Antenna reads are kept apart from captures; antenna=False would count them as captures.")
    return apart


def _note_empty(events: Events, empty: pd.Index) -> None:
    if len(empty):
        events.notes.append(
            f"No animal was recorded on {len(empty)} occasions that count as sampled: {listed(empty, 8)}. If they were "
            "not sampled, give them as `downtime`, or list the others as `occasions`."
        )


def _intervals(events: Events, windows: Windows | None, given: Sequence[float] | None) -> np.ndarray:
    if windows and not windows.regular and given is None:
        events.notes += times.even_spacing((windows.start + windows.end) // 2, events.refuse)
        return np.ones(len(windows.start) - 1)
    return np.asarray(() if given is None else given)


def _note_removed_outside(events: Events, cells: Placed, alive: np.ndarray) -> None:
    outside = events.of_tags(alive & events.removed) & ~events.of_tags(events.kept & events.removed)
    if count := outside[cells.tags].sum():
        events.notes.append(f"{count:,} animals were removed outside the occasions, and count as having died.")


def _place(events: Events, occasion: np.ndarray, n: int) -> Placed:
    records = np.flatnonzero(events.kept).astype(np.int32)
    if not len(records):
        events.refuse(f"no record is left. {events.account()}")
    used = events.of_tags(records)
    if problem := too_large(int(used.sum()), n):
        events.refuse(problem)
    row = (np.cumsum(used, dtype=np.int32) - 1)[events.tag[records]]
    return Placed(records, row, occasion[records], np.flatnonzero(used), (int(used.sum()), n))


def _states(
    events: Events,
    cells: Placed,
    rules: Mapping[str, object],
    captures: np.ndarray,
    caught: np.ndarray,
    labels: pd.Index,
) -> tuple[tuple[str, ...], np.ndarray | None]:
    """The states' names, and each capture's."""
    if not rules:
        return (), None
    states = states_of(events, rules, captures & events.kept)
    state, changed = cells.first_values(events, states.values, captures)
    if bad := first(unknown := caught & np.isnan(state)):
        record = cells.records[(cells.row == bad[0]) & (cells.occasion == bad[1]) & captures[cells.records]][0]
        events.refuse(
            f"its state on occasion {labels[bad[1]]} needs {listed(rules)}, which no record of that occasion gives "
            f"({unknown.sum():,} captures lack it). Fill it in; an antenna read needs none with antenna=True.",
            record,
        )
    if changed:
        events.notes.append(f"In {changed:,} cases an animal had two states on one occasion, and the first is used.")
    return tuple(states.levels or ()), np.nan_to_num(state, copy=False).astype(np.int16)


def _covariates(events: Events, cells: Placed, names: Sequence[str], alive: np.ndarray) -> dict[str, pd.Series]:
    """Each animal's first value, also from a record that is outside the occasions."""
    found, records = {}, np.flatnonzero(alive).astype(np.int32)
    start = events.earliest(alive, events.time)[cells.tags]
    for name in names:
        column, tag = events.values[name], events.tag[records]
        values = events.first_values(column.values, records, tag, len(events.tags))
        found[name] = column.shown(values[cells.tags])
        own = column.values[records]
        known = events.earliest(alive & ~np.isnan(column.values), events.time)[cells.tags]
        if late := ((known != NEVER) & (known > start)).sum():
            events.notes.append(f"{late:,} animals have no {name} on their first record, and a later one's is used.")
        if len(differ := np.intersect1d(pd.unique(tag[~np.isnan(own) & (own != values[tag])]), cells.tags)):
            events.notes.append(
                f"{len(differ):,} animals, such as {events.tags[differ[0]]}, have more than one {name}, and the first "
                "is used."
            )
    return found


def _down_in_windows(
    events: Events, cells: Placed, sites: Sites, windows: Windows, down: Downtime, apart: bool
) -> tuple[np.ndarray, np.ndarray]:
    share = shares(events, down, listeners(events, sites), windows.start, windows.end).mean(axis=0).round(6)
    handled = cells.matrix(events.kind != log.HEARD)
    # Where marked animals are never caught again, marking is no chance to see them.
    netted = handled.any(axis=0) & (apart or bool((handled.sum(axis=1) > 1).any()))
    if len(partly := windows.table.index[(share < 1) & ((share > 0) | netted)]):
        events.notes.append(
            f"Antennas were down for some of the sampling on {listed(partly, 8)}. The occasion covariate antenna_on is "
            "the share of time that they worked: use it in the formula for detection, and fix that at 0 where it is 0."
        )
    return share, (share > 0) | netted


def _down_at_sites(
    events: Events, cells: Placed, sites: Sites, down: Downtime, release: np.ndarray, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """A site was not sampled for an animal if it was down from that animal's release to the end.

    When an unseen animal passed is known only for those seen later, and to use that would bias survival.
    """
    starts, of_row = np.unique(release[cells.tags], return_inverse=True)
    share, sampled = np.ones(cells.shape[1]), np.ones(cells.shape, bool)
    antennas = antennas_of(events, sites)
    for t in range(cells.shape[1]):
        here = sites.of_place == t
        if any(down[place] for place in np.flatnonzero(here)):
            places = here & antennas if (here & antennas).any() else here
            working = shares(events, down, places, starts, end).mean(axis=0)
            share[t], sampled[:, t] = working[0].round(6), working[of_row] > 0
    if partly := [name for name, working in zip(sites.names, share, strict=True) if 0 < working < 1]:
        events.notes.append(
            f"{listed(partly)} worked for part of the study, a share that is the occasion covariate antenna_on. Give "
            "each site its own detection, as p='~ time' does."
        )
    return share, sampled
