"""A telemetry log as daily counts. An animal is inside on the days on which it has a record at the site."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import listed
from zoo.files.logs import log_columns as log
from zoo.files.logs.events import NEVER, Events
from zoo.files.logs.windows import periods
from zoo.files.tables import times
from zoo.files.tables.times import DAY, NO_TIME
from zoo.schemas.limits import too_large
from zoo.schemas.series import Telemetry


def telemetry(events: Events, at_site: np.ndarray, span: tuple[int, int], occasions: Any, chosen: bool) -> Telemetry:
    """``at_site`` is by record. ``chosen`` says that the user gave the ``span``."""
    stops = events.removed | (events.kind == log.DEAD)
    releases = events.kept & (events.kind == log.MARK)
    no_site = (events.places["site"] == "").to_numpy()[events.place]
    present = releases | (at_site & ~(stops & no_site))
    events.set_aside(~present & ~(stops & no_site), "site not listed")
    start, last = span[0] // DAY, (span[1] - 1) // DAY
    if not chosen and releases.any() and (latest := events.time[releases].max()) // DAY > start:
        events.refuse(
            f"the animals were released from {times.spell(start * DAY, events.dated)} to "
            f"{times.spell(latest // DAY * DAY, events.dated)}, but the counts must begin with all inside. Give "
            "`between`, from the last release to the end of the study."
        )
    if last == start:
        events.refuse("the log covers one day. At least two are needed.")
    if problem := too_large(len(events.tags), last - start + 1):
        events.refuse(problem)

    day = np.where(events.time == NO_TIME, 0, events.time // DAY - start)
    inside = np.zeros((len(events.tags), last - start + 1), bool)
    inside[events.tag[present & events.kept], day[present & events.kept]] = True
    events.set_aside(~inside[events.tag, 0], "not inside on the first day")
    if not inside[:, 0].any():
        events.refuse(f"no animal has a record at the site on the first day. {events.account()}")
    inside[~inside[:, 0]] = False

    # A transmitter that stops inside was last heard on the day of that record, or the day before.
    stopped = events.earliest(stops & events.kept, day)
    last_heard = inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
    lost = (stopped != NEVER) & (stopped - 1 <= last_heard)
    events.set_aside(stops & ~lost[events.tag], "lost outside the site")
    losses = np.bincount(last_heard[lost], minlength=inside.shape[1])[:-1]
    today, tomorrow = inside[:, :-1], inside[:, 1:]

    days = periods("day", start * DAY, last * DAY, events.dated, None).table.index
    covariates = _daily(events, occasions, days)
    if len(silent := days[~today.any(axis=0)]):
        events.notes.append(f"No animal was heard on {listed(silent, 8)}. All count as outside then.")
    first_day = f"Day 1 is {days[0]}. " * events.dated
    return Telemetry(
        day=np.arange(1, len(days) + 1) if events.dated else days.to_numpy(),
        inside=today.sum(axis=0),
        exits=(today & ~tomorrow).sum(axis=0) - losses,
        entries=(~today & tomorrow).sum(axis=0),
        losses=losses,
        covariates=covariates,
        source=events.source,
        notes=(events.account(), f"{first_day}The log's last day only closes the day before it.", *events.notes),
        simulated=events.simulated,
    )


def _daily(events: Events, occasions: Any, days: pd.Index) -> pd.DataFrame:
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
