"""Maximum likelihood, with standard errors from the observed information."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import listed
from zoo.inference import cautions, scores
from zoo.inference.evaluation import Evaluator, Outcome, check_possible, labelled, starting_draws
from zoo.inference.optimum import Optimum, find_optimum, settle  # noqa: F401
from zoo.inference.wald import Z, direct_statistics, neighbours, wald  # noqa: F401
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Chance, Draws
from zoo.parameters.variables import BOUNDARY, CONFOUNDED
from zoo.tape.program import Space

WIDE = 1.5  # a standard error on the link scale past which the normal approximation needs checking
SIMULATIONS = 4000


@dataclass(frozen=True)
class Estimates:
    evaluator: Evaluator
    statistics: dict[str, dict[str, Any]]  # by quantity: estimate, sd, lower, upper and note
    best: Optimum
    n_parameters: int  # the estimable ones
    aicc: float
    plausible: Draws  # from the normal approximation
    values: Values  # the estimates, then the quantities in those draws
    cautions: dict[str, str]


def estimate(b: Builder, seed: int, starts: int, simulations: int = SIMULATIONS) -> Estimates:
    """The numbers alone, for studies of many fits. With no ``simulations`` there are no derived quantities."""
    start, rng = starting_draws(b), np.random.default_rng(seed)
    check_possible(b, start)
    space, evaluator = start.space, Evaluator(b)
    best = find_optimum(space.program(b.loglik).gradient(), space.start, starts, rng)
    statistics, _, lost = direct_statistics(evaluator, space, best)
    k = len(best.point) - lost
    plausible = _plausible(b, space, best, rng.standard_normal((simulations, best.root.shape[1])))
    values = evaluator.derived(plausible, Chance(rng)) if simulations else {}
    if simulations:
        statistics |= _derived_statistics(evaluator, space, best, values, seed)
    n = sum(part.sample_size for part in b.likelihoods)
    if b.cautions or b.remarks:
        at_best = Draws(space, best.point[None])
        first = evaluator.parameters(at_best) | evaluator.derived(at_best, Chance(rng, expected=True))
        values |= evaluator.parameters(plausible) if simulations else {}
        values = {name: np.concatenate([value, values.get(name, value[:0])]) for name, value in first.items()}
    raised = cautions.raised(b, values)
    statistics, aicc = cautions.marked(statistics, raised), -2 * best.loglik + penalty(k, n)
    return Estimates(evaluator, statistics, best, k, aicc, plausible, values, cautions.explained(raised))


def maximise(b: Builder, seed: int, starts: int) -> Outcome:
    found = estimate(b, seed, starts)
    evaluator, statistics, best = found.evaluator, found.statistics, found.best
    table = evaluator.table(statistics)
    estimates = {quantity.name: statistics[quantity.name]["estimate"] for quantity in evaluator.shown}
    errors = {quantity.name: statistics[quantity.name]["sd"] for quantity in evaluator.shown}
    groups = {"estimate": labelled(evaluator.shown, estimates, {}), "se": labelled(evaluator.shown, errors, {})}
    flags = _explain_flags(table, found.n_parameters, len(best.point))
    return Outcome(
        idata=xr.DataTree.from_dict(groups),
        problems=best.problems,
        notes=(*evaluator.notes(found.values), *best.notes, *flags, *found.cautions),
        cautions=found.cautions,
        loglik=best.loglik,
        n_parameters=found.n_parameters,
        aicc=found.aicc,
        table=table,
        points=scores.points(b.likelihoods, None),
        draws=Draws(found.plausible.space, np.vstack([best.point, found.plausible.points[:1000]])),
        first_loglik=best.loglik,
    )


def _plausible(b: Builder, space: Space, best: Optimum, normal: np.ndarray) -> Draws:
    """The normal approximation, held back where the likelihood falls away much faster than it does.

    A share of 0.001 may have a standard error of 10 on the link scale, yet the data rule out a share of 0.5.
    """
    points, steps = best.point + normal @ best.root.T, np.geomspace(1e-3, 5, 40)
    for column, z in zip(best.root.T, normal.T, strict=True):
        for side in (-1, 1) if len(z) and np.abs(column).max() > WIDE else ():
            along = Draws(space, best.point + side * steps[:, None] * column)(b.loglik)
            drop = np.nan_to_num(best.loglik - along, nan=1e6).clip(0, 1e6)
            as_normal = np.maximum.accumulate(np.maximum(np.sqrt(2 * drop), steps))
            far = np.maximum(side * z, 0)
            excess = far - np.interp(far, [0, *as_normal], [0, *steps])
            points -= side * np.outer(excess, column * (np.abs(column) > WIDE / 2))
    return Draws(space, points)


def penalty(k: int, n: int) -> float:
    """AICc's, for ``k`` parameters and a sample of ``n``."""
    return 2 * k + (2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf)


def derived_estimates(evaluator: Evaluator, space: Space, best: Optimum, seed: int) -> tuple[Values, Values]:
    """The expected values at the optimum, and which of them move along the flat directions."""

    def expected(point: np.ndarray) -> Values:
        return evaluator.derived(Draws(space, point[None]), Chance(np.random.default_rng(seed), expected=True))

    found, shifted = expected(best.point), [expected(best.point + 0.1 * direction) for direction in best.flat.T]
    estimates = {quantity.name: found[quantity.name][0] for quantity in evaluator.shown if quantity.role == "derived"}
    unheld = {name: np.zeros(len(values), bool) for name, values in estimates.items()}
    for name, other in product(estimates, shifted):
        unheld[name] |= ~np.isclose(other[name][0], estimates[name], rtol=1e-3, atol=1e-4, equal_nan=True)
    return estimates, unheld


def _derived_statistics(evaluator: Evaluator, space: Space, best: Optimum, values: Values, seed: int) -> dict[str, Any]:
    """The estimate is the expected value at the optimum; the spread is that of the simulated ``values``."""
    estimates, moving = derived_estimates(evaluator, space, best, seed)
    statistics = {}
    for name, estimate in estimates.items():
        unheld = moving[name]
        with np.errstate(all="ignore"):
            lower, upper = np.quantile(values[name], [0.025, 0.975], axis=0, method="inverted_cdf")
            sd = np.where(np.isinf(estimate), np.nan, values[name].std(axis=0, ddof=1))
        spread = {"sd": sd, "lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
        pinned = (upper - lower <= 1e-6 * np.abs(estimate)) & np.isfinite(estimate) & (best.flat.shape[1] > 0)
        statistics[name] = {key: np.where(unheld | pinned, np.nan, value) for key, value in spread.items()}
        statistics[name] |= {"estimate": estimate, "note": np.select([unheld, pinned], [CONFOUNDED, BOUNDARY], "")}
    return statistics


def _explain_flags(table: pd.DataFrame, estimable: int, total: int) -> list[str]:
    shown, notes = table[table["role"] != "contrast"], []
    if names := list(dict.fromkeys(shown["parameter"][shown["note"].str.contains(BOUNDARY)])):
        notes.append(
            f"Estimates of {listed(names)} are on a boundary. They have no standard error, and the other standard "
            "errors take them as known. NUTS gives them intervals."
        )
    if names := list(dict.fromkeys(shown["parameter"][shown["note"].str.contains(CONFOUNDED)])):
        count = f" AICc counts {estimable} of the {total} parameters." if estimable < total else ""
        notes.append(
            f"The data don't determine the values of {listed(names)} marked {CONFOUNDED!r}: don't use them.{count}"
        )
    return notes
