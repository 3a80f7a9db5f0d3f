"""What tables of nests and of known fates share: several columns of days, and a word for each fate."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from zoo.errors import DataError, listed
from zoo.files.tables import times
from zoo.files.tables.table import Table, plain

_DIED = (
    "1 dead died death mortality mort killed harvested harvest shot predation predated depredated "
    "failed fail failure unsuccessful abandoned deserted destroyed flooded trampled"
)
_LIVED = "0 alive live survived censored censor active hatched hatch fledged fledge success successful succeeded"
_WORDS = dict.fromkeys(_DIED.split(), True) | dict.fromkeys(_LIVED.split(), False)


def days(table: Table, names: Sequence[str]) -> tuple[np.ndarray, bool]:
    """Column x row: the numbers of days, since 1970 if they are dates; and whether they are.

    A column that settles the order of day and month settles it for the others.
    """
    order = table.date_order
    for name in names:
        with suppress(times.UnsettledOrder):
            order = order or times.parse(replace(table, notes=[]), name).order
    found = [times.parse(replace(table, date_order=order), name) for name in names]
    if len({each.dated for each in found}) > 1:
        table.refuse(f"of the columns {listed(names)}, some hold dates and some numbers. Write all in one way.")
    return np.array([each.time // times.DAY for each in found]), found[0].dated


def died(table: Table, name: str, how: Mapping[str, str] | None, meanings: tuple[str, str]) -> np.ndarray:
    """By row. ``meanings`` are the field's words for the two fates, the good one first."""
    words, column = dict(_WORDS), table.columns[name]
    if not isinstance(how or {}, Mapping):
        raise DataError(f"`how` maps the file's words to ours, such as {{'eaten': {meanings[1]!r}}}.")
    for word, meaning in (how or {}).items():
        if plain(meaning) not in _WORDS:
            raise DataError(f"In `how`, {word!r} means {meaning!r}. Write {meanings[0]!r} or {meanings[1]!r}.")
        words[plain(word)] = _WORDS[plain(meaning)]
    codes, found = column.distinct
    spelled = [plain(text).removesuffix("_0").removesuffix(",0") for text in found]  # 1.0 is 1
    if bad := column.first_row([word not in words for word in spelled]):
        text = column[bad[0]][:60]
        table.refuse(
            f"{name} is {repr(text) if text else 'empty'}. Write 0 or {meanings[0]}, and 1 or {meanings[1]}; or "
            f"say what it means, as in how={{{text!r}: {meanings[0]!r}}} (--how).",
            *bad,
        )
    if {"0", "1"} & set(spelled) and not how and plain(name) != "fate":
        table.notes.append(f"In column {name!r}, 1 is taken for {meanings[1]} and 0 for {meanings[0]}.")
    return np.array([words[word] for word in spelled])[codes]
