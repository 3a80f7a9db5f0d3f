"""The columns of an event log, under the names that people, PTAGIS and Biomark's Device Manager give them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.files.logs.loggers import PHANTOM, UNREADABLE
from zoo.files.tables import times
from zoo.files.tables.table import MISSING, Named, Table, keys, plain
from zoo.files.tables.tags import TAG_COLUMNS
from zoo.files.tables.times import NO_TIME, Times

MARK, CAPTURE, RECAPTURE, REMOVED, HEARD, DEAD, IGNORED, GARBLED, GHOST = range(9)
MEANINGS = ("mark", "capture", "recapture", "removed", "antenna", "dead", "ignore")
_WORDS = {
    MARK: "mark marked marking tag tagged tagging new release released banded ringed",
    CAPTURE: "capture captured caught catch net netted hoop_net seine trap trapped electrofishing angling sighting",
    RECAPTURE: "recapture recaptured recap retrap resight resighted resighting mark_duplicate",
    REMOVED: "removed removal killed harvest harvested not_released loss_on_capture",
    HEARD: "antenna observation detection detected heard read passive_recapture receiver",
    DEAD: "recovery recovered found_dead tag_failure tag_shed lost loss",
}
_DATES = (
    *("event_date_time_value", "event_date_time", "obs_time_value", "scan_date", "date_time", "timestamp"),
    *("date_and_time_(utc)", "capture_date", "detection_date", "event_date", "date"),
)
_NUMBERED = ("occasion", "session", "year", "day")
_SITES = ("event_site_code_value", "site_code_value", "site_code", "station", "station_name", "location", "receiver")
_ALIASES = {"species": ("mark_species_name", "species_name"), "length": ("event_length_mm", "mark_length_mm")}
_YES, _NO = ("1", "y", "yes", "true", "t", "x"), ("0", "n", "no", "false", "f", *MISSING)


def is_log(header: Sequence[str], named: Named) -> bool:
    found = {name.replace("_", "") for name in keys(header, named)}
    return all(
        any(name.replace("_", "") in found for name in names)
        for names in (("id", *TAG_COLUMNS), ("time", *_DATES, *_NUMBERED))
    )


class LogColumns:
    def __init__(self, table: Table, from_logger: bool = False) -> None:
        self.table, self.from_logger = table, from_logger
        self.used: set[str | None] = set()
        self.is_ptagis = table.find("event_date_time_value", "event_date_time", "obs_time_value") is not None
        self.is_export = from_logger or self.is_ptagis or table.find("scan_date") is not None
        self.tag = self.find("id", *TAG_COLUMNS) or table.column("tag")
        if not table.given("id") and plain(self.tag) == "id":  # beside a column of tags, it numbers the records
            self.tag = self.find(*TAG_COLUMNS) or self.tag
        self.used.add(self.tag)
        self.site, self.antenna = self.find("site", *_SITES, "reader_id"), self.find("antenna", "antenna_id")

    def find(self, wanted: str, *others: str) -> str | None:
        self.used.add(name := self.table.find(wanted, *others))
        return name

    def covariate(self, name: str) -> str | None:
        exact = name if name in self.table.columns else None
        self.used.add(found := exact or self.table.find(plain(name), *_ALIASES.get(plain(name), ())))
        return found

    def times(self, kinds: np.ndarray) -> Times:
        table = self.table
        time = self.find("time", "scan_time", "clock", "time_of_day")
        is_clock = time and re.match(r"\d\d?:\d\d|$|NA$", table.columns[time][0])
        is_whole = time and not is_clock and (table.given("time") or re.search(r"\d:\d\d", table.columns[time][0]))
        day = None if is_whole else self.find("date", *_DATES) or (None if time else self.find(*_NUMBERED))
        name = day or time or table.column("time")
        if plain(name) == "year" and not table.given("time") and (part := table.find("month", "day")):
            table.refuse(
                f"the date is spread over columns such as {name!r} and {part!r}. Join them as 2021-04-26; or, if the "
                f"years are the occasions, give columns={{'time': {name!r}}} (--column time={name})."
            )
        found = self._parse(name, time if day else None, required=True)
        if not found.dated and (year := table.find("year")):
            pairs = pd.DataFrame({"time": found.time, "year": table.columns[year].distinct[0]}).drop_duplicates()
            if len(again := pairs.index[pairs["time"].duplicated()]):
                table.refuse(
                    f"{name} {table.columns[name][again[0]]} comes in more than one {year}. Number the occasions "
                    "through the whole study, or give dates.",
                    again[0],
                )
        if self.is_ptagis and (release := self.find("event_release_date_time_value")):
            released = self._parse(release, None, required=False).time
            found.time = np.where((kinds == MARK) & (released != NO_TIME), released, found.time)
        return found

    def kinds(self, meanings: Mapping[str, int]) -> np.ndarray:
        """What happened on each row. ``meanings`` are the user's, for words and for whole files."""
        table = self.table
        name = self.find("how", "event", "event_type", "event_type_name") or self._by_content()
        if plain(table.source) in meanings and (self.from_logger or not name):
            kinds = np.full(len(table), meanings[plain(table.source)], np.int8)
            if name:
                own = self._read_kinds(name, meanings)
                kinds = np.where(own == HEARD, kinds, own)
        elif name:
            kinds = self._read_kinds(name, meanings)
        elif self.is_export:
            kinds = np.full(len(table), HEARD, np.int8)
        elif self.antenna:
            kinds = np.where(table.missing(self.antenna), CAPTURE, HEARD).astype(np.int8)
            table.notes.append(
                f"{self._name} has no column `how`: a row with an antenna is a read, any other a capture."
            )
        else:
            kinds = np.full(len(table), CAPTURE, np.int8)
            table.notes.append(f"{self._name} has no column `how`, so each row is a capture.")
        if self.is_ptagis and (kind_of_site := self.find("event_site_type_description")):
            codes, words = table.columns[kind_of_site].distinct
            kinds[(kinds == DEAD) & words.str.contains("Trap|Weir").to_numpy()[codes]] = REMOVED
        return kinds

    def removed(self) -> np.ndarray:
        """By row, from a column of yes and no."""
        name = self.find("removed")
        if name is None:
            return np.zeros(len(self.table), bool)
        column = self.table.columns[name]
        words = column.distinct[1].str.lower()
        if bad := column.first_row(~words.isin([*_YES, *_NO])):
            self.table.refuse(f"column {name!r} is {column[bad[0]][:40]!r}. Write 1 or 0, or yes or no.", *bad)
        return words.isin(_YES).to_numpy()[column.distinct[0]]

    def sites(self, kinds: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """A code for each row, and the sites. PTAGIS's marks count where the fish was released."""
        codes, names = self.labels(self.site)
        if self.is_ptagis and not self.table.given("site") and (release := self.find("event_release_site_code_code")):
            released, places = self.labels(release)
            moved = (kinds == MARK) & np.array([place != "" for place in places])[released]
            codes, names = np.where(moved, released.astype(np.int32) + len(names), codes), names + places
        return codes, names

    def labels(self, name: str | None) -> tuple[np.ndarray, list[str]]:
        if name is None:
            return np.zeros(len(self.table), np.int8), [""]
        codes, words = self.table.columns[name].distinct
        return codes, words.mask(words.str.lower().isin(MISSING), "").tolist()

    def note_unused(self) -> None:
        if not self.is_export and (unused := [name for name in self.table.columns if name not in self.used]):
            self.table.notes.append(f"Columns that are not used: {listed(unused)}.")

    @property
    def _name(self) -> str:
        return self.table.source or "The table"

    def _parse(self, name: str, clock: str | None, required: bool) -> Times:
        table, order = self.table, self.table.date_order
        if self.is_export and not self.from_logger and order:
            try:  # `date_order` may be meant for another file, so an export that settles its own order keeps it
                table.date_order = None
                return times.parse(table, name, clock, required=required)
            except DataError:
                pass
            finally:
                table.date_order = order
        return times.parse(table, name, clock, required=required, lenient=self.from_logger)

    def _by_content(self) -> str | None:
        """A column with a vaguer name, if it tells reads from captures."""
        for vague in () if "how" in self.table.named else ("type", "method", "gear", "status"):
            name = self.table.find(vague)
            words = set(map(plain, self.table.columns[name].distinct[1][:100])) if name else set()
            if words & {word for kind in (HEARD, RECAPTURE, REMOVED) for word in _WORDS[kind].split()}:
                self.used.add(name)
                return name
        return None

    def _read_kinds(self, name: str, meanings: Mapping[str, int]) -> np.ndarray:
        known = {word: kind for kind, words in _WORDS.items() for word in words.split()} | {"ignore": IGNORED}
        known |= {UNREADABLE: GARBLED, PHANTOM: GHOST} if self.from_logger else {}
        column = self.table.columns[name]
        codes, words = column.distinct
        kinds = pd.Series([meanings.get(plain(word), known.get(plain(word), -1)) for word in words]).to_numpy(np.int8)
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
