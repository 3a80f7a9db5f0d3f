"""What the models with PIT antennas share: their events, and the abundance estimators E1 to E3 (Dzul 2021, ch. 2)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo import DataError, Histories
from zoo.extend import (
    UNKNOWN,
    Builder,
    Cells,
    Chance,
    Draws,
    Option,
    Parameter,
    Paths,
    Tensor,
    Values,
    Variable,
    first,
    listed,
    pt,
    unknown,
)

P_ANTENNA = Parameter("p_antenna", "the chance that an antenna hears a tagged animal; 0 where `antenna_on` is 0")
RECAPTURE = Parameter("c", "the chance of recapture after a capture in the same session; p, unless c is given")
ESTIMATOR = Option(
    "estimator",
    "of abundance: E1 uses captures alone; with E2 antennas inform p; E3, the default where the data have antennas, "
    "estimates tagged and untagged animals apart",
    choices=("E1", "E2", "E3"),
)


def prepared(b: Builder, data: Histories, from_first_capture: bool) -> tuple[Histories, str]:
    """The data that the estimator uses, and its name."""
    estimator = b.option("estimator") or ("E1" if data.heard is None else "E3")
    if data.heard is None:
        if estimator != "E1":
            raise DataError(f"{estimator} needs antenna detections. Read the data with antenna=True, or use E1.")
        return data, estimator
    if estimator != "E1" and not from_first_capture:
        return data, estimator
    caught = data.caught.any(axis=1)
    if not caught.any():
        data.refuse("no animal was caught, and this model needs captures.")
    heard = None if estimator == "E1" else data.heard & (np.arange(data.n_occasions) > data.first[:, None])
    if heard is None:
        b.notes.append("E1 uses no antenna detections.")
    elif early := int(data.counts[caught] @ (data.heard & ~heard)[caught].sum(axis=1)):
        b.notes.append(f"{early} antenna detections are not used, as they are not after the animal's first capture.")
    if caught.all():
        return replace(data, heard=heard), estimator
    b.notes.append(f"{data.counts[~caught].sum()} animals were heard but never caught, and are not used.")
    by_row = {name: getattr(data, name) for name in ("caught", "sampled", "counts", "lost", "state", "tags", "lines")}
    kept: dict[str, Any] = {
        name: None if value is None else value[caught] for name, value in {**by_row, "heard": heard}.items()
    }
    ids = np.array(data.ids or [f"of row {row + 1}" for row in range(len(caught))])[caught]
    return replace(data, **kept, ids=tuple(ids), covariates=data.covariates[caught]), estimator


def yes_or_no(data: Histories, column: str) -> np.ndarray:
    if column not in data.covariates:
        raise unknown("column", column, data.covariates.columns)
    words = data.covariates[column].astype(str).str.lower().str.removesuffix(".0")
    yes, no = ["1", "true", "yes", "new"], ["0", "false", "no", "old"]
    if bad := first(~words.isin(yes + no).to_numpy()):
        data.refuse(f"{column} is {data.covariates[column].iloc[bad[0]]!r}. Write 1 for yes and 0 for no.", *bad)
    return words.isin(yes).to_numpy()


def capture(b: Builder, cells: Cells, again: np.ndarray) -> tuple[Tensor, Tensor]:
    """The chances of a first capture and of a recapture; ``again`` are the cells in which one could be recaptured."""
    if "recapture" in b.names_used("p"):
        if "c" in b.settings:
            raise DataError("Give either c, or `recapture` in the formula for p: each is a response to capture.")
        both = cells.by(2, recapture=Variable.factor([False, True]))
        p = b.parameter("p", both.only(np.stack(np.broadcast_arrays(True, again), axis=-1)))
        return p[..., 0], p[..., 1]
    p = b.parameter("p", cells)
    return p, b.parameter("c", cells.only(again)) if "c" in b.settings or b.names_used("c") else p


def antenna(b: Builder, data: Histories, cells: Cells, skip: int = 0) -> Tensor | None:
    """``p_antenna`` on cells by class, occasion and maybe more, less the first ``skip`` occasions; or None."""
    if data.heard is None:
        return None
    on = np.ones(data.n_occasions, bool)
    if "antenna_on" in data.occasions:
        on = data.occasions["antenna_on"].to_numpy() != 0
    shape = (-1, *[1] * (len(cells.shape) - 2))
    cells = cells.only(on[skip:].reshape(shape))
    p_antenna = b.parameter("p_antenna", cells)
    open_ = np.broadcast_to(cells.needed, cells.shape) & (b.variables["p_antenna"].design.given != 0)
    silent = np.moveaxis(open_, 1, 0).reshape(cells.shape[1], -1).any(axis=1) & ~data.heard[:, skip:].any(axis=0)
    if silent.any() and "time" not in b.names_used("p_antenna"):
        b.notes.append(
            f"No animal was heard on occasion {listed(data.occasions.index[skip:][silent])}. If the antennas were off, "
            "fix p_antenna at 0 there, or give the occasions a column antenna_on."
        )
    return p_antenna * (on & data.sampled.any(axis=0))[skip:].reshape(shape)


def events(data: Histories, code: np.ndarray, codes: int) -> np.ndarray:
    """By row and occasion: 0 if not caught, or 1 + the capture's ``code``; and ``codes`` + 1 more if heard."""
    heard = 0 if data.heard is None else data.heard.astype(np.int16) * (codes + 1)
    return np.where(data.sampled, np.where(data.caught, code + 1, 0) + heard, UNKNOWN).astype(np.int16)


def emission(caught: Tensor, shows: np.ndarray, heard: Tensor | None) -> Tensor:
    """Table 2.2. ``caught`` and ``heard`` end in an axis of states; ``shows[code, state]`` is what a capture shows."""
    table = pt.concatenate([1 - caught[..., None, :], caught[..., None, :] * shows], axis=-2)
    if heard is None:
        return table
    return pt.concatenate([table * (1 - heard[..., None, :]), table * heard[..., None, :]], axis=-2)


class Catch:
    """The animals found in each session, by class and capture code: equations 2.9 to 2.12."""

    def __init__(self, paths: Paths, session: np.ndarray, code: np.ndarray, shows: np.ndarray, estimator: str) -> None:
        animals, data = paths.animals, paths.animals.data
        self.shape, self.shows, self.estimator = (animals.n, session[-1] + 1, len(shows)), shows, estimator
        opens = np.flatnonzero(np.diff(session, prepend=-1))
        caught = np.logical_or.reduceat(data.caught, opens, axis=1)
        row, at = np.nonzero(caught)
        codes = np.maximum.reduceat(np.where(data.caught, code, 0), opens, axis=1)[row, at]
        self.unmarked, self.marked = by_mark = np.zeros((2, *self.shape))
        was_marked = (at > session[animals.first[row]]).astype(int)
        np.add.at(by_mark, (was_marked, animals.of_row[row], at, codes), data.counts[row])

        slots = np.full(data.caught.shape, -1, np.int32)
        if estimator == "E3" and data.heard is not None:
            row, at = np.nonzero(np.logical_or.reduceat(data.heard, opens, axis=1) & ~caught)
            slots[row, np.append(opens[1:], len(session))[at] - 1] = animals.of_row[row] * self.shape[1] + at
        self._heard = paths.catch(slots, self.shape[0] * self.shape[1])

    def abundance(self, draws: Draws, chance: Chance, p: np.ndarray, p_antenna: np.ndarray | None) -> np.ndarray:
        """By draw, session and code, given the chances of being caught, and of being heard, at least once."""
        if self.estimator != "E3":
            return (self.unmarked + self.marked + chance.unseen(self.unmarked + self.marked, p)).sum(axis=1)
        assert p_antenna is not None
        marked = self.marked + (self._heard(draws, chance) @ self.shows.T).reshape(-1, *self.shape)
        unseen = chance.unseen(self.unmarked, p) + chance.unseen(marked, 1 - (1 - p) * (1 - p_antenna))
        return (self.unmarked + marked + unseen).sum(axis=1)

    def report(
        self,
        b: Builder,
        abundance: Callable[[Draws, Chance], np.ndarray],
        sessions: pd.DataFrame,
        codes: pd.DataFrame,
        shown: np.ndarray,
    ) -> None:
        """Derives the cells ``shown``, by session and code, and the totals of the sessions that have them all."""
        empty = (self.unmarked + self.marked).sum(axis=0) == 0
        whole = shown.all(axis=1) & ~empty.all(axis=1) & (len(codes) > 1)

        def numbers(draws: Draws, chance: Chance) -> Values:
            found = abundance(draws, chance)
            return {"abundance": np.where(empty, np.nan, found)[:, shown], "abundance_total": found.sum(-1)[:, whole]}

        labels = {"abundance": sessions.merge(codes, how="cross")[shown.ravel()], "abundance_total": sessions[whole]}
        notes = {
            "abundance": np.where(empty[shown], "none caught, so no estimate", ""),
            "abundance_total": np.where(empty.any(axis=1)[whole], "too low: none caught in some state", ""),
        }
        b.derive(numbers, notes, **{name: table for name, table in labels.items() if len(table)})
