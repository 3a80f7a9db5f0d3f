"""A column of text that holds each distinct value once, so that millions of rows are small and quick to parse."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from zoo.files.tables.text import composed

# The ways in which text is kept from a spreadsheet's arithmetic: '=label, '0101 and ="0101".
_GUARDED = r"""(?s)^(?:'('*\s*[=+\-@].*|[0-9][0-9.]*)|="([^"]*)")$"""


@dataclass
class Column:
    parts: list[tuple[np.ndarray, pa.Array]] = field(default_factory=list)  # for each block of rows: codes, values

    @classmethod
    def of(cls, cells: pa.Array | Sequence[str]) -> "Column":
        column = cls()
        column.append(cells)
        return column

    @classmethod
    def spelling(cls, values: pd.Series) -> "Column":
        """A DataFrame's column as the text that a file would hold."""
        try:
            codes, distinct = pd.factorize(values)
        except TypeError:
            codes, distinct = pd.factorize(values.map(str))
        words = [spell(value) for value in distinct.tolist()]
        if (codes < 0).any():  # missing values, whose code of -1 wraps round to this last word
            words.append("")
        codes, order = pd.factorize(codes % max(len(words), 1))
        return cls([(codes, pa.array(words, pa.string()).take(order))])

    def append(self, cells: pa.Array | Sequence[str]) -> None:
        encoded = pc.dictionary_encode(cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string()))
        values = encoded.dictionary.cast(pa.string())
        if pc.any(pc.or_(pc.starts_with(values, "'"), pc.starts_with(values, '="'))).as_py():
            values = pc.replace_substring_regex(values, _GUARDED, r"\1\2")
        self.parts.append((encoded.indices.to_numpy().astype(np.min_scalar_type(len(values))), values))

    def __len__(self) -> int:
        return sum(len(codes) for codes, _ in self.parts)

    def __getitem__(self, row: int) -> str:
        for codes, values in self.parts:
            if row < len(codes):
                return values[int(codes[row])].as_py()
            row -= len(codes)
        raise IndexError(row)

    def blocks(self) -> Iterator[pa.Array]:
        return (values.take(codes) for codes, values in self.parts)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, pd.Series]:
        """A code for each row, and the values that the codes stand for, in order of appearance."""
        parts = [part for part in self.parts if len(part[0])]
        if not parts:
            return np.empty(0, np.int32), pd.Series([], dtype="str")
        merged = pc.dictionary_encode(pa.chunked_array([values for _, values in parts]))
        kind = np.int16 if len(merged.chunk(0).dictionary) < 2**15 else np.int32
        codes = [new.indices.to_numpy().astype(kind)[old] for new, (old, _) in zip(merged.chunks, parts, strict=True)]
        return np.concatenate(codes), pd.Series(merged.chunk(0).dictionary, dtype="str")

    def series(self) -> pd.Series:
        codes, values = self.distinct
        return values.take(codes).reset_index(drop=True)

    def first_row(self, among_distinct: ArrayLike) -> tuple[int, ...]:
        """The first row whose value is among those marked, or an empty tuple."""
        marked = np.asarray(among_distinct, bool)
        return (int(marked[self.distinct[0]].argmax()),) if marked.any() else ()


def spell(value: object) -> str:
    """A cell of a workbook or a DataFrame as text."""
    if isinstance(value, str):
        text = value.strip()
        return text if text.isascii() else composed(text.encode(errors="replace").decode())
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float) and value.is_integer():
        # Past 15 digits a spreadsheet has rounded, which must show if the number was a history or a tag.
        return str(int(value)) if abs(value) < 1e15 else f"{value:.16E}"
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()
