"""Tables of histories: a column ``ch``, or a column for each occasion."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms import codes, read_pairs
from zoo.files.forms.codes import Cells, Spelling
from zoo.files.forms.form import Form
from zoo.files.tables import times
from zoo.files.tables.column import Column
from zoo.files.tables.table import Table, from_frame, key
from zoo.files.tables.tags import TAG_COLUMNS, check_intact
from zoo.schemas.followed import Followed
from zoo.schemas.histories import Histories
from zoo.schemas.occasions import Label, Occasions, for_each_pass, occasion_table

_MAYBE_COUNTS = ("n", "no", "num", "number", "animals", "n_animals", "individuals", "total")


def numbered(header: Sequence[str]) -> list[dict[str, int]]:
    """The families of columns that differ only by a number, such as y1998, y1999; each column with its number."""
    families: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for name in header:
        if match := re.fullmatch(r"(\D*)([0-9]{1,9})(\D*)", name):
            families[match[1].lower().strip(" _.-"), match[3].lower()][name] = int(match[2])
    return [family for family in families.values() if len(family) > 1]


def dated(header: Sequence[str]) -> list[str]:
    return [name for name in header if times.DATE.fullmatch(name)]


def has_occasion_columns(header: Sequence[str], least: int = 2) -> bool:
    for family in numbered(header):
        # Bare numbers are a header only if they rise as years or occasions do; otherwise they are a row of data.
        bare = [number for name, number in family.items() if name.isdigit()]
        steps = np.diff(bare)
        in_order = len(bare) == sum(name.isdigit() for name in header) and (
            (steps > 0).all() or ((steps < 0).all() and bare[-1] > 1800)
        )
        if len(family) >= least and (
            not bare or (in_order and (min(bare) == 1 or 1800 < min(bare) < 2200) and abs(steps).max(initial=0) < 20)
        ):
            return True
    return len(dated(header)) > 2


def from_table(
    table: Table,
    tags: int | str | None = None,
    retagged: bool = False,
    antenna: bool = False,
    states: Sequence[str] | None = None,
    occasions: Occasions | None = None,
    intervals: Sequence[float] | None = None,
    dead: bool = False,
    fates: bool = False,
) -> Histories | Followed:
    table.check_rows()
    spelling, count, name = Spelling(tags, antenna, states, retagged), table.find("freq"), _id_column(table)
    read_pairs.check_options(dead, fates, spelling)

    def refuse(problem: str, row: int | None) -> NoReturn:
        animal = table.columns[name][row] if name and row is not None else ""
        table.refuse(f"animal {animal}: {problem}" if animal else problem, row)

    columns = table.given("ch")
    labels: Sequence[Label] | None = None
    if len(columns) > 1:
        labels = columns
    elif history := table.find("ch"):
        columns = [history]
    elif dead or fates:
        table.refuse(
            "pairs need a column `ch`. If each character has a column, list those in order, as in "
            "columns={'ch': ['L1', 'D1', 'L2', 'D2']} (--column ch=L1,D1,L2,D2). A recovery matrix needs a column "
            "`banded` or `released`; known fates may also be a table of start, end and fate."
        )
    else:
        columns, labels = _occasion_columns(table, spelling.width, intervals is not None)
    if labels is None:
        cells = codes.split(table.columns[columns[0]], read_pairs.spelling_of(spelling, dead or fates), refuse)
    else:
        cells = codes.join({column: table.columns[column] for column in columns}, spelling, refuse)
        if labels is columns:
            labels = next((list(f.values()) for f in numbered(columns) if len(f) == len(columns)), columns)
    found = codes.Channels() if dead or fates else codes.channels(cells, spelling, refuse)
    counts = _counts(table, count) if count else np.ones(len(table))
    if not counts.all():
        table.notes.append(f"{(counts == 0).sum()} rows have a count of 0, and add nothing.")
    covariates = table.covariates([*columns, count, name])
    if count is None and "freq" not in table.named:
        for column in (c for c in covariates if key(c) in _MAYBE_COUNTS and covariates[c].dtype.kind == "i"):
            table.refuse(
                f"column {column!r} may hold the number of animals with each history. Say so with "
                f"columns={{'freq': {column!r}}} (--column freq={column}), or that each row is one animal with "
                "columns={'freq': None} (--column freq=)."
            )
    ids = _ids(table, name) if name else ()
    rows = np.arange(len(table))
    if dead or fates:
        return read_pairs.assemble(
            table, cells, read_pairs.Rows(rows, counts, covariates, ids), fates, occasions, intervals
        )
    return assemble(
        table, cells, found, rows, counts, covariates, ids, labels, occasions=occasions, intervals=intervals
    )


def assemble(
    table: Table,
    cells: Cells,
    channels: Mapping[str, Any],
    rows: np.ndarray,
    counts: np.ndarray,
    covariates: pd.DataFrame,
    ids: Sequence[str] = (),
    labels: Sequence[Label] | None = None,
    *,
    occasions: Occasions | None = None,
    intervals: Sequence[float] | None = None,
) -> Histories:
    """Histories from the table's ``rows``, each with a count, which is negative for animals not released."""
    kept = counts != 0
    rows, counts = rows[kept], counts[kept]
    spelled = cells.of_row[rows]
    if not len(rows):
        table.refuse("every count is 0, so there are no animals.")
    found = {name: value[spelled] if np.ndim(value) == 2 else value for name, value in channels.items()}
    table.notes += codes.doubts(found, counts)
    if occasions is not None and intervals is not None and (passes := for_each_pass(occasions, intervals)) is not None:
        table.notes.append("`occasions` has a row for each session, which is taken for all its passes.")
        occasions = passes
    return Histories(
        **found,
        counts=np.abs(counts),
        lost=counts < 0,
        covariates=covariates[kept],
        ids=tuple(ids if kept.all() or not ids else (ids[row] for row in rows)),
        occasions=occasion_table(occasions, range(1, cells.index.shape[1] + 1) if labels is None else labels),
        intervals=np.asarray(() if intervals is None else intervals),
        **table.origin(rows),
    )


def _counts(table: Table, name: str) -> np.ndarray:
    column = table.columns[name]
    words = column.distinct[1]
    if words.str.fullmatch("0*10*").all() and (bad := column.first_row(words.str.startswith("0"))):
        table.refuse(
            f"the count {column[bad[0]]!r} has a leading zero. If it is a 0 or 1 for each group, give the group a "
            "column of its own; if it is one number, write it without the zero.",
            *bad,
        )
    return table.numbers(name, whole=True)


def _id_column(table: Table) -> str | None:
    name = table.find("id", *TAG_COLUMNS)
    if name is None:
        return None
    check_intact(table, name)
    is_a_kind = key(name) in ("tag", "ring", "band", "pit") and 2 * len(table.columns[name].distinct[1]) <= len(table)
    return None if is_a_kind and not table.given("id") else name


def _ids(table: Table, name: str) -> list[str]:
    column: Column = table.columns[name]
    missing = table.missing(name)
    if bad := first(pd.Series(column.distinct[0]).duplicated().to_numpy() & ~missing):
        table.refuse(
            f"animal {column[bad[0]]} has a row already. Give each animal one row; if `{name}` doesn't name single "
            "animals, give columns={'id': None} (--column id=).",
            *bad,
        )
    ids = column.series().tolist()
    for row in np.flatnonzero(missing):
        ids[row] = f"of row {row + 1}"
    return ids


def _occasion_columns(table: Table, width: int, has_intervals: bool) -> tuple[list[str], Sequence[Label]]:
    """In order, with their labels."""
    if len(dates := dated(list(table.columns))) > 2:
        return _by_date(table, dates, has_intervals)
    families = numbered(list(table.columns))
    if len(families) > 1:  # the others are covariates that change with time
        values = [pd.concat([table.columns[name].distinct[1] for name in family]) for family in families]
        coded = [(v.str.len() == width).all() and (v == "0" * width).any() for v in values]
        families = [family for family, is_coded in zip(families, coded, strict=True) if is_coded] or families
    if len(families) != 1:
        firsts = listed(next(iter(family)) for family in families)
        table.refuse(
            f"can't tell which columns are the occasions: those like {firsts}. "
            "List them as columns={'ch': [...]} (--column ch=a,b,c)."
        )
    columns = sorted(families[0], key=families[0].__getitem__)
    names, stem = list(table.columns), re.escape(re.split(r"\d", columns[0])[0])
    places = [names.index(name) for name in columns]
    for name in names[max(min(places) - 1, 0) : max(places) + 2]:  # such as y2003b, or a mistyped y2OO4
        alike = name not in columns and re.match(rf"{stem}\d", name, re.IGNORECASE)
        if alike and table.columns[name].distinct[1].isin(["0", "1", "."]).all():
            table.refuse(
                f"column {name!r} looks like an occasion, but is not named as {columns[0]!r} is. Rename it, or list "
                "the occasions as columns={'ch': [...]} (--column ch=a,b,c)."
            )
    return columns, sorted(families[0].values())


def _by_date(table: Table, columns: list[str], has_intervals: bool) -> tuple[list[str], Sequence[Label]]:
    header = from_frame(pd.DataFrame({"date": columns}), f"{table.source or 'The table'}'s dated columns")
    header.date_order = table.date_order
    when = times.parse(header, "date").time
    order = np.argsort(when)
    if not has_intervals:
        table.notes += times.even_spacing(when[order], table.refuse)
    return [columns[i] for i in order], [times.spell(time) for time in when[order]]


FORMS = (
    Form(
        "Histories: ch[,freq][,covariates], or a column for each occasion",
        from_table,
        ("ch",),
        least=1,
        options=("occasions", "intervals", "tags", "retagged", "antenna", "states", "dead", "fates"),
    ),
)
