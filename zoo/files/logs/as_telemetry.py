"""A telemetry log as daily counts. An animal is inside on the days on which it has a record at the site."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import listed
from zoo.files.logs import log_columns as log
from zoo.files.logs.downtime import Downtime, listeners, shares
from zoo.files.logs.events import Events
from zoo.files.logs.screening import AFTER_LIFE, Lives
from zoo.files.logs.sites import Sites
from zoo.files.tables import times
from zoo.files.tables.table import Table
from zoo.files.tables.times import DAY, NEVER, NO_TIME
from zoo.files.tables.windows import periods
from zoo.schemas.limits import too_large
from zoo.schemas.series import Telemetry

LEAST_LISTENING = 0.5  # of a day; if no receiver worked for this long, an animal that was there may have been missed
FEWEST_SILENT, SHARE_SILENT = 3, 0.1  # of the animals; by chance alone about one outlasts every absence that ended


@dataclass(frozen=True)
class Array:
    """The receivers that cover the site."""

    sites: Sites
    at_site: np.ndarray  # by record
    released_here: np.ndarray  # by tag: the release that an export carries was at the site
    down: Downtime | None


def telemetry(events: Events, array: Array, lives: Lives, span: tuple[int, int], covariates: Table | None) -> Telemetry:
    """Days are counted from 0, the first of the ``span``. The last only closes the one before it."""
    start, n = span[0] // DAY, (span[1] - 1) // DAY - span[0] // DAY + 1
    if problem := too_large(len(events.tags), n):
        events.refuse(f"{problem} If a clock was wrong, give the study's dates as `between`.")
    stops = events.removed | (events.kind == log.DEAD)
    no_site = (events.places["site"] == "").to_numpy()[events.place]
    present = array.at_site & ~(stops & no_site)
    _screen_elsewhere(events, ~present & ~(stops & no_site))
    day = np.where(events.time == NO_TIME, -1, events.time // DAY - start).astype(np.int32)
    events.set_aside((day < 0) | (day >= n), "site not listed")

    share, down = _listening(events, array, start, n)
    n = len(down)
    if n < 2:
        events.refuse("the log covers less than two days on which the receivers worked. At least two are needed.")
    events.set_aside((day >= n) | (down[day.clip(0, n - 1)] & (events.kind != log.MARK)), "during downtime")
    last_day = np.minimum(lives.expires // DAY - 1 - start, n - 1)  # the last whole day of each transmitter
    events.set_aside(day > last_day.clip(min=-1).astype(np.int32)[events.tag], AFTER_LIFE)

    inside = np.zeros((len(events.tags), n), bool)
    present &= events.kept
    inside[events.tag[present], day[present]] = True
    _add_carried_releases(events, inside, lives.release // DAY - start, array.released_here, last_day)
    if not inside[:, :-1].any():
        events.refuse(f"no animal has a record at the site before the last day. {events.account()}")
    lost = _lost_inside(events, inside, stops, day)

    days = periods("day", start * DAY, (start + n - 1) * DAY, events.dated, None).table.index
    table = _daily(events, covariates, days)
    if array.down is not None:
        table = table.reset_index(drop=True).assign(antenna_on=share[:-1].round(6))
    _note_days(events, days, inside, share, down)
    if not lost.any():  # otherwise the rate of loss inside tells that outside
        _note_silent(events, inside, last_day, events.of_tags(stops))
    first_day = f"Day 1 is {days[0]}. " if events.dated else ""
    return Telemetry.of_animals(
        inside,
        lost,
        last_day,
        down,
        first_day=1 if events.dated else int(days[0]),
        covariates=table,
        source=events.source,
        notes=(events.account(), f"{first_day}The log's last day only closes the day before it.", *events.notes),
        simulated=events.simulated,
    )


def _screen_elsewhere(events: Events, elsewhere: np.ndarray) -> None:
    releases = elsewhere & events.kept & (events.kind == log.MARK)
    if releases.any():
        names = listed(sorted(set(events.places["site"].to_numpy()[events.place[releases]])), 4)
        events.notes.append(
            f"{events.of_tags(releases).sum():,} animals were released at {names}, and are followed from their first "
            "day at the site. If that place is part of the site, add it to `sites`."
        )
    events.set_aside(elsewhere, "site not listed")


def _listening(events: Events, array: Array, start: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """By day, the share of time that the receivers worked, and whether all were down. The days end on a working one."""
    if array.down is None:
        return np.ones(n), np.zeros(n, bool)
    mornings = (start + np.arange(n)) * DAY
    by_receiver = shares(events, array.down, listeners(events, array.sites), mornings, mornings + DAY)
    down = by_receiver.max(axis=0, initial=0) < LEAST_LISTENING
    end = np.flatnonzero(~down).max(initial=-1) + 1
    return by_receiver.sum(axis=0)[:end] / max(len(by_receiver), 1), down[:end]


def _add_carried_releases(
    events: Events, inside: np.ndarray, day: np.ndarray, released_here: np.ndarray, last_day: np.ndarray
) -> None:
    tags = np.flatnonzero(released_here & (day >= 0) & (day <= last_day))
    inside[tags, day[tags]] = True
    if len(tags):
        events.notes.append(
            f"{len(tags):,} animals count as inside on the day of release that the export gives. It lacks any that "
            "were never heard: if there were some, give all the releases as `releases`."
        )


def _lost_inside(events: Events, inside: np.ndarray, stops: np.ndarray, day: np.ndarray) -> np.ndarray:
    """By tag. A transmitter that stops inside was last heard on the day of that record, or the day before."""
    stopped = events.earliest(stops & events.kept, day)
    last_heard = inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
    lost = inside.any(axis=1) & (stopped != NEVER) & (stopped - 1 <= last_heard)
    events.set_aside(stops & ~lost[events.tag], "lost outside the site")
    return lost


def _note_days(events: Events, days: pd.Index, inside: np.ndarray, share: np.ndarray, down: np.ndarray) -> None:
    down, share = down[:-1], share[:-1]
    begun = np.cumsum(inside.any(axis=0))[:-1] > 0
    if len(silent := days[begun & ~inside.any(axis=0)[:-1] & ~down]):
        events.notes.append(
            f"No animal was heard on {listed(silent, 8)}. All count as outside then; if the receivers were not "
            "working, give those days as `downtime`."
        )
    if down.any():
        events.notes.append(
            f"The array was down on {listed(days[down], 8)}. After that each animal is followed anew from the day on "
            "which it is next heard."
        )
    if len(partly := days[~down & (share < 1 - 1e-6)]):
        events.notes.append(
            f"Some receivers were down for some of {listed(partly, 8)}. An animal that they missed counts as outside; "
            "the covariate antenna_on is the share of time that they worked."
        )


def _note_silent(events: Events, inside: np.ndarray, last_day: np.ndarray, known_lost: np.ndarray) -> None:
    """Daily counts can't tell an animal that is gone for good from one that is outside, but its own record hints."""
    tag, day = np.nonzero(inside)
    is_last = np.append(tag[1:] != tag[:-1], True)
    longest = (np.diff(day)[~is_last[:-1]] - 1).max(initial=0)  # of the absences that ended
    silence = np.where(known_lost[tag], 0, last_day[tag] - day)[is_last]
    if (count := (silence > longest).sum()) >= max(FEWEST_SILENT, SHARE_SILENT * len(silence)):
        events.notes.append(
            f"{count:,} of {len(silence):,} animals fell silent for longer than any animal stayed away and returned "
            f"({longest} days). They count as outside, so if they died, left for good or their transmitters stopped, "
            "the rate of return is too low. Give `tag_life`, and a record `lost` for each that is known to be gone."
        )


def _daily(events: Events, occasions: Table | None, days: pd.Index) -> pd.DataFrame:
    """The rows of a table of covariates for these days, found by date or by number."""
    if occasions is None:
        return pd.DataFrame()
    name = occasions.column("date", "day", "time", "occasion")
    occasions.check_rows()
    found = times.parse(occasions, name)
    own = pd.Index([times.spell(time // DAY * DAY, found.dated) for time in found.time])
    wanted = map(str, days if found.dated == events.dated else range(1, len(days) + 1))
    if own.has_duplicates:
        occasions.refuse("this day has a row already. Keep one.", int(own.duplicated().argmax()))
    rows = own.get_indexer(labels := list(wanted))
    if (rows < 0).any():
        occasions.refuse(f"there is no row for day {labels[(rows < 0).argmax()]}. Give one for every day.")
    return occasions.covariates([name]).iloc[rows]
