"""The likelihood's maximum, and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize

from zoo.errors import DataError
from zoo.tape.program import Gradient

STEP = 1e-4  # for differences; the variables are all on a scale of about 1
FLAT = 1e-4  # less information than this, a standard error of 100 on the link scale, is none
FAR = 6.0  # this far out on the link scale, a value with no information is on its boundary


@dataclass(frozen=True)
class Optimum:
    point: np.ndarray
    loglik: float
    root: np.ndarray  # root @ root.T is the covariance, in the directions that the data inform
    flat: np.ndarray  # the other directions, as columns
    problems: tuple[str, ...]
    notes: tuple[str, ...]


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

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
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
