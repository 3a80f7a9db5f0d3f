"""A stratified study, animal by animal. No likelihood is here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from zoo import DataError, Strata
from zoo.extend import simulation


def simulate(
    rng: np.random.Generator, *, sizes: Sequence[int], p: ArrayLike, recovery: ArrayLike, move: ArrayLike | None = None
) -> Strata:
    """``sizes`` animals in each release stratum. ``move`` has a row of shares for each, by recovery stratum.

    By default they are a run of fish: 70% of those recovered are so in their own week, and the rest in the next.
    """
    rows = np.size(sizes)
    animals = simulation.counts("sizes", sizes, rows, least=1)
    if move is None:
        move = 0.7 * np.eye(rows, rows + 1) + 0.3 * np.eye(rows, rows + 1, 1)
    shares = simulation.probabilities("move", move, rows, np.shape(move)[-1] if np.ndim(move) else 1)
    if not np.allclose(shares.sum(axis=1), 1):
        raise DataError(f"move must be {rows} rows of shares, and each row must sum to 1.")
    marking, finding = simulation.probabilities("p", p, rows), simulation.probabilities("recovery", recovery, rows)

    columns = shares.shape[1]
    released, recaptured, unmarked = np.zeros(rows, int), np.zeros((rows, columns), int), np.zeros(columns, int)
    for i, size in enumerate(animals):
        is_marked = rng.random(size) < marking[i]
        found_marked = is_marked[rng.random(size) < finding[i]]
        where = rng.choice(columns, len(found_marked), p=shares[i] / shares[i].sum())
        released[i] = is_marked.sum()
        recaptured[i] = np.bincount(where[found_marked], minlength=columns)
        unmarked += np.bincount(where[~found_marked], minlength=columns)

    by_release = {"N_group": animals, "p": marking, "recovery": finding}
    truth: dict[str, object] = {"N": int(animals.sum())}
    truth |= {
        name: dict(enumerate(values.tolist(), 1))
        for name, values in by_release.items()
        if name == "N_group" or np.ptp(values)
    }
    return Strata(released=released, recaptured=recaptured, unmarked=unmarked, truth=truth)


def in_pairs(rng: np.random.Generator, *, sizes: Sequence[int], p: ArrayLike, recovery: ArrayLike) -> Strata:
    """With the true values of the release strata pooled as 1+2, 3+4 and so on."""
    data = simulate(rng, sizes=sizes, p=p, recovery=recovery)
    animals = np.reshape(sizes, (-1, 2))
    marked = animals * np.reshape(p, (-1, 2))
    pooled = {
        "N_group": animals.sum(axis=1),
        "p": marked.sum(axis=1) / animals.sum(axis=1),
        "recovery": (marked * np.reshape(recovery, (-1, 2))).sum(axis=1) / marked.sum(axis=1),
    }
    labels = [f"{first}+{first + 1}" for first in range(1, len(sizes), 2)]
    truth = {name: dict(zip(labels, values.tolist(), strict=True)) for name, values in pooled.items()}
    return replace(data, truth={"N": sum(sizes), **truth})
