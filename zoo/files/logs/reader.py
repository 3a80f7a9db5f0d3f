"""Event logs, a row for each capture or detection, from the files to a schema."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from zoo.errors import DataError
from zoo.files.logs import as_histories
from zoo.files.logs import log_columns as log
from zoo.files.logs.as_telemetry import telemetry as daily_counts
from zoo.files.logs.downtime import read_downtime
from zoo.files.logs.events import NEVER, Events, Values, gather, meanings_of
from zoo.files.logs.log_columns import LogColumns
from zoo.files.logs.record_states import rules_of
from zoo.files.logs.screening import screen_lives, screen_records
from zoo.files.logs.side_tables import as_table
from zoo.files.logs.sites import Sites
from zoo.files.logs.windows import limits_in_time, listed_windows, periods
from zoo.files.tables.table import Table
from zoo.files.tables.times import DAY, NO_TIME
from zoo.schemas.limits import too_large
from zoo.schemas.schema import Schema, keep_set_aside, occasion_table

OWN_OPTIONS = ("period", "between", "sites", "downtime", "how", "varying", "test_tags", "marked_before", "telemetry")
OPTIONS = (*OWN_OPTIONS, "occasions", "intervals", "antenna", "states", "covariates")
_NOT_FOR_TELEMETRY = ("period", "downtime", "varying", "intervals", "antenna", "states", "covariates")


class NoOccasions(DataError):
    """The log was understood, which ``zoo inspect`` can show."""

    summary = ""
    remedy = (
        "Say what the occasions are: a `period` such as 'year' or 'month'; `occasions`, a table of dates with start "
        "and end; or `sites`, in the order in which they are passed. For daily counts at one site, telemetry=True. "
        "The command takes --period, --occasions, --sites and --telemetry."
    )


def from_logs(logs: Iterable[LogColumns], date_order: str | None, options: Mapping[str, Any]) -> Schema:
    get = options.get
    if get("telemetry") and (unused := [name for name in _NOT_FOR_TELEMETRY if name in options]):
        raise DataError(f"Leave out `{unused[0]}` with telemetry=True: daily counts have no place for it.")
    states, covariates, varying = rules_of(get("states")), list(get("covariates", ())), list(get("varying", ()))
    wanted = list(dict.fromkeys([*states, *covariates, *varying]))
    events = gather(logs, [name for name in wanted if name != "site"], meanings_of(get("how")))
    sites = Sites.of(events, get("sites"))
    screen_records(events, get("test_tags"), sites.of_place)
    if "site" in wanted:
        events.values["site"] = Values(np.where(sites.of_place < 0, np.nan, sites.of_place)[events.place], sites.names)
    if events.dated and not any(name in options for name in ("period", "occasions", "sites", "telemetry")):
        error = NoOccasions(f"{events.source or 'The table'} is an event log. {events.account()} {NoOccasions.remedy}")
        error.summary = events.summary()
        raise error

    down = read_downtime(events, sites, get("downtime"), date_order) if "downtime" in options else None
    if down:
        _screen_downtime(events, down)
    release = screen_lives(events, get("marked_before"))
    alive = events.kept
    start, end = limits_in_time(get("between"), events.dated, date_order)
    events.set_aside((events.time < start) | (events.time >= end), "outside every window")
    has_site = (events.places[["site", "antenna"]] != "").any(axis=1).to_numpy()
    listed = ((sites.of_place >= 0) | ~has_site | ("sites" not in options))[events.place]
    if get("telemetry"):
        days = as_table(get("occasions"), (), "occasions", date_order) if "occasions" in options else None
        span = _span(events, start, end, listed | (events.kind == log.MARK))
        events.set_aside(
            (events.time < span[0] // DAY * DAY) | (events.time // DAY > (span[1] - 1) // DAY), "site not listed"
        )
        return _with_set_aside(daily_counts(events, listed, span, days, "between" in options), events)

    events.set_aside(events.kind == log.DEAD, "found dead")
    windows = None
    if "sites" in options and "period" not in options and not _has_windows(get("occasions"), sites.names):
        if problem := too_large(0, len(sites.names)):
            events.refuse(problem)
        table = get("occasions")
        occasions = occasion_table(table.covariates(()) if isinstance(table, Table) else table, sites.names)
        occasion = as_histories.along_sites(events, sites)
    else:
        events.set_aside(~listed, "site not listed")
        if "period" in options or "occasions" not in options:
            windows = periods(get("period", "day"), *_span(events, start, end), events.dated, get("occasions"))
            windows.start[0], windows.end[-1] = max(windows.start[0], start), min(windows.end[-1], end)
        else:
            windows = listed_windows(get("occasions"), events.dated, date_order)
        occasions, occasion = windows.table, windows.find(events.time)
        events.set_aside(occasion < 0, "outside every window")
    data = as_histories.histories(
        events,
        occasion,
        occasions,
        sites=sites,
        windows=windows,
        release=release,
        end=_span(events, start, end)[1],
        down=down,
        antenna=get("antenna"),
        states=states,
        covariates=covariates,
        varying=varying,
        intervals=get("intervals"),
        alive=alive,
    )
    return _with_set_aside(data, events)


def _has_windows(occasions: Any, sites: Sequence[str]) -> bool:
    """Beside `sites`, `occasions` may also be a table of the sites' covariates, whose column `occasion` names them."""
    if occasions is None:
        return False
    try:
        table = as_table(occasions, (), "occasions", None)
    except DataError:
        return True
    return not ((name := table.find("occasion")) and set(table.cells[name]) <= set(sites) and not table.find("start"))


def _span(events: Events, start: int, end: int, among: np.ndarray | bool = True) -> tuple[int, int]:
    """From the first record to just after the last, unless the user has set the limits."""
    time = events.time[events.kept & among]
    if not len(time):
        events.refuse(f"no record is left. {events.account()}")
    return int(time.min()) if start == NO_TIME else start, int(time.max()) + 1 if end == NEVER else end


def _screen_downtime(events: Events, down: as_histories.Downtime) -> None:
    """Reads from a time of downtime are set aside, since the antenna's effort then counts as none."""
    reads = np.flatnonzero((events.kind == log.HEARD) & np.array([bool(own) for own in down])[events.place])
    reads = reads[np.argsort(events.place[reads], kind="stable")]
    during = np.zeros(len(events.tag), bool)
    for own, records in zip(
        down, np.split(reads, np.searchsorted(events.place[reads], range(1, len(down)))), strict=True
    ):
        during[records] = np.searchsorted(np.ravel(own), events.time[records], "right") % 2 == 1
    events.set_aside(during, "during downtime")


def _with_set_aside(data: Schema, events: Events) -> Schema:
    keep_set_aside(data, events.table_set_aside())
    return data
