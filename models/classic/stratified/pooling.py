"""Adding strata together: as the user asks, or as a sparse table needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo import DataError, Strata
from zoo.extend import listed, unknown

ENOUGH_RECAPTURES = 10  # from a release stratum: its estimate is then too high by about a tenth

type Sets = list[list[int]]  # each pool's strata, by their places


@dataclass(frozen=True)
class Pools:
    data: Strata  # as they were read
    releases: Sets
    recoveries: Sets
    table: Strata  # with the pools for its strata

    @classmethod
    def of(cls, data: Strata, releases: Sequence[object], recoveries: Sequence[object]) -> "Pools":
        rows = _sets("pool_releases", releases, data.release_strata)
        columns = _sets("pool_recoveries", recoveries, data.recovery_strata)
        # A stratum in which nothing was marked, or nothing caught, adds nothing.
        caught = data.recaptured.sum(axis=0) + data.unmarked
        rows = [pool for pool in rows if data.released[pool].any()]
        columns = [pool for pool in columns if caught[pool].any()]
        if not data.recaptured.any():
            data.refuse("no marked animal was recaptured, so the data set no upper limit to N.")
        table = Strata(
            released=summed(data.released, rows),
            recaptured=summed(summed(data.recaptured, rows).T, columns).T,
            unmarked=summed(data.unmarked, columns),
            release_strata=_labels(rows, data.release_strata),
            recovery_strata=_labels(columns, data.recovery_strata),
            covariates=_shared(data.covariates, rows),
            source=data.source,
        )
        return cls(data, rows, columns, table)


def summed(counts: np.ndarray, sets: Sets) -> np.ndarray:
    """Along the first axis."""
    return np.array([counts[pool].sum(axis=0) for pool in sets])


def _sets(option: str, given: Sequence[object], labels: Sequence[object]) -> Sets:
    """From pools such as "1+2" or [1, 2]; or, as SPAS has it, from a pool's name for each stratum."""
    names = list(map(str, labels))
    pools = [list(map(str, each)) if isinstance(each, list | tuple) else str(each).split("+") for each in given]
    if given == ["all"]:
        return [list(range(len(names)))]
    if pools and all(len(pool) == 1 for pool in pools):
        if len(pools) != len(names):
            raise DataError(
                f"{option} is {listed(given)}. Join the strata of a pool with +, as in {option}=['1+2', '5+6']; or "
                f"name the pool of each of the {len(names)} strata."
            )
        codes = pd.factorize(np.array(pools)[:, 0])[0]
        return [np.flatnonzero(codes == code).tolist() for code in range(codes.max() + 1)]

    taken = [name.strip() for pool in pools for name in pool]
    for name in taken:
        if name not in names:
            raise unknown("stratum", name, names, f"in {option}")
        if taken.count(name) > 1:
            raise DataError(f"{option} has the stratum {name} twice. Put it in one pool.")
    sets = [sorted(names.index(name.strip()) for name in pool) for pool in pools]
    return sorted([*sets, *([i] for i, name in enumerate(names) if name not in taken)])


def _labels(sets: Sets, labels: Sequence[str | float]) -> tuple[str | float, ...]:
    if all(len(pool) == 1 for pool in sets):
        return tuple(labels[pool[0]] for pool in sets)
    return tuple("+".join(str(labels[i]) for i in pool) for pool in sets)


def _shared(covariates: pd.DataFrame, sets: Sets) -> pd.DataFrame:
    """A pool's covariate is missing unless its strata agree."""
    first = covariates.iloc[[pool[0] for pool in sets]].reset_index(drop=True)
    agree = [covariates.iloc[pool].nunique(dropna=False) == 1 for pool in sets]
    return first.where(pd.DataFrame(agree)) if len(covariates.columns) else first


def suggested(data: Strata) -> dict[str, list[str]]:
    """The options that join neighbours until each has enough recaptures, and no more rows than columns are left."""
    if not data.recaptured.any():
        return {}
    again = data.recaptured.sum(axis=0)
    caught = np.flatnonzero(again + data.unmarked)
    columns = _joined([[int(j)] for j in caught], again, least=1, most=len(again))
    marked = [[int(i)] for i in np.flatnonzero(data.released)]
    rows = _joined(marked, data.recaptured.sum(axis=1), least=ENOUGH_RECAPTURES, most=len(columns))
    found = {"pool_releases": (rows, data.release_strata), "pool_recoveries": (columns, data.recovery_strata)}
    options = {
        option: ["+".join(str(labels[i]) for i in pool) for pool in sets if len(pool) > 1]
        for option, (sets, labels) in found.items()
    }
    return {option: pools for option, pools in options.items() if pools}


def _joined(sets: Sets, recaptures: np.ndarray, least: int, most: int) -> Sets:
    """The poorest joins the poorer of its neighbours, again and again."""
    while len(sets) > 1:
        sizes = summed(recaptures, sets)
        if sizes.min() >= least and len(sets) <= most:
            break
        poorest = int(sizes.argmin())
        before, after = np.pad(sizes * 1.0, 1, constant_values=np.inf)[[poorest, poorest + 2]]
        left = poorest - 1 if before <= after else poorest
        sets = [*sets[:left], sets[left] + sets[left + 1], *sets[left + 2 :]]
    return sets


def advice(data: Strata) -> str:
    options = ", ".join(f"{name}={pools!r}" for name, pools in suggested(data).items())
    return f"Pool them with their neighbours, as with {options}" if options else "Pool fewer of the recovery strata"
