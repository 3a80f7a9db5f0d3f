"""What the data of deaths share: each occasion has an interval after it, in which an animal may die."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from zoo import seam
from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.histories import Histories, covariate_facts
from zoo.schemas.limits import too_large
from zoo.schemas.schema import Study


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Followed(Study):
    """A row for each animal, or for each set that are alike. There are as many ``intervals`` as occasions."""

    counts: np.ndarray = field(default_factory=lambda: np.array(1))
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    ids: tuple[str, ...] = ()

    @property
    def n_animals(self) -> int:
        return int(self.counts.sum())

    def to_inp(
        self,
        path: str | Path,
        *,
        groups: Sequence[str] | None = None,
        covariates: Sequence[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Writes a file for Program MARK, with the arguments of ``Histories.to_inp``."""
        seam.inp_files().write_inp(self, groups, covariates, path, overwrite)

    def _timeline(
        self, caught: np.ndarray, dead: np.ndarray, sampled: np.ndarray | bool = True, lost: np.ndarray | bool = False
    ) -> "Timeline":
        """``caught`` has a column for the end of the study too."""
        table, labels = self.occasions, self.occasions.index.tolist()
        if pd.api.types.is_numeric_dtype(table.index):
            end = labels[-1] + (abs(labels[-1] - labels[-2]) if len(labels) > 1 else 1)
        else:
            end = "end"
        table = table.astype(dict.fromkeys(table.select_dtypes(bool), int))
        return Timeline(
            of=self,
            caught=caught,
            dead=np.pad(dead, ((0, 0), (1, 0))),
            sampled=np.asarray(sampled),
            lost=np.asarray(lost),
            counts=self.counts,
            covariates=self.covariates,
            ids=self.ids,
            occasions=table.reindex([*labels, "the end" if end in labels else end]),
            intervals=self.intervals,
            source=self.source,
        )

    def _check_rows(self, rows: int, occasions: int) -> None:
        if problem := too_large(rows, occasions + 1):
            self.refuse(problem)
        given = np.size(self.intervals) > 0
        if given and np.shape(self.intervals) != (occasions,):
            self.refuse(
                f"{occasions} occasions have {occasions} intervals, since deaths are also recorded after the last, "
                f"but {np.size(self.intervals)} are given. Give the length of the interval after each occasion."
            )
        lengths = self._numbers("intervals", self.intervals, (occasions,)) if given else np.ones(occasions)
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            self.refuse(f"intervals must be above 0, but are {listed(lengths)}.")
        self._set(intervals=lengths[:-1] if given else np.empty(0))
        self._check_occasions(occasions)
        self._set(intervals=lengths, ids=tuple(map(str, self.ids)))
        if self.ids and len(self.ids) != rows:
            self.refuse(f"there are {len(self.ids)} ids for {rows} rows.")
        counts = np.full(rows, self.counts) if np.ndim(self.counts) == 0 else self.counts
        self._set(counts=self._whole("the count", counts, (rows,), least=1))
        self._set(covariates=self._table("covariates", self.covariates, rows))

    def _set_flags(self, name: str, shape: tuple[int, ...]) -> None:
        values = np.asarray(getattr(self, name))
        if values.shape not in (shape, shape[1:], ()) or not (values.dtype == bool or np.isin(values, (0, 1)).all()):
            self.refuse(f"{name} must have the shape {shape} and hold 0 or 1.")
        self._set(**{name: np.broadcast_to(values.astype(bool), shape)})

    def _facts_of_rows(self, what: str = "animals") -> dict[str, object]:
        return {what: f"{self.n_animals} in {len(self.counts)} rows"}

    def _facts_of_covariates(self) -> dict[str, object]:
        return covariate_facts(self.covariates, self.counts)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Timeline(Histories):
    """Such data as histories, for ``Animals``: one more occasion ends the last interval."""

    of: Followed
    dead: np.ndarray  # by row and occasion: it is known to have died in the interval before

    def place(self, row: int) -> str:
        return self.of.place(row)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pairs(Followed):
    """Those that MARK writes with two characters an occasion: alive on it, and dead in the interval after it."""

    dead: np.ndarray

    def _letters(self, rows: slice) -> np.ndarray:
        """Row x occasion: the first of each pair."""
        raise NotImplementedError

    def texts(self, rows: slice = slice(None)) -> list[str]:
        """The histories as they are written."""
        pairs = np.stack([self._letters(rows), np.where(self.dead[rows], b"1", b"0")], axis=-1)
        return [text.decode() for text in pairs.reshape(len(pairs), -1).view(f"S{pairs[0].size}").ravel().tolist()]

    @property
    def signed_counts(self) -> np.ndarray:
        """As they are written: negative for animals that were not released."""
        return self.counts

    def to_frame(self) -> pd.DataFrame:
        table = {"id": self.ids} if self.ids else {}
        own = pd.DataFrame({**table, "ch": self.texts(), "freq": self.signed_counts})
        return pd.concat([own, self.covariates], axis=1)

    def _name_row(self, row: int) -> str:
        name = f"animal {self.ids[row]}, " if self.ids else "" if self.lines is not None else f"row {row + 1}, "
        return f"{name}history {self.texts(slice(row, row + 1))[0][:200]}"

    def _check_pairs(self, name: str, verb: str) -> np.ndarray:
        """Of the field ``name`` and the deaths. Returns that field."""
        shape = np.shape(getattr(self, name))
        if len(shape) != 2 or 0 in shape:
            self.refuse("there are no animals. Give a row for each animal and a column for each occasion.")
        for each in (name, "dead"):
            self._set_flags(each, shape)
        self._check_rows(*shape)
        alive, labels, deaths = getattr(self, name), self.occasions.index, self.dead.cumsum(axis=1, dtype=np.int16)
        if bad := first(deaths > 1):
            self.refuse(f"it dies a second time, after occasion {labels[bad[1]]}. Keep the right death alone.", bad[0])
        if bad := first(alive & (deaths > self.dead)):
            self.refuse(
                f"it is {verb} on occasion {labels[bad[1]]}, after its death. Correct one of the two. Each occasion "
                "has two characters: alive on it, then dead in the interval after it.",
                bad[0],
            )
        if bad := first(~alive.any(axis=1)):
            self.refuse(f"this animal was never {verb}, so it can't be in the data. Remove the row.", *bad)
        return alive
