"""Event logs, a row for each capture or detection, from the files to a schema.

The steps: gather the files' records, set aside those that are no part of the study, and place the rest.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.files.logs import as_histories, as_recoveries, as_telemetry, receivers
from zoo.files.logs import log_columns as log
from zoo.files.logs.acoustic import ReleaseColumns
from zoo.files.logs.as_histories import Schedule, Wanted
from zoo.files.logs.downtime import Downtime, Spans, merged, read_downtime, screen_downtime
from zoo.files.logs.events import Events, Values
from zoo.files.logs.gathering import Gathering, meanings_of, of_its_kind
from zoo.files.logs.log_columns import Conventions, LogColumns
from zoo.files.logs.options import Options
from zoo.files.logs.record_states import rules_of
from zoo.files.logs.screening import Lives, screen_lives, screen_records
from zoo.files.logs.sites import Sites, folded
from zoo.files.logs.transmitters import Transmitters
from zoo.files.tables.side_tables import as_table, duration_option, zone_named
from zoo.files.tables.table import Table
from zoo.files.tables.times import NEVER, NO_TIME, Clocks
from zoo.files.tables.windows import Windows, limits_in_time, listed_windows, periods
from zoo.schemas.limits import too_large
from zoo.schemas.schema import Schema, keep_set_aside, occasion_table

_NOT_FOR_TELEMETRY = ("period", "varying", "intervals", "antenna", "states", "covariates", "tags", "dead")


class NoOccasions(DataError):
    """The log was understood, which ``zoo inspect`` can show."""

    summary = ""
    remedy = (
        "Say what the occasions are: a `period` such as 'year' or 'month'; `occasions`, a table of dates with start "
        "and end; or `sites`, in the order in which they are passed. For daily counts at one site, telemetry=True. "
        "The command takes --period, --occasions, --sites and --telemetry."
    )


def from_logs(logs: Iterable[LogColumns], date_order: str | None, given: Mapping[str, Any]) -> Schema:
    options = Options(**given)
    if options.telemetry and (unused := [name for name in _NOT_FOR_TELEMETRY if name in given]):
        raise DataError(f"Leave out `{unused[0]}` with telemetry=True: daily counts have no place for it.")
    if options.tags not in (None, 2):
        raise DataError("For a log, `tags` can only be 2: it then has a column for each tag, such as tag1 and tag2.")
    study = _Study(logs, date_order, options)
    data = study.telemetry() if options.telemetry else study.recoveries() if options.dead else study.histories()
    keep_set_aside(data, study.events.table_set_aside())
    return data


class _Study:
    """A log's records once they are screened, with the study's sites, dates and downtime."""

    def __init__(self, logs: Iterable[LogColumns], date_order: str | None, options: Options) -> None:
        self.options, self.date_order = options, date_order
        self.clocks = Clocks(wanted=zone_named(options.time_zone))
        lag = duration_option(options.false_detections, "second", "false_detections", "1 hour")
        life = duration_option(options.tag_life, "day", "tag_life", "90 days")
        self.states = rules_of(options.states)
        columns = list(dict.fromkeys([*self.states, *options.covariates, *options.varying]))

        events, self.transmitters = self._gather(logs, [name for name in columns if name != "site"])
        self.events = events
        if lag:
            receivers.screen_lone(events, lag)
        undeployed = None
        if options.deployments is not None:
            undeployed = receivers.deploy(events, options.deployments, date_order, self.clocks)
        self.sites = Sites.of(events, options.sites)
        screen_records(events, options.test_tags, self.sites.of_place)
        if "site" in columns:
            of_place = np.where(self.sites.of_place < 0, np.nan, self.sites.of_place)
            events.values["site"] = Values(of_place[events.place], self.sites.names)
        self._require_occasions()

        self.down = self._downtime(undeployed)
        self.lives: Lives = screen_lives(events, options.marked_before, self.transmitters, life)
        self.alive = events.kept
        self.start, self.end = limits_in_time(options.between, events.dated, date_order)
        events.set_aside((events.time < self.start) | (events.time >= self.end), "outside every window")
        has_site = (events.places[["site", "antenna"]] != "").any(axis=1).to_numpy()
        self.listed = ((self.sites.of_place >= 0) | ~has_site | (options.sites is None))[events.place]

    def telemetry(self) -> Schema:
        events, options = self.events, self.options
        own_sites = {"", *self.sites.members}
        at_site = np.array([folded(site) in own_sites for site in self.transmitters.release_sites(events.tags)])
        released_here = self.lives.carried & (at_site | (options.sites is None)) & events.of_tags(self.alive)
        first, last = self._span(self.listed)
        if self.start == NO_TIME:
            first = min(first, int(self.lives.release[released_here].min(initial=first)))
        days = None if options.occasions is None else as_table(options.occasions, (), "occasions", self.date_order)
        array = as_telemetry.Array(self.sites, self.listed, released_here, self.down)
        return as_telemetry.telemetry(events, array, self.lives, (first, last), days)

    def histories(self) -> Schema:
        events, options = self.events, self.options
        events.set_aside(events.kind == log.DEAD, "found dead")
        by_site = options.sites is not None and options.period is None
        schedule = self._along_sites() if by_site and not self._has_windows() else self._in_time()
        wanted = Wanted(options.antenna, self.states, options.covariates, options.varying, options.intervals)
        return as_histories.histories(events, schedule, self.lives, self.alive, wanted)

    def recoveries(self) -> Schema:
        events, options = self.events, self.options
        if self.states or options.tags or options.antenna:
            raise DataError("`dead` can't be given with `states`, `tags` or `antenna`.")
        if options.sites is not None and options.period is None and not self._has_windows():
            raise DataError("With `dead`, the occasions must be in time: give `period` or `occasions`.")
        deaths = as_recoveries.screen_deaths(events)
        schedule = self._in_time(anywhere=deaths)
        wanted = Wanted(False, {}, options.covariates, options.varying, options.intervals)
        return as_recoveries.recoveries(events, deaths, schedule, self.lives, self.alive, wanted, self.end)

    def _gather(self, logs: Iterable[LogColumns], columns: Sequence[str]) -> tuple[Events, Transmitters]:
        options = self.options
        for_receivers = options.releases, options.deployments, options.false_detections, options.tag_life
        listen = bool(options.telemetry) or any(option is not None for option in for_receivers)
        meanings = (as_recoveries.WORDS if options.dead else {}) | meanings_of(options.how)
        conventions = Conventions(meanings, self.clocks.wanted, listen)
        gathering = Gathering(columns, conventions, self.date_order)
        for found in logs:
            gathering.add(of_its_kind(found, options.tags == 2))
            del found  # so that one file's text is gone before the next is read
        if options.releases is not None:
            gathering.add(ReleaseColumns(as_table(options.releases, ("tag", "time"), "releases", self.date_order)))
        return gathering.finish()

    def _require_occasions(self) -> None:
        events, options = self.events, self.options
        said = options.telemetry or any(each is not None for each in (options.period, options.occasions, options.sites))
        if events.dated and not said:
            name = events.source or "The table"
            error = NoOccasions(f"{name} is an event log. {events.account()} {NoOccasions.remedy}")
            error.summary = events.summary()
            raise error

    def _downtime(self, undeployed: Mapping[str, Spans] | None) -> Downtime | None:
        events, down = self.events, None
        if self.options.downtime is not None:
            down = read_downtime(events, self.sites, self.options.downtime, self.date_order, self.clocks)
        if undeployed is not None:
            gaps = [undeployed.get(site, []) for site in events.places["site"]]
            down = gaps if down is None else [merged(one + other) for one, other in zip(down, gaps, strict=True)]
        if down:
            screen_downtime(events, down)
        return down

    def _along_sites(self) -> Schedule:
        if problem := too_large(0, len(self.sites.names)):
            self.events.refuse(problem)
        table = self.options.occasions
        occasions = occasion_table(table.covariates(()) if isinstance(table, Table) else table, self.sites.names)
        return self._schedule(occasions, as_histories.along_sites(self.events, self.sites), None)

    def _in_time(self, anywhere: np.ndarray | np.bool_ = np.False_) -> Schedule:
        """The records ``anywhere`` are kept whatever their site, and between the windows too."""
        events, options = self.events, self.options
        events.set_aside(~self.listed & ~anywhere, "site not listed")
        if options.period is not None or options.occasions is None:
            period = "day" if options.period is None else options.period
            windows = periods(period, *self._span(), events.dated, options.occasions)
            windows.start[0], windows.end[-1] = max(windows.start[0], self.start), min(windows.end[-1], self.end)
        else:
            windows = listed_windows(options.occasions, events.dated, self.date_order)
        occasion = windows.find(events.time)
        events.set_aside((occasion < 0) & ~anywhere, "outside every window")
        return self._schedule(windows.table, occasion, windows)

    def _schedule(self, occasions: pd.DataFrame, of_record: np.ndarray, windows: Windows | None) -> Schedule:
        return Schedule(occasions, of_record, windows, self._span()[1], self.sites, self.down)

    def _has_windows(self) -> bool:
        """Beside `sites`, `occasions` may also be a table of the sites' covariates, with a column that names them."""
        if self.options.occasions is None:
            return False
        try:
            table = as_table(self.options.occasions, (), "occasions", None)
        except DataError:
            return True
        name = table.find("occasion")
        return not (name and set(table.cells[name]) <= set(self.sites.names) and not table.find("start"))

    def _span(self, among: np.ndarray | bool = True) -> tuple[int, int]:
        """From the first record to just after the last, unless the user has set the limits."""
        time = self.events.time[self.events.kept & among]
        if not len(time):
            self.events.refuse(f"no record is left. {self.events.account()}")
        start = int(time.min()) if self.start == NO_TIME else self.start
        return start, int(time.max()) + 1 if self.end == NEVER else self.end
