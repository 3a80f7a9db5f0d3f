"""Maximum likelihood, with standard errors from the observed information."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize

from zoo.errors import DataError, listed
from zoo.inference import cautions, scores
from zoo.inference.evaluation import Evaluator, Outcome, check_possible, labelled, starting_draws
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Chance, Draws
from zoo.parameters.links import LINKS
from zoo.parameters.variables import BOUNDARY, CONFOUNDED, Quantity
from zoo.tape.program import Gradient

Z = 1.959964
STEP = 1e-4  # for differences; the variables are all on a scale of about 1
FLAT = 1e-4  # less information than this, a standard error of 100 on the link scale, is none
FAR = 6.0  # this far out on the link scale, a value with no information is on its boundary
WIDE = 1.5  # a standard error on the link scale past which the normal approximation needs checking
SIMULATIONS = 4000


@dataclass(frozen=True)
class Optimum:
    point: np.ndarray
    loglik: float
    root: np.ndarray  # root @ root.T is the covariance, in the directions that the data inform
    flat: np.ndarray  # the other directions, as columns
    problems: tuple[str, ...]
    notes: tuple[str, ...]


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


def _plausible(b: Builder, space: Any, best: Optimum, normal: np.ndarray) -> Draws:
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


def neighbours(space: Any, best: Optimum) -> Draws:
    """The optimum, then a step up each axis, then a step down each."""
    steps = STEP * np.eye(len(best.point))
    return Draws(space, best.point + np.vstack([0 * best.point, steps, -steps]))


def direct_statistics(evaluator: Evaluator, space: Any, best: Optimum) -> tuple[dict[str, Any], Values, int]:
    """Each parameter's statistics, how its values move along the flat directions, and the parameters lost to these."""
    near, statistics, drifts = evaluator.parameters(neighbours(space, best)), {}, {}
    for quantity in evaluator.direct:
        statistics[quantity.name], drift = wald(quantity, near[quantity.name], best)
        is_primary = quantity.link != "identity" or quantity.name in evaluator.builder.variables
        if is_primary or quantity.name.removesuffix("_coef") not in near:
            drifts[quantity.name] = drift
    # A value on its boundary was estimated; only the directions that move other values are lost.
    drifting = np.vstack([np.empty((0, best.flat.shape[1])), *drifts.values()])
    return statistics, drifts, int(np.linalg.matrix_rank(drifting, tol=1e-3)) if drifting.size else 0


def find_optimum(loglik: Gradient, start: np.ndarray, starts: int, rng: np.random.Generator) -> Optimum:
    cost = partial(_cost, loglik)

    def climb(point: np.ndarray) -> tuple[float, np.ndarray]:
        # BFGS takes a first step of length 1, and backs out of impossible regions. A line search may fail on a
        # plateau, far from the top; it then starts afresh from there.
        lowest = np.inf
        for _ in range(10):
            options = {"gtol": 1e-8, "maxiter": 5000}
            found = optimize.minimize(cost, point, jac=True, method="BFGS", callback=_until_level(), options=options)
            gain, lowest, point = lowest - float(found.fun), float(found.fun), found.x
            if not gain > 1e-6 or np.abs(found.jac).max() < 1e-4:
                break
        return lowest, point

    found = [climb(start + (i > 0) * rng.uniform(-1, 1, len(start))) for i in range(starts)]
    # Among equals take the earliest, which on a ridge is the nearest to its middle.
    lowest, point = next(pair for pair in found if pair[0] <= min(value for value, _ in found) + 1e-7)
    if not np.isfinite(lowest):
        raise DataError("The likelihood is 0 at every starting point. Check the values that are fixed.")
    # Far out on the link scale the slope vanishes, whether or not the best value is there.
    for _ in range(3):
        again = climb(point.clip(-4, 4)) if np.abs(point).max() > FAR else (lowest, point)
        if again[0] > lowest - 1e-7:
            break
        lowest, point = again

    # Once one value is on its boundary another may no longer matter, as p when phi is 0. That one is not estimated.
    for i in np.flatnonzero(np.abs(point - start) > FAR):
        pushed = np.where(np.abs(point - start) > FAR, point + 10 * np.sign(point - start), point)
        for trial in (point.copy(), pushed):
            trial[i] = start[i]
            if cost(trial)[0] <= lowest + 1e-7:
                point = trial
                break

    best = settle(loglik, point)
    if worse := [value + best.loglik for value, _ in found if value > 0.01 - best.loglik]:
        note = (
            f"The starts disagree: {len(worse)} of {starts} stopped at a log-likelihood {min(worse):.3g} or more below "
            "the best, which is shown. There may be a better optimum still; raise starts."
        )
        return replace(best, notes=(note,))
    return best


def _until_level() -> Callable[..., None]:
    """Stops BFGS once a step gains next to nothing, which spares it a long line search in the rounding error."""
    last = np.inf

    def stop(intermediate_result: Any) -> None:
        nonlocal last
        gain, last = last - intermediate_result.fun, intermediate_result.fun
        if gain < 1e-9:
            raise StopIteration

    return stop


def settle(loglik: Gradient, point: np.ndarray) -> Optimum:
    """From a point at or near the optimum."""
    cost = partial(_cost, loglik)
    lowest = cost(point)[0]
    for attempt in range(30):  # Newton's steps finish what rounding stops BFGS short of
        rows = [cost(point + step)[1] - cost(point - step)[1] for step in STEP * np.eye(len(point))]
        curvature, directions = np.linalg.eigh((np.array(rows) + np.array(rows).T) / (4 * STEP))
        informed = curvature > max(FLAT, 1e-10 * curvature.max())
        root, gradient = directions[:, informed] / np.sqrt(curvature[informed]), cost(point)[1]
        move = -root @ (root.T @ gradient)
        if np.abs(move).max() < 1e-6 or attempt == 29 or not (better := cost(point + move)[0]) <= lowest + 1e-9:
            break
        lowest, point = better, point + move

    problems = []
    if -move @ gradient > 1e-3 or np.abs(gradient @ directions[:, ~informed]).max(initial=0) > 1e-2:
        problems.append("the likelihood still rises at the estimates; raise starts, or simplify the model")
    elif curvature.min() < -1e-2:
        problems.append("the estimates are at a saddle of the likelihood; raise starts")
    return Optimum(point, -lowest, root, directions[:, ~informed], tuple(problems), ())


def _cost(loglik: Gradient, point: np.ndarray) -> tuple[float, np.ndarray]:
    value, gradient = loglik(point)
    finite = np.isfinite(value) and np.isfinite(gradient).all()
    return (-value, -gradient) if finite else (np.inf, np.zeros_like(point))


def wald(quantity: Quantity, near: np.ndarray, best: Optimum) -> tuple[dict[str, Any], np.ndarray]:
    """Intervals symmetric on the link scale, and how the values off a boundary move along the flat directions."""
    link, (value, up, down) = LINKS[quantity.link], np.split(near - quantity.floor, [1, 1 + len(best.point)])
    value = value[0]
    with np.errstate(all="ignore"):
        eta = link.on_arrays(value)
        jacobian = np.nan_to_num((up - down).T / (2 * STEP) / link.slope(value)[:, None])
        far = (quantity.link != "identity") & ~(np.abs(eta - link.on_arrays(np.array(quantity.typical))) < FAR)
        drift = jacobian @ best.flat
        unheld = np.abs(drift).max(axis=1, initial=0) > 1e-3
        se = np.linalg.norm(jacobian @ best.root, axis=1)
        boundary = far & (unheld | (se > 10) | (link.slope(value) < 1e-10))
        se = np.where(boundary | unheld, np.nan, se)
        statistics = {
            "estimate": value + quantity.floor,
            "sd": se * link.slope(value),
            "lower": link.back(eta - Z * se) + quantity.floor,
            "upper": link.back(eta + Z * se) + quantity.floor,
            "note": np.select([boundary, unheld], [BOUNDARY, CONFOUNDED], ""),
        }
    return statistics, np.where(boundary[:, None], 0.0, drift)


def derived_estimates(evaluator: Evaluator, space: Any, best: Optimum, seed: int) -> tuple[Values, Values]:
    """The expected values at the optimum, and which of them move along the flat directions."""

    def expected(point: np.ndarray) -> Values:
        return evaluator.derived(Draws(space, point[None]), Chance(np.random.default_rng(seed), expected=True))

    found, shifted = expected(best.point), [expected(best.point + 0.1 * direction) for direction in best.flat.T]
    estimates = {quantity.name: found[quantity.name][0] for quantity in evaluator.shown if quantity.role == "derived"}
    unheld = {name: np.zeros(len(values), bool) for name, values in estimates.items()}
    for name, other in product(estimates, shifted):
        unheld[name] |= ~np.isclose(other[name][0], estimates[name], rtol=1e-3, atol=1e-4, equal_nan=True)
    return estimates, unheld


def _derived_statistics(evaluator: Evaluator, space: Any, best: Optimum, values: Values, seed: int) -> dict[str, Any]:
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


def _explain_flags(table: Any, estimable: int, total: int) -> list[str]:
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
