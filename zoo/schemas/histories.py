"""Capture histories of individually marked animals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import seam
from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas import double_tags
from zoo.schemas.batches import Batches
from zoo.schemas.limits import too_large
from zoo.schemas.schema import Study

TAG_COUNT = np.array([0, 1, 1, 2], np.uint8)  # by tag code


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histories(Study):
    """Individually marked animals: when each was caught, and how.

    A row for each animal, or for each set of animals that are alike; a column for each occasion.
    Only ``caught`` is needed. ``zoo.read`` makes one from a file or a table.
    """

    caught: np.ndarray
    sampled: np.ndarray = field(default_factory=lambda: np.array(True))
    counts: np.ndarray = field(default_factory=lambda: np.array(1))  # the animals in each row
    lost: np.ndarray = field(default_factory=lambda: np.array(False))  # not released after the last capture
    states: tuple[str, ...] = ()
    state: np.ndarray | None = None  # at captures, an index into ``states``
    # Two tags have a code at each capture: 1 for the first tag plus 2 for the second.
    tags: np.ndarray | None = None  # those seen on the animal; at its first capture, those that it was given
    tags_added: np.ndarray | None = None  # those put on at a recapture, in an empty place or in place of an old one
    tags_unseen: np.ndarray | None = None  # those of which it wasn't seen whether they were on
    tags_counted: bool = False  # the tags are not told apart: a lone tag is always 1
    heard: np.ndarray | None = None  # on an antenna
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    ids: tuple[str, ...] = ()

    @property
    def n_animals(self) -> int:
        return int(self.counts.sum())

    @property
    def first(self) -> np.ndarray:
        """Each row's first occasion of capture, counted from 0."""
        return self.caught.argmax(axis=1)

    @property
    def last(self) -> np.ndarray:
        """Each row's last occasion of capture, counted from 0."""
        return self.caught.shape[1] - 1 - self.caught[:, ::-1].argmax(axis=1)

    @property
    def tags_released(self) -> np.ndarray | None:
        """The tags that an animal is known to have left each capture with."""
        return self.tags if self.tags is None or self.tags_added is None else self.tags | self.tags_added

    def m_array(self, rows: ArrayLike | slice = slice(None)) -> pd.DataFrame:
        """The animals released on each occasion, by the occasion on which they were next caught.

        rows: those to count, such as ``data.covariates["sex"] == "f"``.
        """
        n, labels = self.n_occasions, self.occasions.index
        rows = rows if isinstance(rows, slice) else np.asarray(rows)
        caught, counts, lost = self.caught[rows], self.counts[rows], self.lost[rows]
        cells, following = np.zeros((n, n + 1), np.int64), np.full(len(caught), n)
        for t in range(n - 1, -1, -1):
            now = np.flatnonzero(caught[:, t])
            released = now[(following[now] < n) | ~lost[now]]
            np.add.at(cells[t], following[released], counts[released])
            following[now] = t
        table = pd.DataFrame(cells[:-1, 1:], index=labels[:-1], columns=[*labels[1:], "never"])
        table.insert(0, "released", cells[:-1].sum(axis=1), allow_duplicates=True)
        return table

    def to_batches(self) -> Batches:
        """The counts that batch marks would have given: an animal's batch is its first occasion."""
        n, start = self.n_occasions, self.first
        if bad := first(self.lost & (self.last > start)):
            self.refuse("this marked animal was not released, which batch counts can't show. Use cjs or popan.", *bad)
        counts = np.zeros((n, n), np.int64)
        np.add.at(counts, start, self.caught * self.counts[:, None])
        unmarked = np.diag(counts).copy()
        releases = unmarked - np.bincount(start, self.counts * self.lost, n).astype(np.int64)
        batches = np.flatnonzero(releases)
        return Batches(
            releases=releases[batches],
            released_on=batches,
            recaptures=np.triu(counts, 1)[batches],
            unmarked=unmarked,
            sampled=self.sampled_for_all("batch counts"),
            occasions=self.occasions,
            intervals=self.intervals,
            source=self.source,
            notes=(*self.notes, "The histories were reduced to batch counts."),
            simulated=self.simulated,
            truth=self.truth,
        )

    def to_frame(self) -> pd.DataFrame:
        table = {"id": self.ids} if self.ids else {}
        counts = np.where(self.lost, -self.counts, self.counts)
        return pd.concat([pd.DataFrame({**table, "ch": self.texts(), "freq": counts}), self.covariates], axis=1)

    def to_inp(
        self,
        path: str | Path,
        *,
        groups: Sequence[str] | None = None,
        covariates: Sequence[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Writes a file for Program MARK, whose first lines say what to enter there.

        groups: the covariates whose combinations become count columns; by default all that are labels.
        covariates: those that follow the counts; by default all other numbers.
        """
        seam.inp_files().write_inp(self, groups, covariates, path, overwrite)

    def _read_options(self) -> dict[str, object]:
        tags = self.tags is not None and ("count" if self.tags_counted else 2)
        own = {"tags": tags, "antenna": self.heard is not None, "states": not tags and list(self.states)}
        return {name: value for name, value in own.items() if value} | self.study_options()

    def texts(self, states: Sequence[str] = (), rows: slice = slice(None)) -> list[str]:
        """The histories as they are written; with commas where a state's name is not one letter or digit."""
        names = list(states or self.states or ["1"])
        caught, sampled = self.caught[rows], self.sampled[rows]
        if self.tags is not None:
            words = ["0" if self.tags_counted else "00", *double_tags.words(self.tags_counted)]
            codes = caught * (1 + double_tags.joined(self.tags, self.tags_unseen, self.tags_added, rows))
        else:
            words = ["0", *names]
            codes = caught * (np.int16(1) + (0 if self.state is None else self.state[rows]))
        if self.heard is not None:
            words, codes = [word + heard for word in words for heard in "01"], 2 * codes + self.heard[rows]
        codes, words = np.where(sampled, codes, len(words)), [*words, "." * len(words[0])]
        if self.tags_added is not None:
            return [" ".join([words[code] for code in row.tolist()]) for row in codes]
        if all(len(name) == 1 and name.isascii() and name.isalnum() for name in names):
            joined = np.array(words, f"S{len(words[0])}")[codes].view(f"S{len(words[0]) * codes.shape[1]}")
            return [text.decode() for text in joined.ravel().tolist()]
        return [",".join([words[code] for code in row.tolist()]) for row in codes]

    def _name_row(self, row: int) -> str:
        name = f"animal {self.ids[row]}, " if self.ids else "" if self.lines is not None else f"row {row + 1}, "
        return f"{name}history {self.texts(rows=slice(row, row + 1))[0][:200]}"

    def sampled_for_all(self, purpose: str) -> np.ndarray:
        """Which occasions were sampled, where that must be the same for every animal, seen or not."""
        gone = self.lost[:, None] & (np.arange(self.n_occasions) > self.last[:, None])
        sampled = (self.sampled & ~gone).any(axis=0) | (gone.all(axis=0) & self.sampled.any(axis=0))
        if bad := first(~self.sampled & ~gone & sampled):
            self.refuse(
                f"occasion {self.occasions.index[bad[1]]} is '.' (not sampled) for this animal but not for all, and "
                f"{purpose} need the same occasions for all. Write 0; if a group was not sampled, fix its p at 0.",
                bad[0],
            )
        return sampled

    def _check(self) -> None:
        shape = np.shape(self.caught)
        if len(shape) != 2 or shape[0] == 0:
            self.refuse("there are no animals. Give a row for each animal and a column for each occasion.")
        if shape[1] < 2:
            self.refuse("the histories have one occasion. At least two are needed.")
        if problem := too_large(shape[0], shape[1], len(self.states)):
            self.refuse(problem)
        self._check_occasions(shape[1])
        self._set(ids=tuple(map(str, self.ids)), states=tuple(map(str, self.states)))
        if len(set(self.states) - {"", "0", "."}) < len(self.states):
            self.refuse(f"the states {listed(self.states)} must all differ, and none can be 0 or '.'.")
        if self.ids and len(self.ids) != shape[0]:
            self.refuse(f"there are {len(self.ids)} ids for {shape[0]} rows.")
        for name, size, most, dtype in (
            ("caught", shape, 1, bool),
            ("sampled", shape, 1, bool),
            ("lost", shape[:1], 1, bool),
            ("heard", shape, 1, bool),
            ("tags", shape, 3, np.uint8),
            ("tags_added", shape, 3, np.uint8),
            ("tags_unseen", shape, 3, np.uint8),
            ("state", shape, len(self.states) - 1, np.int16),
        ):
            if (given := getattr(self, name)) is not None:
                values = np.asarray(given)
                if values.shape not in (size, size[1:], ()) or not _are_codes(values, most):
                    self.refuse(f"{name} must have the shape {size} and hold whole numbers from 0 to {most}.")
                self._set(**{name: np.broadcast_to(values.astype(dtype, order="C"), size)})
        counts = np.full(shape[0], self.counts) if np.ndim(self.counts) == 0 else self.counts
        self._set(counts=self._whole("the count", counts, shape[:1], least=1))
        self._set(covariates=self._table("covariates", self.covariates, shape[0]))
        self._check_events()
        self._check_tags()

    def _check_events(self) -> None:
        labels = self.occasions.index
        seen = self.caught if self.heard is None else self.caught | self.heard
        if bad := first(~seen.any(axis=1)):
            self.refuse("this animal was never seen, so it can't be in the data. Remove the row.", *bad)
        if bad := first(seen & ~self.sampled):
            self.refuse(f"seen on occasion {labels[bad[1]]}, which is marked as not sampled.", bad[0])
        if bad := first(seen & self.lost[:, None] & (np.arange(len(labels)) > self.last[:, None])):
            self.refuse(f"heard on occasion {labels[bad[1]]}, after it was removed. Check its count's sign.", bad[0])

    def _check_tags(self) -> None:
        if self.tags is None:
            if self.tags_added is not None or self.tags_unseen is not None:
                self.refuse("tags_added and tags_unseen need `tags`, those seen at each capture.")
            return
        nothing = np.broadcast_to(np.uint8(0), self.tags.shape)
        tags, unseen = self.tags, nothing if self.tags_unseen is None else self.tags_unseen
        added = nothing if self.tags_added is None else self.tags_added
        if fault := double_tags.fault(self.caught, tags, unseen, added, self.tags_counted):
            self.refuse(f"on occasion {self.occasions.index[fault.occasion]} {fault.problem}", fault.row)
        if added.any():  # what is put on at the first capture is simply the animal's tags
            is_first = np.arange(self.n_occasions) == self.first[:, None]
            tags, added = tags | added * is_first, added * ~is_first
        self._set(tags=tags, tags_added=added if added.any() else None, tags_unseen=unseen if unseen.any() else None)

    def facts(self) -> dict[str, object]:
        facts = {"animals": f"{self.n_animals} in {len(self.counts)} rows", **self._occasion_facts()}
        if self.lost.any():
            facts["not released"] = int(self.counts[self.lost].sum())
        if not self.sampled.all():
            facts["not sampled, for some or all"] = listed(self.occasions.index[~self.sampled.all(axis=0)])
        if self.states:
            by_state = [self.counts @ (self.caught & (self.state == i)).sum(axis=1) for i in range(len(self.states))]
            facts["states"] = listed(f"{state} ({n} captures)" for state, n in zip(self.states, by_state, strict=True))
        if self.tags is not None:
            facts["tags"] = "counted" if self.tags_counted else "two, told apart"
        for name, codes in (("retaggings", self.tags_added), ("captures with a tag not seen", self.tags_unseen)):
            if codes is not None:
                facts[name] = int(self.counts @ (codes > 0).sum(axis=1))
        if self.heard is not None:
            facts["antenna detections"] = int(self.counts @ self.heard.sum(axis=1))
        return facts | covariate_facts(self.covariates, self.counts)


def covariate_facts(covariates: pd.DataFrame, counts: np.ndarray) -> dict[str, object]:
    facts: dict[str, object] = {}
    for name, column in covariates.items():
        if pd.api.types.is_numeric_dtype(column):
            fact = f"a number, {column.min():g} to {column.max():g}"
        else:
            sizes = pd.Series(counts).groupby(column, observed=True).sum()
            fact = listed((f"{level} ({n})" for level, n in sizes.items()), 8)
        missing = counts[column.isna().to_numpy()].sum()
        facts[f"covariate {name}"] = f"{fact}; missing for {missing}" if missing else fact
    return facts


def _are_codes(values: np.ndarray, most: int) -> bool:
    if values.dtype.kind in "biu":  # without the copies that a million rows would feel
        return bool(values.min() >= 0 and values.max() <= most)
    return bool(np.isin(values, np.arange(most + 1)).all())
