"""A table of text cells, from a file or a DataFrame: finding its columns, and reading them as numbers or labels."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn, TypedDict

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed, unknown
from zoo.files.tables.column import Column, spell
from zoo.schemas import limits

MISSING = ("", "na", "nan", "n/a", "#n/a", "<na>", "null", ".")
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
AS_TEXT = "Go back to the original, format the column as text before you paste or import it, and save it again."
_SYNONYMS = {
    "ch": ("history", "histories", "capture_history", "capture_histories", "encounter_history", "eh", "enc_hist"),
    "freq": ("frequency", "count", "counts"),
    "id": ("animal", "animal_id", "tag_id", "individual"),
}
_USUAL = {other.replace("_", ""): usual for usual, others in _SYNONYMS.items() for other in (usual, *others)}
_TOTALS = ("total", "totals", "sum", "grand_total", "mean", "average")

type Named = Mapping[str, str | Sequence[str] | None]  # `columns`: our name for a column, and the file's


def plain(name: object) -> str:
    """A name without its case, spacing and punctuation."""
    return re.sub(r"[\s_.\-]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name).strip())).lower().strip("_")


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

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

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
                raise unknown("column", name, self.columns, f"in {self.source or 'the table'}")

    def find(self, wanted: str, *others: str) -> str | None:
        """The column that is ``wanted``; failing that, the first of the ``others`` that there is."""
        if (given := self.given(wanted)) or (wanted in self.named and self.named[wanted] is None):
            if len(given) > 1:
                self.refuse(f"`{wanted}` is one column, but `columns` gives it {listed(given)}.")
            return given[0] if given else None
        for candidate in (wanted, *others):
            found = self._by_key.get(candidate.replace("_", ""), [])
            if len(found) > 1:
                self.refuse(
                    f"the columns {listed(found)} could each be `{wanted}`. "
                    f"Say which: columns={{{wanted!r}: {found[0]!r}}} (--column {wanted}={found[0]})."
                )
            if found:
                return found[0]
        return None

    def column(self, wanted: str, *others: str) -> str:
        return self.find(wanted, *others) or self.refuse(
            f"there is no column `{wanted}`, only {listed(self.columns)}. "
            f"If it has another name, give columns={{{wanted!r}: 'that name'}} (--column {wanted}=NAME)."
        )

    def missing(self, name: str) -> np.ndarray:
        return self._missing(name)[self.columns[name].distinct[0]]

    def numbers(self, name: str, *, required: bool = True, whole: bool = False) -> np.ndarray:
        column, values = self.columns[name], self._parsed(name)
        codes, text = column.distinct
        if bad := column.first_row(np.isnan(values) & (required | ~self._missing(name))):
            found = repr(column[bad[0]][:80]) if column[bad[0]] else "empty"
            self.refuse(f"column {name!r} is {found}, where a number is needed. Write it in plain digits.", *bad)
        if whole:
            if self.decimal is None and (bad := column.first_row(text.str.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}"))):
                self._ask_for_decimal(name, *bad)
            if bad := column.first_row(np.nan_to_num(values) % 1 != 0):
                self.refuse(
                    f"column {name!r} is {column[bad[0]]!r}. Fractional counts can't be used: write a whole number.",
                    *bad,
                )
        return values[codes]

    def values(self, name: str) -> pd.Series:
        """A column as numbers if all of it is, and otherwise as labels."""
        if name in self.factors:
            return self.factors[name]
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
        labels = text.mask(missing)
        if len(alike := labels[labels.str.lower().str.rstrip(".").duplicated(keep=False) & ~missing]):
            self.notes.append(f"Column {name!r} has labels that look alike and are kept apart: {listed(alike, 6)}.")
        return labels.take(codes).reset_index(drop=True)

    def covariates(self, used: Iterable[str | None]) -> pd.DataFrame:
        taken = set(used)
        own = {name: self.values(name) for name in self.columns if name not in taken}
        return pd.DataFrame(own, pd.RangeIndex(len(self)))

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        taken = {name for ours in self.named for name in self.given(ours)}
        found: dict[str, list[str]] = {}
        for name in self.columns:
            if name not in taken:
                found.setdefault(key(name).replace("_", ""), []).append(name)
        return found

    def _missing(self, name: str) -> np.ndarray:
        return self.columns[name].distinct[1].str.lower().isin(MISSING).to_numpy()

    def _parsed(self, name: str) -> np.ndarray:
        """For each distinct value its number, or NaN."""
        column = self.columns[name]
        text = column.distinct[1].str.replace("\u2212", "-")
        marks = "[.,]" if self.delimiter == ";" else ","
        mark = "." if name in self.pointed else self.decimal
        if mark is None and text.str.contains(marks).any():
            mark = _decimal_mark([text]) or self._decimal_mark
            # 1,234 is a thousand or a fraction, and among semicolons so is 1.234, unless other cells settle it.
            doubtful = {".": ",", ",": "[.]", None: marks}[mark]
            if bad := column.first_row(text.str.fullmatch(rf"-?[1-9]\d{{0,2}}{doubtful}\d{{3}}")):
                self._ask_for_decimal(name, *bad)
        mark, other = (",", ".") if mark == "," else (".", ",")
        separator = f"[{other}' \xa0\u202f]"
        grouped = text.str.fullmatch(rf"-?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:[{mark}]\d+)?")
        if grouped.any():
            text = text.mask(grouped, text.str.replace(separator, "", regex=True))
        if mark == ",":
            text = text.mask(text.str.contains(".", regex=False), "?").str.replace(",", ".")
        values = text.where(text.str.fullmatch(NUMBER), "nan").to_numpy(object).astype(float)
        return np.where(np.isinf(values), np.nan, values)

    def _ask_for_decimal(self, name: str, row: int) -> NoReturn:
        self.refuse(
            f"in column {name!r}, {self.columns[name][row]!r} may be thousands or a fraction. Save the numbers without "
            "thousands separators, or give the decimal mark as `decimal` (--decimal).",
            row,
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        numeric = [column for name, column in self.columns.items() if key(name) not in ("ch", "id", "tag")]
        return _decimal_mark([pd.Series(column.parts[0][1], dtype="str") for column in numeric])


def _decimal_mark(columns: Sequence[pd.Series]) -> str | None:
    """The one mark that some cell uses in a way that no thousands separator could be."""
    found = []
    for mark, other in (",.", ".,"):
        fraction = rf"\d*[{mark}](?:\d{{1,2}}|\d{{4,}}|\d+[eE][+-]?\d+)"
        large = rf"(?:0|\d{{4,}}|\d{{1,3}}(?:[{other}' {chr(0xA0)}{chr(0x202F)}]\d{{3}})+)[{mark}]\d+"
        if any(text.str.fullmatch(f"-?(?:{fraction}|{large})").any() for text in columns):
            found.append(mark)
    return found[0] if len(found) == 1 else None


def check_header(header: Sequence[str], source: str) -> None:
    if len(header) > limits.MOST_COLUMNS:
        raise DataError(f"{source} has {len(header):,} columns, and the limit is {limits.MOST_COLUMNS:,}.")
    if twice := [name for name, times in Counter(header).items() if name and times > 1]:
        raise DataError(f"{source}: there are two columns named {twice[0]!r}. Rename or remove one.")


def from_frame(frame: pd.DataFrame, source: str = "") -> Table:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [spell(name) or "unnamed" for name in frame.columns]
    check_header(header, source or "The table")
    frame = frame.reset_index(drop=True).set_axis(header, axis=1)
    return Table(
        {name: Column.spelling(frame[name]) for name in header},
        source,
        factors={name: frame[name] for name in header if isinstance(frame[name].dtype, pd.CategoricalDtype)},
        pointed={name for name in header if pd.api.types.is_numeric_dtype(frame[name])},
    )
