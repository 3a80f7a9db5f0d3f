"""Logs with a column for each of two tags. Tags that share a row share an animal, which links it through retagging."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import groupby
from typing import TypedDict

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.logs import headers
from zoo.files.logs.events import Events, Values
from zoo.files.logs.labels import Labels, first_given, paired
from zoo.files.logs.log_columns import NO, YES, LogColumns
from zoo.files.tables.table import Table, plain
from zoo.files.tables.tags import TAG_COLUMNS

# Their names among a log's values: the tags found, and those put on.
COLUMNS = ("the first tag", "the second tag", "the new first tag", "the new second tag")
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
        return [self._presence(name) if self._only_presence else self._codes(name) for name in self.pair]

    @cached_property
    def new_tags(self) -> list[Labels]:
        """For each place, the tag put on, from columns such as new_tag1. A lone new_tag fills the empty place."""
        nothing = np.zeros(len(self.table), np.int8), [""]
        spellings = [(f"new_{name}", f"{name}_new") for name in map(plain, self.pair)]
        own = [self.further_codes(*names) for names in spellings]
        if any(own) or not self.other_tag:
            return [self._codes(name) if name else nothing for name in own]
        rows, codes = self._codes(self.other_tag)
        no_new, first_empty, second_empty = map(_is_empty, [(rows, codes), *self.places])
        if bad := first(~no_new & ~first_empty & ~second_empty):
            self.table.refuse(
                f"it has a {self.other_tag} beside two tags, so which one it replaced is not known. Give a column for "
                f"each, {listed(f'new_{name}' for name in self.pair)}.",
                *bad,
            )
        return [(np.where(fits, rows, len(codes)), [*codes, ""]) for fits in (first_empty, ~first_empty)]

    @cached_property
    def other_tag(self) -> str | None:
        return self.further_codes(*headers.NEW_TAG)

    @cached_property
    def animal(self) -> str | None:
        given = self.table.given("id")
        name = None if len(given) == 2 else self.find("id", *(TAG_COLUMNS if self._only_presence else ()))
        may_number_records = name and name.lower() == "id" and not (given or self._only_presence)
        return None if may_number_records else name

    def tags(self) -> Labels:
        if self.animal:
            return self.codes_in(self.animal)
        every = [(rows, ["" if code == UNSEEN else code for code in codes]) for rows, codes in self._columns]
        return reduce(first_given, every)

    def replacements(self) -> list[tuple[str, str]]:
        return []

    @property
    def _columns(self) -> list[Labels]:
        return [*self.places, *self.new_tags]

    @cached_property
    def _only_presence(self) -> bool:
        """The columns say whether each tag was on, and not its code."""
        words = pd.concat([self.table.columns[name].distinct[1].str.lower() for name in self.pair])
        return bool(words.isin([*YES, *NO, *_NOT_LOOKED_AT]).all() and words.isin(YES).any())

    def _codes(self, name: str) -> Labels:
        rows, codes = self.codes_in(name)
        words = self.table.columns[name].distinct[1].str.lower()
        spelled = pd.Series(codes, dtype="str").mask(words.isin(_GONE), "").mask(words.isin(_NOT_LOOKED_AT), UNSEEN)
        return rows, spelled.tolist()

    def _presence(self, name: str) -> Labels:
        """Each tag gets a code from its animal and its place."""
        if self.animal is None:
            self.table.refuse(
                f"{listed(self.pair)} only say whether each tag was on. Name the animals in a column `animal`."
            )
        rows, words = self.table.columns[name].distinct
        rows, pairs = paired(self.codes_in(self.animal), (rows, words.str.lower().tolist()))
        return rows, [
            UNSEEN if word in _NOT_LOOKED_AT else f"{animal}'s {name}" if word in YES else "" for animal, word in pairs
        ]

    def values(self) -> list[Values]:
        found = []
        for rows, codes in self._columns:
            which, levels = pd.factorize(pd.Series(codes, dtype="str"))
            found.append(Values(which[rows].astype(float), levels.tolist()))
        return found


def _is_empty(column: Labels) -> np.ndarray:
    rows, codes = column
    return np.array([code == "" for code in codes])[rows]


def link_replaced(events: Events, replacements: Sequence[tuple[str, str]]) -> None:
    """For logs with one tag at a time: an animal keeps its first tag as its name."""
    numbers, names = pd.factorize(np.concatenate([events.tags, np.ravel(np.array(replacements, object))]))
    one, other = numbers[len(events.tags) :].reshape(-1, 2).T
    _name_by_first_tag(events, _joined(one, other, len(names))[: len(events.tags)])
    events.notes.append(f"{len(set(replacements)):,} tags were replaced. Each animal keeps the name of its first.")


def link(events: Events, named: bool) -> None:
    """Gives all the records of an animal one tag: the first that it had. With ``named``, animals have names already."""
    codes = _codes(events, np.arange(len(events.tag)))
    record, place = np.nonzero(~np.isin(codes, ("", UNSEEN)))
    number, distinct = pd.factorize(codes[record, place])
    size = len(events.tags) + len(distinct)  # a graph of the records' names, then the codes
    known = events.tags[events.tag[record]] != ""
    animal = _joined(events.tag[record][known], len(events.tags) + number[known], size)[: len(events.tags)]
    if named and (shared := first(np.bincount(animal)[animal] > 1)):
        names = listed(events.tags[animal == animal[shared]], 4)
        events.refuse(f"the animals {names} share a tag. Write each tag's own code in the two columns, or correct it.")
    _name_by_first_tag(events, animal)


def _joined(one: np.ndarray, other: np.ndarray, size: int) -> np.ndarray:
    """For each of ``size`` things, the number of its set, once each of ``one`` is joined to that of ``other``."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(len(one)), (one, other)), (size, size)))[1]


def _name_by_first_tag(events: Events, animal: np.ndarray) -> None:
    """``animal`` is by tag."""
    by_first_record = np.argsort(events.earliest(np.ones(len(events.tag), bool), events.time), kind="stable")
    name = {animal[tag]: events.tags[tag] for tag in by_first_record[::-1]}
    events.rename([name[each] for each in animal])


class TagFields(TypedDict, total=False):
    tags: np.ndarray
    tags_added: np.ndarray
    tags_unseen: np.ndarray


def follow(
    events: Events, records: np.ndarray, row: np.ndarray, occasion: np.ndarray, shape: tuple[int, int]
) -> TagFields:
    """The fields of ``Histories`` that hold two tags, from the ``records`` with their rows and occasions."""
    if COLUMNS[0] not in events.values:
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
            for column, code in enumerate(self._in_places(record, written)):
                place, bit = column % 2, 1 << column % 2
                if column < 2 and code != UNSEEN:
                    unseen &= ~bit
                if code == before[place] != "":
                    seen |= bit
                elif code not in ("", UNSEEN):
                    added |= bit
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

        swapped = written[1], written[0], written[3], written[2]
        return swapped if matches(swapped[:2]) > matches(written[:2]) else written


def _codes(events: Events, records: np.ndarray) -> np.ndarray:
    """By record and each of the COLUMNS."""
    columns = (events.values[name] for name in COLUMNS)
    return np.column_stack([column.shown(column.values[records]).to_numpy(object) for column in columns])
