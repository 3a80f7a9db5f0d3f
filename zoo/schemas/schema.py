"""What every schema has: immutability, a record of where it came from, and checks that name the place."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import seam
from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.printing import spell
from zoo.schemas.limits import LARGEST_COUNT, too_large
from zoo.schemas.occasions import Label as Label
from zoo.schemas.occasions import Occasions as Occasions
from zoo.schemas.occasions import occasion_table as occasion_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEMAS: dict[str, type["Schema"]] = {}  # by name, for opening saved fits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schema:
    source: str = ""  # the file's name
    lines: np.ndarray | None = None  # by row: its line in that file
    notes: tuple[str, ...] = ()  # what the reader had to decide
    call: str = ""  # the call to zoo.read that made it
    simulated: bool = False
    truth: Mapping[str, Any] | None = None  # the values that simulated data were made with

    def __init_subclass__(cls) -> None:
        SCHEMAS.setdefault(cls.__name__, cls)

    def __post_init__(self) -> None:
        self._set(notes=tuple(self.notes))
        if self.lines is not None:
            self._set(lines=np.array(self.lines, np.int64))
        if self.truth is not None:
            self._set(truth=MappingProxyType(dict(self.truth)))
        self._check()

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        # pandas has no read-only table; a copy-on-write view keeps ours from being changed.
        return value.copy(deep=False) if isinstance(value, pd.DataFrame) else value

    def __reduce__(self) -> tuple[Callable[..., "Schema"], tuple[object, ...], dict[str, object]]:
        own = {each.name: vars(self)[each.name] for each in fields(self)}
        state = {name: value for name, value in vars(self).items() if name == "_set_aside"}
        return _rebuild, (type(self), {**own, "truth": self.truth and dict(self.truth)}), state

    @property
    def set_aside(self) -> pd.DataFrame:
        """The records of an event log that were not used, each with the reason. A saved fit keeps only their counts."""
        if "_set_aside" in vars(self):
            return vars(self)["_set_aside"].copy(deep=False)
        return pd.DataFrame(columns=["file", "line", "tag", "time", "site", "antenna", "reason"])

    def __repr__(self) -> str:
        head = f"{'Simulated ' if self.simulated else ''}{type(self).__name__}"
        facts = [f"  {name}: {value}" for name, value in self.facts().items()]
        notes = [f"  note: {note}" for note in self.notes]
        return "\n".join(map(spell, [f"{head} from {self.source}" if self.source else head, *facts, *notes]))

    def _repr_html_(self) -> str:
        return seam.pages().notebook("data", data=self)

    def plot(self) -> "Figure":
        """The data as a matplotlib Figure."""
        return seam.plots().of_data(self)

    def to_frame(self) -> pd.DataFrame:
        """The data in their plain CSV form."""
        raise NotImplementedError

    def to_csv(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Writes the plain CSV form. Comments above it say if it is simulated, and give ``zoo.read`` its options."""
        seam.csv_files().write_data(self.to_frame(), self.simulated, self._read_options(), path, overwrite)

    def _read_options(self) -> Mapping[str, object]:
        """What the plain form has no place for."""
        return {}

    def _check(self) -> None:
        raise NotImplementedError

    def facts(self) -> dict[str, object]:
        raise NotImplementedError

    def _name_row(self, row: int) -> str:
        return f"row {row + 1}"

    def place(self, row: int) -> str:
        line = "" if self.lines is None else f"line {self.lines[row]}"
        return ", ".join(part for part in (self.source, line, self._name_row(row)) if part)

    def refuse(self, problem: str, row: int | None = None) -> NoReturn:
        place = (self.source or type(self).__name__) if row is None else self.place(row)
        raise DataError(f"{place}: {problem}")

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def _whole(self, name: str, values: ArrayLike, shape: tuple[int, ...], least: int = 0) -> np.ndarray:
        """Counts, checked. Their first axis is the rows."""
        numbers = self._numbers(name, values, shape)
        bad = first(~((numbers >= least) & (numbers == np.round(numbers)) & (numbers <= LARGEST_COUNT)))
        if bad:
            problem = f"{name} is {numbers[bad]:g}. It must be a whole number from {least} to {LARGEST_COUNT:.0e}."
            self.refuse(problem, bad[0])
        return numbers.astype(np.int64)

    def _numbers(self, name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
        try:
            numbers = np.array(values, float)
        except (TypeError, ValueError):
            self.refuse(f"{name} must be numbers.")
        if numbers.shape != shape:
            self.refuse(f"{name} has the shape {numbers.shape}, where {shape} is needed.")
        return numbers

    def _table(self, name: str, table: pd.DataFrame | Mapping[str, ArrayLike] | None, rows: int) -> pd.DataFrame:
        frame = pd.DataFrame(table).rename(columns=str).reset_index(drop=True)
        if frame.columns.empty:
            return pd.DataFrame(index=pd.RangeIndex(rows))
        if len(frame) != rows:
            self.refuse(f"{name} has {len(frame)} rows, where {rows} are needed.")
        return frame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Schema):
    """Data taken on a series of occasions."""

    occasions: pd.DataFrame = field(default_factory=pd.DataFrame)  # covariates, indexed by the occasions' labels
    intervals: np.ndarray = field(default_factory=lambda: np.empty(0))  # the time from each occasion to the next

    @property
    def n_occasions(self) -> int:
        return len(vars(self)["occasions"])  # without the copy that `self.occasions` makes

    def _check_occasions(self, n: int) -> None:
        if problem := too_large(0, n):
            self.refuse(problem)
        table = self.occasions if len(self.occasions) else pd.DataFrame(index=range(1, n + 1))
        if len(table) != n:
            self.refuse(f"the data have {n} occasions but `occasions` has {len(table)} rows. Give a row for each.")
        if table.index.has_duplicates or table.index.hasnans:
            self.refuse(f"the occasions' labels must all differ, but are {listed(table.index)}.")
        self._set(occasions=table.rename(columns=str).set_axis(pd.Index(table.index.tolist())))
        given = np.size(self.intervals) > 0
        if given and np.shape(self.intervals) != (n - 1,):
            self.refuse(f"{n} occasions have {n - 1} intervals between them, but {np.size(self.intervals)} are given.")
        intervals = self._numbers("intervals", self.intervals, (n - 1,)) if given else np.ones(n - 1)
        if not (np.isfinite(intervals) & (intervals >= 0)).all():
            self.refuse(f"intervals must be 0 or more, but are {listed(intervals)}.")
        if not given and pd.api.types.is_numeric_dtype(table.index) and n > 1:
            gaps = np.diff(table.index.to_numpy(float))
            if not np.allclose(gaps, gaps[0]) or gaps[0] < 0:
                self.refuse(
                    f"the occasions {listed(table.index)} are not evenly spaced in rising order. Put them in order, "
                    "and give the time from each to the next as intervals=[...] (--intervals)."
                )
        self._set(intervals=intervals)

    def study_options(self) -> dict[str, object]:
        table, options = self.occasions, dict[str, object]()
        labels = table.index.tolist()
        if len(table.columns):
            options["occasions"] = {"occasion": labels, **table.to_dict("list")}
        elif labels != list(range(1, len(table) + 1)):
            options["occasions"] = labels
        uneven = pd.api.types.is_numeric_dtype(table.index) and set(np.diff(labels)) != {1}
        return options | ({"intervals": self.intervals.tolist()} if uneven or (self.intervals != 1).any() else {})

    def _occasion_facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"occasions": f"{self.n_occasions} ({listed(self.occasions.index)})"}
        if (self.intervals != 1).any():
            facts["intervals"] = listed(f"{interval:g}" for interval in self.intervals)
        if len(self.occasions.columns):
            facts["occasion covariates"] = listed(self.occasions.columns)
        return facts


def keep_call(data: Schema, call: str) -> None:
    """For the reader, on data that it has just made: ``replace`` would check them all again."""
    object.__setattr__(data, "call", call)


def keep_note(data: Schema, note: str) -> None:
    """Likewise."""
    object.__setattr__(data, "notes", (*data.notes, note))


def keep_set_aside(data: Schema, records: pd.DataFrame) -> None:
    """Likewise. The records are no field, since a saved fit doesn't hold them."""
    object.__setattr__(data, "_set_aside", records)


def _rebuild(schema: Callable[..., Schema], values: dict[str, object]) -> Schema:
    return schema(**values)
