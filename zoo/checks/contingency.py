"""The verdicts on the tests of the Cormack-Jolly-Seber model in contingency tables, for a given model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors

from zoo.checks import advice, chi_square, components
from zoo.checks.verdict import overdispersion, status_of
from zoo.errors import listed
from zoo.lazy import Tensor
from zoo.modelling.builder import Builder
from zoo.modelling.hooks import NOT_APPLICABLE, PASS, Check
from zoo.modelling.paths import Paths
from zoo.parameters.cells import MARKING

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
    table = components.table_of(paths.animals.data, factors)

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


def _totals(rows: pd.DataFrame) -> dict[str, float]:
    statistic, df = float(rows["chi-square"].sum()), int(rows["df"].sum())
    return {"chi-square": statistic, "df": df, "p": chi_square.tail(statistic, df)}


def _test(name: str, rows: pd.DataFrame, allowed_by: set[str], finding: Callable[[float | None], str]) -> Check:
    """Chi-square sees a misfit of any kind. The sum of its signed roots, z, sees best one that is alike each time."""
    if rows.empty:
        return Check(name, NOT_APPLICABLE, SPARSE)
    totals, z = _totals(rows), components.signed(rows)
    p_of_z = chi_square.tail(z**2, 1)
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
