"""An event log with its dead animals, as ``Recoveries``."""

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.files.logs import log_columns as log
from zoo.files.logs.events import NEVER, Events
from zoo.files.logs.windows import Windows
from zoo.files.tables import times
from zoo.schemas.histories import Histories
from zoo.schemas.recoveries import Recoveries

OUTSIDE = "outside every window"
NOT_IN_STUDY = "found dead, of an animal that is on no occasion"
TOO_LATE = "found dead after the last interval"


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


def place_deaths(events: Events, deaths: np.ndarray, windows: Windows, end: int, last_share: float) -> np.ndarray:
    """By record of a death that counts, its interval; or -1. An interval runs from a window's start to the next one's.

    end: just after the study, or NEVER where the user has not set it.
    last_share: the length of the last interval, as a multiple of the one before.
    """
    if windows.regular:
        end = int(windows.end[-1])
    elif len(windows.start) > 1:
        length = int(last_share * (windows.start[-1] - windows.start[-2]))
        end = min(end, max(int(windows.start[-1]) + length, int(windows.end[-1])))
    elif end == NEVER:
        events.refuse("with one occasion, say when the search for dead animals ended, as `between`.")
    events.notes.append(
        f"Deaths count until {times.spell(end - times.DAY, events.dated)}, in the interval from one occasion's "
        "start to the next. If reports stop earlier, give the last interval its own r, or set `between`."
    )
    events.set_aside(deaths & (events.time >= end), TOO_LATE)
    events.set_aside(deaths & (events.time < windows.start[0]), OUTSIDE)
    return np.where(deaths & events.kept, np.searchsorted(windows.start, events.time, "right") - 1, -1)


def recoveries(events: Events, alive: Histories, interval: np.ndarray, lengths: np.ndarray) -> Recoveries:
    """``alive`` has the live records alone, and ``interval`` is by record, as ``place_deaths`` gives it."""
    records = np.flatnonzero(interval >= 0)
    row = pd.Index(alive.ids).get_indexer(pd.Index(events.tags[events.tag[records]]))
    events.set_aside(np.isin(np.arange(len(interval)), records[row < 0]), NOT_IN_STUDY)
    dead = np.zeros(alive.caught.shape, bool)
    dead[row[row >= 0], interval[records[row >= 0]]] = True
    return Recoveries(
        caught=alive.caught,
        dead=dead,
        sampled=alive.sampled,
        lost=alive.lost & ~dead.any(axis=1),
        ids=alive.ids,
        covariates=alive.covariates,
        occasions=alive.occasions,
        intervals=lengths,
        source=alive.source,
        notes=(events.account(), *events.notes),
        simulated=alive.simulated,
    )
