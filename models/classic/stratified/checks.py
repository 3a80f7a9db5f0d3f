"""The tables that have no estimate, goodness of fit, and whether pooling is safe (Schwarz and Taylor 1998)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy  # which loads each of its parts at first use

from zoo import DataError, Strata
from zoo.extend import Builder, Caution, Chance, Check, Draws, Tensor, Values, listed

from . import pooling
from .pooling import Pools, summed

POOLING = "Pooling"
FEW_RECAPTURES = 5

type Test = tuple[float, int]  # chi-square, and its degrees of freedom


def _is_free(b: Builder, name: str, rows: int) -> bool:
    """Whether each release stratum has a value of its own."""
    design = b.variables[name].design
    return rows > 1 and design.n_free == rows and len(design.terms) >= rows and not design.effects


def refuse_hopeless(b: Builder, pools: Pools) -> None:
    table, advice = pools.table, pooling.advice(pools.data)
    rows, columns = table.recaptured.shape
    if not (_is_free(b, "p", rows) and _is_free(b, "recovery", rows)):
        return
    if empty := _labelled(table.release_strata, ~table.recaptured.any(axis=1)):
        raise DataError(
            f"No animal of the release strata {empty} was recaptured, so nothing limits their numbers. {advice}."
        )
    if rows > columns:
        raise DataError(
            f"The unmarked catches of {columns} recovery strata can't tell the numbers in {rows} release strata. "
            f"{advice}."
        )


def add(b: Builder, pools: Pools, recovery: Tensor, marked: Tensor, unmarked: Tensor) -> None:
    """``marked`` and ``unmarked`` are in proportion to the expected catches, by recovery stratum."""
    table, data = pools.table, pools.data
    again = table.recaptured.sum(axis=0)

    def marked_in_catch(draws: Draws, chance: Chance) -> np.ndarray:
        return chance.binomial(again + table.unmarked, draws(marked / (marked + unmarked)))

    def recovered(draws: Draws, chance: Chance) -> np.ndarray:
        return chance.binomial(table.released, draws(recovery))

    b.replicate("the marked in each catch", pd.DataFrame({"to": table.recovery_strata}), again, marked_in_catch)
    if "recovery" in b.settings:
        by_release = pd.DataFrame({"release": table.release_strata})
        b.replicate("the recoveries of each release", by_release, table.recaptured.sum(axis=1), recovered)
    b.check(lambda draws, summary: pooling_check(pools))
    b.caution(lambda values: _cautions(b, pools, values))

    estimate, error = chapman(data)
    b.notes.append(
        f"For comparison, the pooled Petersen estimate, in Chapman's form, is {estimate:.0f} (SE {error:.0f})."
    )
    kept = [i for pool in pools.releases for i in pool]
    if idle := _labelled(data.release_strata, ~np.isin(range(len(data.released)), kept)):
        b.notes.append(
            f"No animal was marked in the release strata {idle}. Any that were there are counted with the others, as "
            "if they moved and were recovered as those are."
        )


def chapman(data: Strata) -> tuple[float, float]:
    marked, again = float(data.released.sum()), float(data.recaptured.sum())
    caught = again + float(data.unmarked.sum())
    variance = (marked + 1) * (caught + 1) * (marked - again) * (caught - again) / ((again + 1) ** 2 * (again + 2))
    return (marked + 1) * (caught + 1) / (again + 1) - 1, variance**0.5


def _cautions(b: Builder, pools: Pools, values: Values) -> Iterator[Caution]:
    table = pools.table
    rows = len(table.released)
    few = table.recaptured.sum(axis=1) < FEW_RECAPTURES
    if few.any() and rows > 1 and _is_free(b, "p", rows) and _is_free(b, "recovery", rows):
        explanation = (
            f"The release strata {_labelled(table.release_strata, few)} have under {FEW_RECAPTURES} recaptures each, "
            f"so their numbers, and N with them, may be far off. {pooling.advice(pools.data)}."
        )
        yield Caution("N_group", few, explanation, "few recaptures")
        yield Caution("N", True, explanation, "few recaptures")
    if b.ml and _is_free(b, "p", rows) and (all_marked := values["p"][0] > 1 - 1e-4).any():
        explanation = (
            f"p is 1 in the release strata {_labelled(table.release_strata, all_marked)}: the table gives them no "
            "unmarked animals, and the others too many. Their marks are spread too like the others' to tell the "
            "strata apart. Pool each with a neighbour, or go by the total alone."
        )
        yield Caution("N_group", True, explanation, "strata not told apart")


def _labelled(labels: tuple[str | float, ...], which: np.ndarray) -> str:
    return listed([labels[i] for i in np.flatnonzero(which)]) if which.any() else ""


def pooling_check(pools: Pools) -> Check:
    """Pooled release strata bias N only if they differ both in being marked and in being recovered.

    Pooling recovery strata biases nothing. Where no release strata are pooled, the tests are of pooling them all.
    """
    data = pools.data
    is_pooled = any(len(pool) > 1 for pool in pools.releases)
    if not is_pooled and len(pools.releases) == 1:
        return Check(POOLING, "not applicable", "There is one release stratum.")
    tested = pools if is_pooled else Pools.of(data, ["all"], ["all"])
    tests = {"complete mixing": complete_mixing(tested), "equal proportions": equal_proportions(tested)}
    figures: dict[str, float | str] = {}
    for name, (statistic, df) in tests.items():
        if df > 0:
            figures |= {name: f"{statistic:.2f} (df {df})", f"p of {name}": float(scipy.special.chdtrc(df, statistic))}
    if not figures:
        return Check(POOLING, "not applicable", "The strata are too few to test.")
    p = max(float(scipy.special.chdtrc(df, statistic)) for statistic, df in tests.values() if df > 0)
    check = Check(POOLING, "pass", "", figures)

    if not is_pooled and p < 0.05:
        return replace(check, message="The strata differ, so a pooled Petersen estimate may be biased. Keep them.")
    if not is_pooled:
        message = (
            "One test finds no evidence against pooling all the strata, which would give a more precise N: "
            "pool_releases='all', pool_recoveries='all'. With few recaptures the tests can miss much."
        )
        return replace(check, message=message)
    if p >= 0.05:
        return replace(check, message="There is no evidence that pooling these release strata biases N.")
    message = (
        "The pooled release strata differ in where and how often they are recovered, and may not be marked alike. N "
        "may then be biased. Pool fewer of them, as far as their recaptures allow, and see if N changes."
    )
    return replace(check, status="warn", message=message)


def complete_mixing(pools: Pools) -> Test:
    """Whether the release strata of each pool are recovered alike, over the recovery strata that are kept apart."""
    data = pools.data
    fates = np.column_stack([summed(data.recaptured.T, pools.recoveries).T, data.never])
    tests = [_homogeneity(fates[pool]) for pool in pools.releases]
    return sum(statistic for statistic, _ in tests), sum(df for _, df in tests)


def equal_proportions(pools: Pools) -> Test:
    """Whether one marked share for each pool explains the unmarked catch of every recovery stratum, unpooled."""
    recaptured, unmarked = summed(pools.data.recaptured, pools.releases), pools.data.unmarked
    caught = recaptured.sum(axis=0) + unmarked
    if len(recaptured) == 1:
        return _homogeneity(np.vstack([recaptured, unmarked]))
    recaptured, unmarked, caught = recaptured[:, caught > 0], unmarked[caught > 0], caught[caught > 0]
    origins = recaptured + 1e-3

    def chi_square(log_odds: np.ndarray) -> float:
        """The odds are of unmarked to marked, by pool. The counts are Poisson, with means that fit each catch."""
        odds = np.exp(log_odds)
        means = origins * caught / ((1 + odds) @ origins)
        return float(((unmarked - odds @ recaptured) ** 2 / ((odds * (1 + odds)) @ means)).sum())

    start = np.full(len(recaptured), np.log((unmarked.sum() + 1) / recaptured.sum()))
    best = scipy.optimize.minimize(chi_square, start, method="L-BFGS-B", bounds=[(-10, 20)] * len(start))
    return float(best.fun), len(unmarked) - len(recaptured)


def _homogeneity(table: np.ndarray) -> Test:
    """Pearson's test. While a cell expects less than one, the smallest row or column joins the next smallest."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    while min(table.shape) > 1:
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if expected.min() >= 1 or table.shape == (2, 2):
            return float(((table - expected) ** 2 / expected).sum()), (table.shape[0] - 1) * (table.shape[1] - 1)
        if table.shape[0] == 2 or (table.shape[1] > 2 and table.sum(axis=0).min() < table.sum(axis=1).min()):
            table = table.T
        table = table[np.argsort(table.sum(axis=1))]
        table = np.vstack([table[:2].sum(axis=0), table[2:]])
    return 0.0, 0
