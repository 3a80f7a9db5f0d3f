"""The tests of the Cormack-Jolly-Seber model in contingency tables (Burnham et al. 1987; Pradel 1993).

They look at the data alone. As in U-CARE, a 2 x 2 table with an expected count under 2 takes Fisher's exact test,
turned into a chi-square.
"""

import math
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from zoo.arrays import distinct
from zoo.checks import chi_square
from zoo.schemas.histories import Histories

LEAST_EXPECTED = 2


def table_of(data: Histories, factors: pd.DataFrame) -> pd.DataFrame:
    """A row for each test, group and occasion that has a degree of freedom. ``factors`` make the groups."""
    rows = [(*names, *_independence(counts)) for *names, counts in _tables(data, factors)]
    table = pd.DataFrame(rows, columns=["test", "group", "occasion", "chi-square", "df", "z"])
    return table[table["df"] > 0]


def signed(rows: pd.DataFrame) -> float:
    """The z of one test's rows together."""
    return float(rows["z"].sum() / np.sqrt(len(rows)))


def _tables(data: Histories, factors: pd.DataFrame) -> Iterator[tuple[str, str, Hashable, np.ndarray]]:
    """Each table has the newly marked, or those just caught, in its second row."""
    examples, group = distinct([pd.factorize(column)[0] for _, column in factors.items()], len(factors))
    for g, example in enumerate(examples):
        name, mine = ", ".join(map(str, factors.iloc[example])), group == g
        on = data.caught[mine].any(axis=0)
        caught, counts, lost = data.caught[mine][:, on], data.counts[mine], data.lost[mine]
        n, first = caught.shape[1], caught.argmax(axis=1)
        coming = np.minimum.accumulate(np.where(caught, np.arange(n), n)[:, ::-1], axis=1)[:, ::-1]
        gone = lost[:, None] & (coming == n)
        sampled = data.sampled[mine][:, on] | gone
        for t, label in list(enumerate(data.occasions.index[on]))[1:-1]:
            # Animals are compared only with those that were looked for on the same occasions.
            stratum = distinct(list(sampled[:, t:].T[~sampled[:, t:].all(axis=0)]), len(counts))[1]
            for s in range(stratum.max() + 1):
                weights, wait = counts * (stratum == s), coming[:, t + 1] - t - 1
                new = _cross(first == t, wait, weights * (caught[:, t] & ~gone[:, t + 1]), n - t)
                now = _cross(caught[:, t], wait, weights * (first <= t), n - t)[:, :-1]
                yield "3.SR", name, label, np.column_stack([new[:, -1], new[:, :-1].sum(axis=1)])
                yield "3.Sm", name, label, new[:, :-1]
                yield "2.CT", name, label, np.column_stack([now[:, 0], now[:, 1:].sum(axis=1)])
                yield "2.CL", name, label, now[:, 1:]


def _cross(row: np.ndarray, column: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    return np.bincount(row * width + column, weights, 2 * width).reshape(2, width)


def _independence(table: np.ndarray) -> tuple[float, int, float]:
    """Chi-square, its degrees of freedom, and its root, positive where the second row leans to the first column."""
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return 0.0, 0, 0.0
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    if expected.min() >= LEAST_EXPECTED:
        statistic = float(((table - expected) ** 2 / expected).sum())
    elif table.shape[1] > 2:
        at = min(int(table.sum(axis=0).argmin()), table.shape[1] - 2)
        return _independence(np.add.reduceat(table, np.delete(np.arange(table.shape[1]), at + 1), axis=1))
    else:
        statistic = chi_square.with_tail(max(_fisher(table), 1e-300))
    statistic = round(statistic, 3)  # as U-CARE does before summing, so that the totals match in print
    return statistic, table.shape[1] - 1, float(np.sign(table[1, 0] - expected[1, 0]) * np.sqrt(statistic))


def _fisher(table: np.ndarray) -> float:
    """The two-sided p-value; SciPy's takes a millisecond a table, which a long study has hundreds of."""
    shifts = np.arange(-min(table[0, 0], table[1, 1]), min(table[0, 1], table[1, 0]) + 1)
    alike = table.ravel() + np.outer(shifts, [1, -1, -1, 1])  # the tables with these margins
    log_weights = np.array([-sum(map(math.lgamma, cells)) for cells in (alike + 1).tolist()])
    weights = np.exp(log_weights - log_weights.max())
    return min(1.0, weights[weights <= weights[shifts == 0] * (1 + 1e-7)].sum() / weights.sum())
