"""The columns of an event log, under the names that people, PTAGIS and Biomark's Device Manager give them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from zoo.errors import listed
from zoo.files.logs import headers
from zoo.files.logs.labels import Labels, first_given, paired
from zoo.files.logs.loggers import PHANTOM, UNREADABLE
from zoo.files.tables import times
from zoo.files.tables.table import MISSING, Table, plain
from zoo.files.tables.tags import TAG_COLUMNS, canonical, check_intact, is_no_tag
from zoo.files.tables.times import NO_TIME, ORDERS, Clocks, Times, UnsettledOrder

MARK, CAPTURE, RECAPTURE, REMOVED, HEARD, DEAD, IGNORED, GARBLED, GHOST, ORPHAN, TALLY = range(11)
MEANINGS = ("mark", "capture", "recapture", "removed", "antenna", "dead", "ignore")
UTC, PST = 0, -8  # hours east; PTAGIS keeps Pacific Standard Time all year
_WORDS = {
    MARK: "mark marked marking tag tagged tagging new release released banded ringed",
    CAPTURE: "capture captured caught catch net netted hoop_net seine trap trapped electrofishing angling sighting",
    RECAPTURE: "recapture recaptured recap retrap resight resighted resighting mark_duplicate recapture_duplicate "
    "retag retagged",
    REMOVED: "removed removal killed harvest harvested not_released loss_on_capture",
    HEARD: "antenna observation detection detected heard read passive_recapture receiver",
    DEAD: "recovery recovered found_dead tag_failure tag_shed lost loss recovery_duplicate",
    IGNORED: "ignore",
    ORPHAN: "orphan disown",
    TALLY: "tally",
}
YES, NO = ("1", "y", "yes", "true", "t", "x"), ("0", "n", "no", "false", "f", *MISSING)


@dataclass(frozen=True)
class Conventions:
    """What the user has said of all the logs."""

    meanings: Mapping[str, int]  # of words, and of whole files
    zone: ZoneInfo | None = None
    receivers_listen: bool = False  # in a table with a column `receiver`, rows are detections unless it says otherwise


class LogColumns:
    """A log's table, and what its columns mean. Other kinds of log differ from this one in a few methods."""

    def __init__(self, table: Table, from_logger: bool = False) -> None:
        self.table, self.from_logger = table, from_logger
        self.used: set[str | None] = set()
        self.conventions = Conventions({})
        self.is_ptagis = table.find(*headers.PTAGIS_TIMES) is not None
        self.is_export = from_logger or self.is_ptagis or table.find("scan_date") is not None
        self.written_in = PST if self.is_ptagis else None
        self.order: str | None = None  # of day and month, once its dates have settled that
        self.day_first: np.ndarray | None = None  # a logger's times the other way round, where no date settles it

    @cached_property
    def tag(self) -> str:
        name = self.find("id", *TAG_COLUMNS) or self.table.column("tag")
        if not self.table.given("id") and plain(name) == "id":  # beside a column of tags, it numbers the records
            name = self.find(*TAG_COLUMNS) or name
        self.used.add(name)
        return name

    @cached_property
    def site(self) -> str | None:
        return self.find("site", *headers.SITES, "reader_id")

    @cached_property
    def antenna(self) -> str | None:
        return self.find("antenna", "antenna_id")

    @cached_property
    def receiver(self) -> str | None:
        return self.find(*headers.RECEIVER_NAMES)

    def tags(self) -> Labels:
        """The animal on each row."""
        tags = self.codes_in(self.tag)
        return first_given(tags, self.codes_in(self.other_tag)) if self.other_tag else tags

    @cached_property
    def other_tag(self) -> str | None:
        """The column of the tag that replaced this row's, or that this row's replaced."""
        return self.further_codes(*headers.NEW_TAG) or self.further_codes(*headers.OLD_TAG)

    def replacements(self) -> list[tuple[str, str]]:
        """The pairs of tags that one row gives one animal."""
        if not self.other_tag:
            return []
        pairs = paired(self.codes_in(self.tag), self.codes_in(self.other_tag))[1]
        pairs = [(own, other) for own, other in pairs if own and other and own != other]
        for other, count in Counter(other for _, other in pairs).most_common(1):
            if count > 1:
                self.table.refuse(
                    f"column {self.other_tag!r} has {other!r} beside {count} different tags, which would make one "
                    "animal of them. Correct it; or, if the column doesn't hold tags' codes, rename it."
                )
        return pairs

    def further_codes(self, *names: str) -> str | None:
        """An optional column of tags; not one that only says yes or no."""
        name = self.table.find(*names)
        if name is None or self.table.columns[name].distinct[1].str.lower().isin([*YES, *NO]).all():
            return None
        self.used.add(name)
        return name

    def codes_in(self, name: str) -> Labels:
        """A column of tags, each in its one spelling; empty where there is none."""
        if not self.from_logger:
            check_intact(self.table, name)
        codes, texts = self.table.columns[name].distinct
        return codes, list(map(canonical, texts.mask(is_no_tag(texts), "").tolist()))

    def antennas(self) -> Labels:
        """A receiver at a station is that site's antenna."""
        listens = self.conventions.receivers_listen and self.receiver != self.site
        return self.labels(self.antenna or (self.receiver if listens else None))

    def find(self, wanted: str, *others: str) -> str | None:
        self.used.add(name := self.table.find(wanted, *others))
        return name

    def covariate(self, name: str) -> str | None:
        exact = name if name in self.table.columns else None
        self.used.add(found := exact or self.table.find(plain(name), *headers.ALIASES.get(plain(name), ())))
        return found

    def times(self, kinds: np.ndarray) -> Times:
        name, clock = self.time_columns()
        found = self._parse(name, clock)
        if not found.dated:
            self._check_one_year(name, found)
        if self.is_ptagis and (release := self.find("event_release_date_time_value")):
            released = self.further_times(self.table, release)
            found.time = np.where((kinds == MARK) & (released != NO_TIME), released, found.time)
        return found

    def time_columns(self) -> tuple[str, str | None]:
        """The column of dates, and that of the time of day if it is apart."""
        table = self.table
        time = self.find(*headers.CLOCKS)
        top = table.columns[time][0] if time else ""
        is_clock = re.match(r"\d\d?:\d\d|$|NA$", top)
        if time and not is_clock and (table.given("time") or re.search(r"\d:\d\d", top)):
            return time, None
        day = self.find("date", *headers.DATES, *headers.UTC_TIMES)
        if day:
            return day, time
        name = time or self.find(*headers.NUMBERED) or table.column("time")
        if plain(name) == "year" and not table.given("time") and (part := table.find("month", "day")):
            table.refuse(
                f"the date is spread over columns such as {name!r} and {part!r}. Join them as 2021-04-26; or, if the "
                f"years are the occasions, give columns={{'time': {name!r}}} (--column time={name})."
            )
        return name, None

    def further_times(self, rows: Table, name: str) -> np.ndarray:
        """Another column of dates, which may have gaps, in the order of day and month that the first has."""
        ordered = replace(rows, date_order=self.order or ("mdy" if self.is_ptagis else rows.date_order))
        return times.parse(ordered, name, required=False, clocks=self._clocks).time

    def kinds(self) -> np.ndarray:
        """What happened on each row."""
        table, meanings = self.table, self.conventions.meanings
        name = self.how_column()
        whole_file = meanings.get(plain(table.source))
        if name is None:
            kinds = self.usual_kinds() if whole_file is None else np.full(len(table), whole_file)
        else:
            kinds = self._read_kinds(name)
            if self.from_logger and whole_file is not None:
                kinds = np.where(kinds == HEARD, whole_file, kinds)
        kinds = kinds.astype(np.int8, copy=False)
        if self.is_ptagis:
            self._amend_ptagis(kinds)
        return kinds

    def how_column(self) -> str | None:
        return self.find(*headers.HOW) or self._by_content()

    def usual_kinds(self) -> np.ndarray:
        """For a table that doesn't say what happened."""
        table = self.table
        if self.is_export or (self.conventions.receivers_listen and self.receiver):
            return np.full(len(table), HEARD, np.int8)
        if self.antenna:
            table.notes.append(
                f"{self.name} has no column `how`: a row with an antenna is a read, any other a capture."
            )
            return np.where(table.missing(self.antenna), CAPTURE, HEARD)
        table.notes.append(f"{self.name} has no column `how`, so each row is a capture.")
        return np.full(len(table), CAPTURE, np.int8)

    def removed(self) -> np.ndarray:
        """By row, from a column of yes and no."""
        name = self.find("removed")
        if name is None:
            return np.zeros(len(self.table), bool)
        column = self.table.columns[name]
        words = column.distinct[1].str.lower()
        if bad := column.first_row(~words.isin([*YES, *NO])):
            self.table.refuse(f"column {name!r} is {column[bad[0]][:40]!r}. Write 1 or 0, or yes or no.", *bad)
        return words.isin(YES).to_numpy()[column.distinct[0]]

    def sites(self, kinds: np.ndarray) -> Labels:
        """A code for each row, and the sites. PTAGIS's marks count where the fish was released."""
        codes, names = self.labels(self.site)
        if self.is_ptagis and not self.table.given("site") and (release := self.find("event_release_site_code_code")):
            released, places = self.labels(release)
            moved = (kinds == MARK) & np.array([place != "" for place in places])[released]
            codes, names = np.where(moved, released.astype(np.int32) + len(names), codes), names + places
        return codes, names

    def labels(self, name: str | None) -> Labels:
        if name is None:
            return np.zeros(len(self.table), np.int8), [""]
        codes, words = self.table.distinct_labels(name)
        return codes, words.fillna("").tolist()

    def note_unused(self) -> None:
        if not self.is_export and (unused := [name for name in self.table.columns if name not in self.used]):
            self.table.notes.append(f"Columns that are not used: {listed(unused)}.")

    @property
    def name(self) -> str:
        return self.table.source or "The table"

    @property
    def _clocks(self) -> Clocks:
        return Clocks(self.written_in, self.conventions.zone)

    def _parse(self, name: str, clock: str | None) -> Times:
        """`date_order` may be meant for another file, so an export whose own dates settle their order keeps that."""
        asked = self.table.date_order

        def read(order: str | None) -> Times:
            table = replace(self.table, date_order=order)
            return times.parse(table, name, clock, lenient=self.from_logger, clocks=self._clocks)

        if not self.is_export:
            found = read(asked)
            self.order = found.order
            return found
        try:
            found = read(None)
        except UnsettledOrder:
            if self.from_logger:  # the other files may settle it: see ``gathering``
                self.day_first = read("dmy").time
                return read("mdy")
            if not (asked or self.is_ptagis):
                raise
            found = read("mdy" if self.is_ptagis else asked)
        self.order = found.order
        if self.order and asked not in (None, self.order):
            self.table.notes.append(f"date_order={asked!r} is not used for {self.name}, which is {ORDERS[self.order]}.")
        elif self.from_logger and self.order == "dmy" and not asked:
            self.table.notes.append(f"The dates in {self.name} are day first.")
        return found

    def _check_one_year(self, name: str, found: Times) -> None:
        table = self.table
        if year := table.find("year"):
            pairs = pd.DataFrame({"time": found.time, "year": table.columns[year].distinct[0]}).drop_duplicates()
            if len(again := pairs.index[pairs["time"].duplicated()]):
                table.refuse(
                    f"{name} {table.columns[name][again[0]]} comes in more than one {year}. Number the occasions "
                    "through the whole study, or give dates.",
                    again[0],
                )

    def _amend_ptagis(self, kinds: np.ndarray) -> None:
        """A recovery at a trap is a removal, and a mark at the site ORPHAN only stands in for a missing one."""
        if kind_of_site := self.find("event_site_type_description"):
            codes, words = self.table.columns[kind_of_site].distinct
            kinds[(kinds == DEAD) & words.str.contains("Trap|Weir").to_numpy()[codes]] = REMOVED
        codes, sites = self.labels(self.site)
        kinds[(kinds == MARK) & np.isin(sites, ("ORPHAN", "DISOWN"))[codes]] = ORPHAN

    def _by_content(self) -> str | None:
        """A column with a vaguer name, if it tells reads from captures."""
        for vague in () if "how" in self.table.named else ("type", "method", "gear", "status"):
            name = self.table.find(vague)
            words = set(map(plain, self.table.columns[name].distinct[1][:100])) if name else set()
            if words & {word for kind in (HEARD, RECAPTURE, REMOVED) for word in _WORDS[kind].split()}:
                self.used.add(name)
                return name
        return None

    def _read_kinds(self, name: str) -> np.ndarray:
        known = {word: kind for kind, words in _WORDS.items() for word in words.split()}
        known |= {UNREADABLE: GARBLED, PHANTOM: GHOST} if self.from_logger else {}
        known |= self.conventions.meanings
        column = self.table.columns[name]
        codes, words = column.distinct
        kinds = np.array([known.get(plain(word), -1) for word in words], np.int8)
        if bad := column.first_row(kinds < 0):
            word = column[bad[0]][:40]
            if not word:
                self.table.refuse(
                    f"column {name!r} is empty. Fill it in, or remove the row if it is not a record.", *bad
                )
            self.table.refuse(
                f"column {name!r} is {word!r}, and what that means is not known. Say it, as "
                f"in how={{{word!r}: 'capture'}} (--how {word + '=capture'!r}). The meanings are {listed(MEANINGS)}.",
                *bad,
            )
        return kinds[codes]
