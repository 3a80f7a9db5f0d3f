"""A table of text cells, from a file or a DataFrame: finding its columns, and reading them as numbers or labels."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NoReturn, TypedDict

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed, unknown
from zoo.files.tables.column import Column, spell
from zoo.files.tables.labels import one_spelling
from zoo.files.tables.numbers import NUMBER as NUMBER
from zoo.files.tables.numbers import decimal_mark, parse, two_ways
from zoo.schemas import limits

MISSING = ("", "na", "nan", "n/a", "#n/a", "<na>", "null", ".")
AS_TEXT = "Go back to the original, format the column as text before you paste or import it, and save it again."
_SYNONYMS = {
    "ch": (
        "history",
        "histories",
        "capture_history",
        "capture_histories",
        "encounter_history",
        "eh",
        "enc_hist",
        "cap_hist",
    ),
    "freq": ("frequency", "count", "counts"),
    "id": ("animal", "animal_id", "tag_id", "individual"),
}
_USUAL = {other.replace("_", ""): usual for usual, others in _SYNONYMS.items() for other in (usual, *others)}
_TOTALS = ("total", "totals", "sum", "grand_total", "mean", "average")

type Named = Mapping[str, str | Sequence[str] | None]  # `columns`: our name for a column, and the file's


def plain(name: object) -> str:
    """A name without its case, spacing and punctuation."""
    return _plain(str(name))


@lru_cache(maxsize=1024)  # the search for a header asks of each cell once for each form
def _plain(name: str) -> str:
    return re.sub(r"[\s_.\-]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name.strip())).lower().strip("_")


def key(name: object) -> str:
    """A header in the spelling that the readers look for."""
    return _USUAL.get(plain(name).replace("_", ""), plain(name))


def keys(header: Sequence[str], named: Named) -> set[str]:
    """The keys of a header, once the user's names for its columns are applied."""
    found = set(map(plain, header))
    theirs = {ours: {plain(name) for name in _several(names)} for ours, names in named.items()}
    taken = set().union(*theirs.values())
    own = {key(name) for name in header if plain(name) not in taken} - set(named)
    return own | {ours for ours, names in theirs.items() if names & found}


def _several(names: str | Sequence[str] | None) -> Sequence[str]:
    return [] if names is None else names if isinstance(names, list | tuple | range) else [str(names)]


class Origin(TypedDict):
    """The fields that tell a schema where its rows came from."""

    source: str
    lines: np.ndarray | None
    notes: tuple[str, ...]
    simulated: bool


@dataclass
class Table:
    columns: dict[str, Column]
    source: str = ""
    lines: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    simulated: bool = False
    delimiter: str = ","
    decimal: str | None = None
    date_order: str | None = None
    named: Named = field(default_factory=dict)
    declared: dict[str, object] = field(default_factory=dict)  # the options in the file's own heading
    factors: dict[str, pd.Series] = field(default_factory=dict)  # a DataFrame's categorical columns
    pointed: set[str] = field(default_factory=set)  # the columns that came as numbers, and so have decimal points
    twins: dict[str, str] = field(default_factory=dict)  # the columns that share a name in the header, and that name
    left_out: list[str] = field(default_factory=list)  # the file's columns that were not worth reading
    keep_case: bool | None = None
    is_beside: bool = False  # it only describes the data, so `columns` doesn't apply to it

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def header(self) -> list[str]:
        return [self.twins.get(name, name) for name in self.columns]

    @cached_property
    def cells(self) -> pd.DataFrame:
        """All the text at once, which suits small tables only."""
        return pd.DataFrame({name: column.series() for name, column in self.columns.items()})

    def origin(self, rows: np.ndarray | slice = slice(None)) -> Origin:
        lines = None if self.lines is None else self.lines[rows]
        notes = tuple(dict.fromkeys(self.notes))
        return {"source": self.source, "lines": lines, "notes": notes, "simulated": self.simulated}

    def part(self, rows: np.ndarray, names: Sequence[str]) -> "Table":
        columns = {name: Column.of(self.columns[name].series()[rows].tolist()) for name in names}
        return replace(self, columns=columns, lines=None if self.lines is None else self.lines[rows], factors={})

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def refuse(self, problem: str, row: int | None = None) -> NoReturn:
        raise DataError(f"{self.source or 'The table'}{'' if row is None else ', ' + self.place(row)}: {problem}")

    def check_rows(self) -> None:
        if not len(self):
            self.refuse("there are no rows under the header.")
        last = next((text for column in self.columns.values() if (text := column[len(self) - 1])), "")
        if plain(last.rstrip(":")) in _TOTALS:
            self.refuse(f"the row {last!r} is a summary, not data. Remove it.", len(self) - 1)

    def given(self, wanted: str) -> list[str]:
        """The columns that the user named as ``wanted``, as far as this table has them."""
        by_plain = {plain(name): name for name in self.columns}
        names = map(str, _several(self.named.get(wanted)))
        return [name if name in self.columns else by_plain[plain(name)] for name in names if plain(name) in by_plain]

    def check_named(self) -> None:
        for name in (name for names in self.named.values() for name in _several(names)):
            if plain(name) not in map(plain, self.columns):
                self.refuse_twins(twin for twin, own in self.twins.items() if plain(own) == plain(name))
                raise unknown("column", name, self.columns, f"in {self.source or 'the table'}")

    def refuse_twins(self, needed: Iterable[str]) -> None:
        for name in needed:
            if name in self.twins:
                self.refuse(f"there are two columns named {self.twins[name]!r}. Rename or remove one.")

    def find(self, wanted: str, *others: str) -> str | None:
        """The column that is ``wanted``; failing that, the first of the ``others`` that there is."""
        if (given := self.given(wanted)) or (wanted in self.named and self.named[wanted] is None):
            if len(given) > 1:
                self.refuse(f"`{wanted}` is one column, but `columns` gives it {listed(given)}.")
            return given[0] if given else None
        for candidate in (wanted, *others):
            found = self._by_key.get(candidate.replace("_", ""), [])
            if len(found) > 1:
                self.refuse_twins(found)
                self.refuse(
                    f"the columns {listed(found)} could each be `{wanted}`. "
                    f"Say which: columns={{{wanted!r}: {found[0]!r}}} (--column {wanted}={found[0]})."
                )
            if found:
                return found[0]
        return None

    def column(self, wanted: str, *others: str) -> str:
        remedy = "rename it" if self.is_beside else f"give columns={{{wanted!r}: 'that name'}} (--column {wanted}=NAME)"
        return self.find(wanted, *others) or self.refuse(
            f"there is no column `{wanted}`, only {listed(self.columns)}. If it has another name, {remedy}."
        )

    def missing(self, name: str) -> np.ndarray:
        return self._missing(name)[self.columns[name].distinct[0]]

    def numbers(self, name: str, *, required: bool = True, whole: bool = False) -> np.ndarray:
        column = self.columns[name]
        values = self._counts(name) if whole else self._parsed(name)
        if bad := column.first_row(np.isnan(values) & (required | ~self._missing(name))):
            found = repr(column[bad[0]][:80]) if column[bad[0]] else "empty"
            self.refuse(f"column {name!r} is {found}, where a number is needed. Write it in plain digits.", *bad)
        if whole and (bad := column.first_row(np.nan_to_num(values) % 1 != 0)):
            self.refuse(
                f"column {name!r} is {column[bad[0]]!r}. Fractional counts can't be used: write a whole number.", *bad
            )
        return values[column.distinct[0]]

    def values(self, name: str) -> pd.Series:
        """A column as numbers if all of it is, and otherwise as labels."""
        if name in self.factors:
            return self._factor(name)
        column, missing, numbers = self.columns[name], self._missing(name), self._parsed(name)
        codes, text = column.distinct
        words = np.isnan(numbers) & ~missing
        if not words.any() and not text.str.fullmatch(r"0\d+").any():  # 007 is a code
            whole = ((numbers % 1 == 0) & (abs(numbers) < 2**53)).all()
            return pd.Series((numbers.astype(np.int64) if whole else numbers)[codes])
        if words.any() and np.isfinite(numbers).any():
            (row,) = column.first_row(words)
            measured = (np.nan_to_num(numbers) % 1 != 0).any() and np.isfinite(numbers).sum() >= words.sum()
            if measured or re.fullmatch(r"#[A-Z/0]+[!?]|[+-]?inf(inity)?", column[row], re.IGNORECASE):
                self.refuse(
                    f"column {name!r} holds numbers, but here it is {column[row][:80]!r}. Write a number in plain "
                    "digits, or leave the cell empty.",
                    row,
                )
            self.notes.append(
                f"Column {name!r} is taken as labels, not numbers, since {self.place(row)} has {column[row][:40]!r}."
            )
        return self.labels(name)

    def labels(self, name: str) -> pd.Series:
        """A column as labels, with one spelling for each word, and NaN where there is none."""
        codes, labels = self.distinct_labels(name)
        return labels.take(codes).reset_index(drop=True)

    def distinct_labels(self, name: str) -> tuple[np.ndarray, pd.Series]:
        """The same as a code for each row, and the labels that the codes stand for."""
        codes, text = self.columns[name].distinct
        rows = np.bincount(codes, minlength=len(text))
        spelled = one_spelling(text.mask(self._missing(name)), rows, name, self.keep_case)
        self.notes += spelled.notes
        merged, labels = pd.factorize(spelled.labels, use_na_sentinel=False)
        return merged.astype(codes.dtype)[codes], pd.Series(labels, dtype="str")

    def _factor(self, name: str) -> pd.Series:
        """A DataFrame's categorical column, which keeps the order of its levels."""
        factor = self.factors[name]
        levels = factor.cat.categories
        if not pd.api.types.is_string_dtype(levels):
            return factor
        spelled = one_spelling(pd.Series(levels), factor.value_counts(sort=False).to_numpy(), name, self.keep_case)
        self.notes += spelled.notes
        merged, labels = pd.factorize(spelled.labels)
        return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[factor.cat.codes], labels, factor.cat.ordered))

    def covariates(self, used: Iterable[str | None]) -> pd.DataFrame:
        taken = set(used)
        own = {name: self.values(name) for name in self.columns if name not in taken}
        if renamed := [name for name in own if name in self.twins]:
            self.notes.append(f"Columns that share a name are told apart as {listed(renamed)}.")
        return pd.DataFrame(own, pd.RangeIndex(len(self)))

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        taken = {name for ours in self.named for name in self.given(ours)}
        found: dict[str, list[str]] = {}
        for name in self.columns:
            if name not in taken:
                found.setdefault(key(self.twins.get(name, name)).replace("_", ""), []).append(name)
        return found

    def _missing(self, name: str) -> np.ndarray:
        return self.columns[name].distinct[1].str.lower().isin(MISSING).to_numpy()

    def _digits(self, name: str) -> pd.Series:
        return self.columns[name].distinct[1].str.replace("\u2212", "-")

    def _parsed(self, name: str) -> np.ndarray:
        """For each distinct value its number, or NaN."""
        text = self._digits(name)
        marks = ".," if self.delimiter == ";" else ","
        mark = "." if name in self.pointed else self.decimal
        if mark is None and text.str.contains(f"[{marks}]").any():
            mark = decimal_mark([text]) or self._decimal_mark
            # 1,234 is a thousand or a fraction, and among semicolons so is 1.234, unless other cells settle it.
            doubtful = {".": ",", ",": ".", None: marks}[mark]
            if bad := self.columns[name].first_row(two_ways(text, doubtful)):
                self._ask_for_decimal(name, *bad)
        return parse(text, mark)

    def _counts(self, name: str) -> np.ndarray:
        """Likewise where no value is a fraction, so that 2,725 is thousands unless the comma is the decimal mark."""
        column, text = self.columns[name], self._digits(name)
        doubtful = two_ways(text, ".,")
        if self.decimal is not None or name in self.pointed or not doubtful.any():
            return self._parsed(name)
        (row,) = column.first_row(doubtful)
        separator = column[row][-4]
        mark = decimal_mark([text]) or self._decimal_mark or ("." if self.delimiter != ";" else None)
        # 1.000 may be one, to three places; but then every count has its three places.
        padded = (text.str.endswith("000") & doubtful | self._missing(name)).all()
        if padded or mark == separator or (two_ways(text, separator) != doubtful).any():
            self._ask_for_decimal(name, row)
        self.notes.append(f"In column {name!r}, {column[row]} is read as {column[row].replace(separator, '')}.")
        return parse(text, "." if separator == "," else ",")

    def _ask_for_decimal(self, name: str, row: int) -> NoReturn:
        self.refuse(
            f"in column {name!r}, {self.columns[name][row]!r} may be thousands or a fraction. Save the numbers without "
            "thousands separators, or give the decimal mark as `decimal` (--decimal).",
            row,
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        numeric = [column for name, column in self.columns.items() if key(name) not in ("ch", "id", "tag")]
        return decimal_mark([pd.Series(column.parts[0][1], dtype="str") for column in numeric])


def unique_names(header: Sequence[str], source: str) -> tuple[list[str], dict[str, str]]:
    """A name for each column, and the header's own for those that share one. They do no harm until one is needed."""
    if len(header) > limits.MOST_COLUMNS:
        raise DataError(f"{source} has {len(header):,} columns, and the limit is {limits.MOST_COLUMNS:,}.")
    times = Counter(header)
    names = [f"{name} (column {_letters(i)})" if name and times[name] > 1 else name for i, name in enumerate(header)]
    if twice := [name for name, n in Counter(names).items() if name and n > 1]:
        raise DataError(f"{source}: there are two columns named {twice[0]!r}. Rename or remove one.")
    return names, {name: own for name, own in zip(names, header, strict=True) if name != own}


def _letters(column: int) -> str:
    """As a spreadsheet names it."""
    before, last = divmod(column, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + last)


def from_frame(frame: pd.DataFrame, source: str = "") -> Table:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header, twins = unique_names([spell(name) or "unnamed" for name in frame.columns], source or "The table")
    frame = frame.reset_index(drop=True).set_axis(header, axis=1)
    return Table(
        {name: Column.spelling(frame[name]) for name in header},
        source,
        factors={name: frame[name] for name in header if isinstance(frame[name].dtype, pd.CategoricalDtype)},
        pointed={name for name in header if pd.api.types.is_numeric_dtype(frame[name])},
        twins=twins,
    )
