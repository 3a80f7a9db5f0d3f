"""MARK's pairs, two characters an occasion: live captures with dead recoveries, or known fates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError
from zoo.files.forms.codes import Cells, Refuse, Spelling
from zoo.files.tables.table import Table
from zoo.schemas.fates import Fates
from zoo.schemas.occasions import Occasions, occasion_table
from zoo.schemas.recoveries import Recoveries


@dataclass(frozen=True)
class Rows:
    """The animals of a table: for each set, its row there, and its count, which is negative if it was not released."""

    rows: np.ndarray
    counts: np.ndarray
    covariates: pd.DataFrame
    ids: Sequence[str] = ()


def check_options(dead: bool, fates: bool, spelling: Spelling) -> None:
    if dead and fates:
        raise DataError("Give `dead` for dead recoveries or `fates` for known fates, not both.")
    if (dead or fates) and spelling != Spelling():
        raise DataError(f"`{'dead' if dead else 'fates'}` can't be given with `tags`, `antenna` or `states`.")


def spelling_of(given: Spelling, pairs: bool) -> Spelling:
    """For splitting a history into its occasions: pairs are as wide as a capture with an antenna's read."""
    return Spelling(antenna=True) if pairs else given


def letters(cells: Cells, refuse: Refuse) -> np.ndarray:
    """Distinct history x occasion x 2, as bytes. The pairs may be written apart, as in 10,11,00."""
    width = 2 if {len(word) for word in cells.words} == {2} else 1
    if bad := first(cells.by_cell([len(word) != width or bool(word.strip("01.")) for word in cells.words])):
        refuse(
            f"the history has {cells.words[cells.index[bad]][:40]!r}. Pairs hold only 0 and 1: alive on the occasion, "
            "then dead in the interval after it. Pairs with states, and Barker's resightings, are not supported.",
            int((cells.of_row == bad[0]).argmax()),
        )
    if (length := width * cells.index.shape[1]) % 2:
        refuse(
            f"the histories have {length} characters, but each occasion needs two: alive on it, and dead after it.", 0
        )
    return np.array(cells.words, f"S{width}")[cells.index].view("S1").reshape(len(cells.index), -1, 2)


def assemble(
    table: Table,
    cells: Cells,
    animals: Rows,
    fates: bool,
    occasions: Occasions | None = None,
    intervals: Sequence[float] | None = None,
) -> Recoveries | Fates:
    kept = animals.counts != 0
    rows, counts = animals.rows[kept], animals.counts[kept]
    if not len(rows):
        table.refuse("every count is 0, so there are no animals.")
    pairs = letters(cells, table.refuse)[cells.of_row[rows]]
    alive, dead = pairs[..., 0] == b"1", pairs[..., 1] == b"1"
    if bad := first((pairs[..., 1] == b".") & (alive | (not fates))):
        remedy = "Write 00 if it was not watched to the end" if fates else "Write 0; if none were sought, fix r at 0"
        table.refuse(f"the death after occasion {bad[1] + 1} is '.'. {remedy}.", rows[bad[0]])
    if fates and (bad := first(counts < 0)):
        table.refuse("a known fate has no negative count. Write 00 for the intervals after it was lost.", rows[bad])
    if not fates and (bad := first(dead & ~np.logical_or.accumulate(alive, axis=1))):
        table.refuse(f"it is dead after occasion {bad[1] + 1}, before it was marked. Check the history.", rows[bad[0]])
    table.notes += _doubts(alive, dead, counts, fates)
    common = {
        "dead": dead,
        "counts": np.abs(counts),
        "covariates": animals.covariates[kept],
        "ids": tuple(animals.ids[row] for row in rows) if animals.ids else (),
        "occasions": occasion_table(occasions, range(1, pairs.shape[1] + 1)),
        "intervals": np.asarray(() if intervals is None else intervals),
        **table.origin(rows),
    }
    if fates:
        return Fates(watched=alive, **common)
    return Recoveries(caught=alive, sampled=pairs[..., 0] != b".", lost=counts < 0, **common)


def _doubts(alive: np.ndarray, dead: np.ndarray, counts: np.ndarray, fates: bool) -> list[str]:
    """The two kinds of pairs look alike, and each gives wrong answers as the other."""
    if fates or np.abs(counts) @ dead.any(axis=1) < 5 or (dead & ~alive).any():
        return []
    return [
        "Every animal that was found dead was seen alive just before. If these are known fates, as from transmitters, "
        "read them with fates=True (--fates)."
    ]
