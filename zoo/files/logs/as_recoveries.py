"""An event log with its dead animals, as ``Recoveries``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.files.logs import as_histories
from zoo.files.logs import log_columns as log
from zoo.files.logs.as_histories import Schedule, Wanted
from zoo.files.logs.events import Events
from zoo.files.logs.screening import Lives
from zoo.files.tables import times
from zoo.files.tables.times import NEVER
from zoo.files.tables.windows import Windows
from zoo.schemas.recoveries import Recoveries

NOT_IN_STUDY = "found dead, of an animal that is on no occasion"
# A log's words where deaths are wanted. The second kind end an animal's record, but are not its death.
WORDS = dict.fromkeys(("dead", "died", "death", "mortality"), log.DEAD)
WORDS |= dict.fromkeys(("tag_failure", "tag_shed", "lost", "loss", "recovery_duplicate"), log.IGNORED)


def screen_deaths(events: Events) -> np.ndarray:
    """The records of deaths. It refuses a second death, or a capture after one; a loose tag may still be heard."""
    is_dead = events.kind == log.DEAD
    deaths = np.flatnonzero(events.kept & is_dead)
    died = events.earliest(events.kept & is_dead, events.time)[events.tag]
    later = events.aside_as("after removal") & (died != NEVER) & (events.kind != log.HEARD)
    if bad := first(later | (events.kept & is_dead & (events.time > died))):
        what = "is found dead a second time" if is_dead[bad] else "is caught after it was found dead"
        when = times.spell(died[bad], events.dated)
        events.refuse(f"it {what}; its death was recorded on {when}. Correct the tag or the date of one record.", *bad)
    if not len(deaths):
        events.refuse("no marked animal is found dead. Say which of the log's words means that: how={'shot': 'dead'}.")
    # Two records of one moment, such as from two sites, are one death.
    events.set_aside(np.isin(np.arange(len(is_dead)), deaths[pd.Index(events.tag[deaths]).duplicated()]), "duplicate")
    return events.kept & is_dead


def recoveries(
    events: Events, deaths: np.ndarray, schedule: Schedule, lives: Lives, alive: np.ndarray, wanted: Wanted, end: int
) -> Recoveries:
    """``deaths`` are by record. ``end`` is just after the study, or NEVER where the user has not set it."""
    windows, n = schedule.windows, len(schedule.occasions)
    assert windows is not None
    if n < 2:
        events.refuse("there is one occasion, and at least two are needed. Give a shorter `period`.")
    if wanted.intervals is not None and len(wanted.intervals) != n:
        events.refuse(f"with `dead`, `intervals` has the time after each of the {n} occasions, the last too.")
    lengths = np.ones(n) if wanted.intervals is None else np.array(wanted.intervals, float)
    interval = _place_deaths(events, deaths, windows, end, lengths)

    deaths = deaths & events.kept
    events.set_aside(deaths, NOT_IN_STUDY)  # until their animals are known
    between = None if wanted.intervals is None else wanted.intervals[:-1]
    seen = as_histories.histories(events, schedule, lives, alive & ~deaths, replace(wanted, intervals=between))
    records = np.flatnonzero(deaths)
    row = pd.Index(seen.ids).get_indexer(pd.Index(events.tags[events.tag[records]]))
    records, row = records[row >= 0], row[row >= 0]
    events.reason[records] = -1
    dead = np.zeros(seen.caught.shape, bool)
    dead[row, interval[records]] = True

    searched = np.arange(n) <= np.flatnonzero(seen.caught.any(axis=0))[-1]
    if not searched.all():
        events.notes.append(
            f"After {seen.occasions.index[searched][-1]} the log has only deaths, "
            "so the later occasions are taken as not sampled for live animals."
        )
    if removed := (seen.lost & ~dead.any(axis=1)).sum():
        events.notes.append(
            f"{removed:,} animals count as caught alive and not released. If the log's word for them means that they "
            "were found dead or taken by hunters, say so, as in how={'harvested': 'dead'}."
        )
    return Recoveries(
        caught=seen.caught,
        dead=dead,
        sampled=seen.sampled & searched,
        lost=seen.lost & ~dead.any(axis=1),
        ids=seen.ids,
        covariates=seen.covariates,
        occasions=seen.occasions,
        intervals=lengths,
        source=seen.source,
        notes=(events.account(), *events.notes),
        simulated=seen.simulated,
    )


def _place_deaths(events: Events, deaths: np.ndarray, windows: Windows, end: int, lengths: np.ndarray) -> np.ndarray:
    """By record, its interval, which runs from a window's start to the next one's. Deaths in none are set aside."""
    stop = int(windows.end[-1])
    if not windows.regular:
        last = int((windows.start[-1] - windows.start[-2]) * lengths[-1] / max(lengths[-2], 1e-9))
        stop = min(end, max(int(windows.start[-1]) + last, stop))
    events.notes.append(
        f"Deaths count until {times.spell(stop - times.DAY, events.dated)}, in the interval from one occasion's start "
        "to the next. If reports stop earlier, give the last interval its own r."
    )
    events.set_aside(deaths & (events.time >= stop), "found dead after the last interval")
    events.set_aside(deaths & (events.time < windows.start[0]), "outside every window")
    return np.searchsorted(windows.start, events.time, "right") - 1
