"""What the models with PIT antennas share: the data that each estimator uses, and their events (Dzul 2021, ch. 2)."""

from dataclasses import replace

import numpy as np

from zoo import DataError, Histories
from zoo.extend import (
    UNKNOWN,
    Builder,
    Cells,
    Option,
    Parameter,
    Tensor,
    Variable,
    first,
    listed,
    pt,
    unknown,
)

P_ANTENNA = Parameter("p_antenna", "the chance that an antenna hears a tagged animal; 0 where `antenna_on` is 0")
RECAPTURE = Parameter("c", "the chance of recapture within a session; p, unless c is given. Its formula may use `trap`")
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
    return _only(data, caught, heard), estimator


def _only(data: Histories, rows: np.ndarray, heard: np.ndarray | None) -> Histories:
    """These rows, which keep their names, with ``heard`` for their detections."""

    def kept(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values[rows]

    ids = np.array(data.ids or [f"of row {row + 1}" for row in range(len(rows))])[rows]
    return replace(
        data,
        caught=data.caught[rows],
        sampled=data.sampled[rows],
        counts=data.counts[rows],
        lost=data.lost[rows],
        state=kept(data.state),
        tags=kept(data.tags),
        lines=kept(data.lines),
        heard=kept(heard),
        ids=tuple(ids),
        covariates=data.covariates[rows],
    )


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


def takes_trap(b: Builder) -> bool:
    """`trap` may be in the formula for c, which says nothing of the animals never caught."""
    others = (each.name for each in b.entry.parameters if each.name != "c")
    return "trap" not in b.names_used(*others)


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


def emission(caught: Tensor, shows: np.ndarray | Tensor, heard: Tensor | None) -> Tensor:
    """Table 2.2. ``caught`` and ``heard`` end in an axis of states; ``shows[code, state]`` is what a capture shows."""
    table = pt.concatenate([1 - caught[..., None, :], caught[..., None, :] * shows], axis=-2)
    if heard is None:
        return table
    return pt.concatenate([table * (1 - heard[..., None, :]), table * heard[..., None, :]], axis=-2)
