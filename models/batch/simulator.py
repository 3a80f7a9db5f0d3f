"""Batch marks simulated animal by animal, and the studies that ``zoo validate`` tries."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Batches
from zoo.extend import Scenario, simulation


def simulate(
    rng: np.random.Generator,
    *,
    N: int,
    phi: ArrayLike,
    p: ArrayLike,
    entry: ArrayLike | None = None,
    mark_loss: float = 0.0,
    removal: float = 0.0,
    occasions: int | Sequence[object] | pd.DataFrame = 7,
    intervals: Sequence[float] | None = None,
) -> Batches:
    """An open population of ``N``. An unmarked animal that is caught is marked or, with chance ``removal``, removed."""
    table, lengths = simulation.schedule(occasions, intervals)
    n = len(table)
    arrival, shares = simulation.arrivals(rng, N, entry, n)
    present = simulation.lives(rng, arrival, phi, lengths)
    caught = simulation.captures(rng, present, p)
    keeps_mark = (1 - simulation.probabilities("mark_loss", mark_loss)) ** lengths
    mark, counts, unmarked = np.full(len(arrival), -1), np.zeros((n, n), int), np.zeros(n, int)
    for t in range(n):
        if t:
            mark[rng.random(len(mark)) >= keeps_mark[t - 1]] = -1
        counts[:, t] = np.bincount(mark[caught[:, t] & (mark >= 0)], minlength=n)
        new = caught[:, t] & (mark < 0)
        removed = new & (rng.random(len(mark)) < simulation.probabilities("removal", removal))
        present[removed, t + 1 :] = caught[removed, t + 1 :] = False
        mark[new & ~removed] = t
        unmarked[t], counts[t, t] = new.sum(), (new & ~removed).sum()
    return Batches(
        releases=np.diag(counts),
        recaptures=np.triu(counts, 1),
        unmarked=unmarked,
        occasions=table,
        intervals=lengths,
        truth={"entry": shares, "abundance": present.sum(axis=0)},
    )


SCENARIOS = (
    Scenario(
        "few, long-lived, with the unmarked",
        {"N": 200, "phi": 0.95, "p": 0.3, "entry": 0.03, "occasions": 8},
        {"unmarked": True},
        slow=("ml",),
    ),
    Scenario("very many, seldom caught", {"N": 100_000, "phi": 0.6, "p": 0.05, "occasions": 5}),
    Scenario(
        "capture that varies",
        {"N": 1000, "phi": 0.9, "p": [0.5, 0.7, 0.3, 0.6, 0.4, 0.5], "occasions": 6},
        {"p": "~ time"},
    ),
    Scenario(
        "uneven days, and marks that fade",
        {"N": 2000, "phi": 0.99, "p": 0.4, "mark_loss": 0.005, "occasions": 5, "intervals": [7, 30, 14, 21]},
        {"mark_loss": 0.005},
    ),
)
