"""The tests of the Cormack-Jolly-Seber model in contingency tables (Burnham et al. 1987; Pradel 1993).

They look at the data alone. As in U-CARE, a 2 x 2 table with an expected count under 2 takes Fisher's exact test,
turned into a chi-square.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors
from scipy import special

from zoo.arrays import distinct
from zoo.checks import advice
from zoo.checks.verdict import overdispersion, status_of
from zoo.errors import listed
from zoo.lazy import Tensor
from zoo.modelling.builder import Builder
from zoo.modelling.hooks import NOT_APPLICABLE, PASS, Check
from zoo.modelling.paths import Paths
from zoo.parameters.cells import MARKING
from zoo.schemas.histories import Histories

LEAST_EXPECTED = 2
MOST_GROUPS = 10  # a covariate with more values would split the tables too finely
TRANSIENTS, TRAPS = "Test 3.SR (transients)", "Test 2.CT (trap dependence)"
SIGN = "(Here a positive z is trap-happiness. U-CARE gives it the other sign.)"
SPARSE = "The data have too few occasions or recaptures for this test."


def checks(b: Builder) -> tuple[list[Check], Check | None]:
    """The two tests and the overdispersion, for a model with one state in which animals are seen, and death."""
    paths = next((part.process for part in b.likelihoods if isinstance(part.process, Paths)), None)
    if paths is None:
        return [], None
    living = paths.states - len(paths.gone) - (paths.initial is not None)
    if living != 1 or not paths.gone or paths.events.max() > 1 or not paths.animals.data.intervals.all():
        reason = "They are for open populations with one state, whose animals are either caught or missed."
        return [Check("Tests 3.SR and 2.CT", NOT_APPLICABLE, reason)], None
    factors = _groups(paths)
    rows = [(*names, *_independence(counts)) for *names, counts in _tables(paths.animals.data, factors)]
    table = pd.DataFrame(rows, columns=["test", "group", "occasion", "chi-square", "df", "z"])
    table = table[table["df"] > 0]

    # The tests take the animals of a group to be alike. Where the model doesn't, they are no evidence against it.
    differences = {*MARKING, *paths.animals.by_class} - set(factors)
    of_capture = _behind(b, paths.emission, differences)
    of_either = _behind(b, paths.transition, differences - {"trap"}) | (of_capture - {"trap"})
    transients = _test(TRANSIENTS, table[table["test"] == "3.SR"], of_either, partial(_of_transients, b))
    traps = _test(TRAPS, table[table["test"] == "2.CT"], of_capture, partial(_of_traps, b))
    if of_either:
        table = table[~table["test"].isin(["3.SR", "3.Sm"])]
    if of_capture:
        table = table[~table["test"].isin(["2.CT", "2.CL"])]
    return [transients, traps], _overdispersion(table) if len(table) else None


def _of_transients(b: Builder, z: float | None) -> str:
    """What Test 3.SR found: nothing if ``z`` is None."""
    if z is None:
        return "There is no evidence that newly marked animals are seen again more or less often than the others."
    if z > 0:
        found = (
            "Newly marked animals are seen again less often than the others, as when some are only passing through "
            "or are young. Survival is then too low."
        )
    else:
        found = "Newly marked animals and the others differ in how often they are seen again."
    return found + advice.suggestion(b, advice.TRANSIENTS, "Give the first interval its own survival, with")


def _of_traps(b: Builder, z: float | None) -> str:
    """Likewise for Test 2.CT."""
    if z is None:
        return "There is no evidence that being caught changes the chance of being caught next time."
    if z <= 0:
        found = "Animals just caught are less likely to be caught next time, at least on some occasions: trap-shy."
        return f"{found}{advice.suggestion(b, advice.TRAP_RESPONSE)} {SIGN}"
    return (
        "Animals just caught are more likely to be caught next time: they are trap-happy, differ in catchability, or "
        f"stay away for spells, which a robust design can tell.{advice.suggestion(b, advice.TRAP_RESPONSE)}"
        f"{advice.suggestion(b, advice.UNEQUAL_CAPTURE, 'For unequal catchability, try')} {SIGN}"
    )


def _groups(paths: Paths) -> pd.DataFrame:
    """By row: the formulas' covariates that have few values and don't change, and the data's own groups."""
    animals, known = paths.animals, paths.animals.data.covariates
    names = [name for name in dict.fromkeys([*animals.covariates, "group"]) if name in known]
    return known[[n for n in names if known[n].nunique() <= (MOST_GROUPS if n != "group" else np.inf)]]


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
        statistic = float(special.chdtri(1, max(_fisher(table), 1e-300)))
    statistic = round(statistic, 3)  # as U-CARE does before summing, so that the totals match in print
    return statistic, table.shape[1] - 1, float(np.sign(table[1, 0] - expected[1, 0]) * np.sqrt(statistic))


def _fisher(table: np.ndarray) -> float:
    """The two-sided p-value; SciPy's takes a millisecond a table, which a long study has hundreds of."""
    shifts = np.arange(-min(table[0, 0], table[1, 1]), min(table[0, 1], table[1, 0]) + 1)
    log_weights = -special.gammaln(table.ravel() + np.outer(shifts, [1, -1, -1, 1]) + 1).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    return min(1.0, weights[weights <= weights[shifts == 0] * (1 + 1e-7)].sum() / weights.sum())


def _totals(rows: pd.DataFrame) -> dict[str, float]:
    statistic, df = float(rows["chi-square"].sum()), int(rows["df"].sum())
    return {"chi-square": statistic, "df": df, "p": float(special.chdtrc(df, statistic))}


def _test(name: str, rows: pd.DataFrame, allowed_by: set[str], finding: Callable[[float | None], str]) -> Check:
    """Chi-square sees a misfit of any kind. The sum of its signed roots, z, sees best one that is alike each time."""
    if rows.empty:
        return Check(name, NOT_APPLICABLE, SPARSE)
    totals, z = _totals(rows), float(rows["z"].sum() / np.sqrt(len(rows)))
    p_of_z = float(special.erfc(abs(z) / np.sqrt(2)))
    figures: dict[str, float | str] = {**totals, "z": z, "p of z": p_of_z}
    groups = rows.groupby("group", sort=False)[["chi-square", "df"]].sum()
    if 1 < len(groups) <= 6:
        figures |= {f"chi-square [{group}]": f"{x:.3f} (df {df})" for group, x, df in groups.itertuples()}
    table = rows.drop(columns=["test"] if len(groups) > 1 else ["test", "group"])
    table = table.sort_values("chi-square", ascending=False, ignore_index=True)

    status = status_of(2 * min(totals["p"], p_of_z))  # doubled, so that two tests raise no more false alarms than one
    if status != PASS and allowed_by:
        message = (
            f"The test finds that animals differ, but this model lets them, by {listed(sorted(allowed_by))}. Whether "
            "that is enough is shown by the goodness of fit by the animal's past."
        )
        return Check(name, NOT_APPLICABLE, message, figures, table)
    return Check(name, status, finding(None if status == PASS else z), figures, table)


def _overdispersion(rows: pd.DataFrame) -> Check:
    totals = _totals(rows)
    table = rows.groupby("test", as_index=False)[["chi-square", "df"]].sum()
    figures, tests = {"c-hat": totals["chi-square"] / totals["df"]} | totals, f"Tests {listed(table['test'])}"
    worst_first = table.sort_values("chi-square", ascending=False, ignore_index=True)
    return overdispersion(status_of(totals["p"]), tests, figures, worst_first)


def _behind(b: Builder, tensor: Tensor, names: set[str]) -> set[str]:
    """Those of the names that the formulas behind the tensor use."""
    behind = set(ancestors([tensor]))
    return names & {n for made in b.variables.values() if made.tensor in behind for n in made.design.formula.names}
