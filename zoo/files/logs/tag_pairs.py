"""Logs with a column for each of two tags. Tags that share a row share an animal, which links it through retagging."""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.logs import headers
from zoo.files.logs.acoustic import paired
from zoo.files.logs.events import Events, Values
from zoo.files.logs.log_columns import Labels, LogColumns
from zoo.files.tables.table import Table
from zoo.files.tables.tags import TAG_COLUMNS

PLACES = ("the first tag", "the second tag")  # their names among a log's values
UNSEEN = "?"
_NOT_LOOKED_AT = ("?", "u", "unknown", "unseen", "not seen", "unread", "not read")
_GONE = ("0",)


def pair_in(table: Table, asked: bool) -> Sequence[str]:
    """The two columns of tags, if there are two. Beside a column that names the animal they must be ``asked`` for."""
    if len(given := table.given("id")) == 2:
        return given
    if not asked and (given or headers.has(list(table.columns), ("id", *TAG_COLUMNS))):
        return ()
    for names in headers.TAG_PAIRS:
        if len(found := [name for name in map(table.find, names) if name]) == 2:
            return found
    if asked:
        table.refuse(
            "with tags=2 a log needs two columns of tags, such as tag1 and tag2; or columns={'tag': [.., ..]}."
        )
    return ()


class PairColumns(LogColumns):
    def __init__(self, table: Table, pair: Sequence[str]) -> None:
        super().__init__(table)
        self.pair = pair
        self.used.update(pair)

    @cached_property
    def places(self) -> list[Labels]:
        """Each column's tags: empty where there is none, and UNSEEN where nobody looked."""
        found = []
        for name in self.pair:
            rows, codes = self.codes_in(name)
            words = self.table.columns[name].distinct[1].str.lower()
            spelled = pd.Series(codes, dtype="str").mask(words.isin(_GONE), "").mask(words.isin(_NOT_LOOKED_AT), UNSEEN)
            found.append((rows, spelled.tolist()))
        return found

    @cached_property
    def animal(self) -> str | None:
        given = self.table.given("id")
        name = None if len(given) == 2 else self.find("id")
        return name if given or (name and name.lower() != "id") else None  # a plain ID may number the records

    def tags(self) -> Labels:
        if self.animal:
            return self.codes_in(self.animal)
        rows, pairs = paired(*self.places)
        return rows, [next((code for code in pair if code not in ("", UNSEEN)), "") for pair in pairs]

    def values(self) -> list[Values]:
        found = []
        for rows, codes in self.places:
            which, levels = pd.factorize(pd.Series(codes, dtype="str"))
            found.append(Values(which[rows].astype(float), levels.tolist()))
        return found


def link(events: Events, named: bool) -> None:
    """Gives all the records of an animal one tag: the first that it had. With ``named``, animals have names already."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    codes = _codes(events, np.arange(len(events.tag)))
    record, place = np.nonzero(~np.isin(codes, ("", UNSEEN)))
    number, distinct = pd.factorize(codes[record, place])
    size = len(events.tags) + len(distinct)  # a graph of the records' names, then the codes
    known = events.tags[events.tag[record]] != ""
    edges = events.tag[record][known], len(events.tags) + number[known]
    animal = connected_components(coo_array((np.ones(known.sum()), edges), (size, size)))[1][: len(events.tags)]
    if named and (shared := first(np.bincount(animal)[animal] > 1)):
        names = listed(events.tags[animal == animal[shared]], 4)
        events.refuse(f"the animals {names} share a tag. Write each tag's own code in the two columns, or correct it.")
    by_first_record = np.argsort(events.earliest(np.ones(len(events.tag), bool), events.time), kind="stable")
    name = {animal[tag]: events.tags[tag] for tag in by_first_record[::-1]}
    events.rename([name[each] for each in animal])


def follow(
    events: Events, records: np.ndarray, row: np.ndarray, occasion: np.ndarray, shape: tuple[int, int]
) -> dict[str, np.ndarray]:
    """The fields of ``Histories`` that hold two tags, from the ``records`` with their rows and occasions."""
    if PLACES[0] not in events.values:
        return {}
    seen, added, unseen = np.zeros((3, *shape), np.uint8)
    codes = _codes(events, records)
    tags_on_record = (~np.isin(codes, ("", UNSEEN))).sum(axis=1)
    # Of two records with one time, that with fewer tags is the arrival and the other the release.
    order = np.lexsort((tags_on_record, events.time[records], occasion, row))
    for animal, own in groupby(order, row.__getitem__):
        worn = _Worn(events)
        for t, visit in groupby(own, occasion.__getitem__):
            cell = worn.on_occasion([(records[i], tuple(codes[i])) for i in visit])
            seen[animal, t], added[animal, t], unseen[animal, t] = cell
    if added.any():
        events.notes.append(
            f"{(added > 0).any(axis=1).sum():,} animals were retagged. A tag is taken to be put on when it is first "
            "recorded, and the one before it to be lost unless that occasion records it too."
        )
    return {"tags": seen, "tags_added": added, "tags_unseen": unseen}


class _Worn:
    """The tags in one animal's two places. A tag keeps its place, whichever column it is later written in."""

    def __init__(self, events: Events) -> None:
        self.events = events
        self.codes = ["", ""]
        self.gone: set[str] = set()
        self.is_new = True

    def on_occasion(self, visit: Sequence[tuple[int, tuple[str, ...]]]) -> tuple[int, int, int]:
        """The tags seen on arrival, put on, and not looked at: each as 1 for the first place plus 2 for the second."""
        before = list(self.codes)
        seen, added, unseen = 0, 0, 3
        for record, written in visit:
            for place, code in enumerate(self._in_places(record, written)):
                bit = 1 << place
                if code != UNSEEN:
                    unseen &= ~bit
                if code not in ("", UNSEEN):
                    seen |= bit if code == before[place] else 0
                    added |= bit if code != before[place] else 0
                    self.codes[place] = code
        for place, code in enumerate(before):
            if not (seen | unseen | added) >> place & 1:
                self.codes[place] = ""
            if code and code not in self.codes:
                self.gone.add(code)
        was_new, self.is_new = self.is_new, False
        return (added, 0, unseen) if was_new else (seen, added, unseen)

    def _in_places(self, record: int, written: tuple[str, ...]) -> tuple[str, ...]:
        if back := sorted(self.gone.intersection(written)):
            self.events.refuse(
                f"it has {back[0]}, which it lacked at an earlier capture, and a lost tag can't return. Correct the "
                f"code; or, where a tag was not looked for, write {UNSEEN} in its column.",
                record,
            )

        def matches(codes: tuple[str, ...]) -> int:
            return sum(code == own != "" for code, own in zip(codes, self.codes, strict=True))

        return written[::-1] if matches(written[::-1]) > matches(written) else written


def _codes(events: Events, records: np.ndarray) -> np.ndarray:
    """By record and column."""
    columns = (events.values[name] for name in PLACES)
    return np.column_stack([column.shown(column.values[records]).to_numpy(object) for column in columns])
