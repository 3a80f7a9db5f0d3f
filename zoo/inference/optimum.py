"""The likelihood's maximum, and its curvature there.

The variables are unconstrained, so a value on its boundary is one that is far out, where the likelihood is level.
"""

from dataclasses import dataclass, replace

import numpy as np

from zoo.errors import DataError
from zoo.inference.climbing import Place, Summit, climb, look
from zoo.tape.program import Gradient

STEP = 1e-4  # for differences; the variables are all on a scale of about 1
FLAT = 1e-4  # less information than this, a standard error of 100 on the link scale, is none
FAR = 6.0  # this far out on the link scale, a value with no information is on its boundary
WIDE = 1.5  # a standard error on the link scale past which the normal approximation is not to be trusted
WALL, WALL_STIFFNESS = 14.0, 1e-3  # see walled_in
PULL = 0.02  # the precision of the weak prior that draws a point in from the boundaries
EQUAL = 1e-6  # log-likelihoods closer than this are the same
DISAGREE = "The starts disagree"


@dataclass(frozen=True)
class Optimum:
    point: np.ndarray
    loglik: float
    root: np.ndarray  # variables x directions that the data inform: root @ root.T is the covariance
    flat: np.ndarray  # variables x the other directions, each of length 1
    inside: np.ndarray  # a point nearly as likely that is off the boundaries, where slopes can be felt
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def is_regular(self) -> bool:
        """Whether the data hold every variable closely."""
        return not self.flat.size and np.abs(self.root).max() <= WIDE

    def guessed_covariance(self) -> np.ndarray:
        """For a climb from nearby: the covariance, with no standard error much over 1."""
        root = self.root / np.maximum(np.linalg.norm(self.root, axis=0), 1)
        return root @ root.T + self.flat @ self.flat.T


@np.errstate(all="ignore")
def find_optimum(loglik: Gradient, start: np.ndarray, starts: int, rng: np.random.Generator) -> Optimum:
    """The best of climbs from ``start`` and from random points around it."""
    walled = walled_in(loglik, start)
    points = [start, *(start + rng.uniform(-1, 1, len(start)) for _ in range(starts - 1))]
    summits: list[Place] = [_climb_to_top(walled, point) for point in points]
    highest = max(summit.height for summit in summits)
    if not np.isfinite(highest):
        raise DataError("The likelihood is 0 at every starting point. Check the values that are fixed.")
    for i, summit in enumerate(summits):
        if -np.inf < summit.height < highest - 0.01:  # it may only have stuck on a boundary
            summits[i] = _drawn_in_and_let_go(walled, summit, start, None)[0]
    highest = max(summit.height for summit in summits)
    # Among equals take the earliest, which on a ridge is the nearest to its middle.
    best = optimum_near(loglik, next(summit for summit in summits if summit.height >= highest - EQUAL).point, start)

    shortfalls = [highest - summit.height for summit in summits if summit.height < highest - 0.01]
    if not shortfalls:
        return best
    note = (
        f"{DISAGREE}: {len(shortfalls)} of {starts} stopped at a log-likelihood {min(shortfalls):.3g} or more below "
        "the best, which is shown. There may be a better optimum still; raise starts."
    )
    return replace(best, notes=(note,))


@np.errstate(all="ignore")
def optimum_near(loglik: Gradient, point: np.ndarray, middle: np.ndarray) -> Optimum:
    """From a point at or near the top. Of equally likely points it takes one with the fewest values on a boundary."""
    best = _settle(loglik, point, middle)
    if best.is_regular and np.abs(best.point - middle).max() < WALL:
        return best
    walled, covariance = walled_in(loglik, middle), best.guessed_covariance()
    top, inside = _drawn_in_and_let_go(walled, look(walled, point), middle, covariance)
    top = _past_the_wall(loglik, top.point, middle)
    best = _settle(loglik, _without_idle_boundaries(loglik, top, middle), middle)
    return best if best.is_regular else replace(best, inside=inside)


def walled_in(loglik: Gradient, middle: np.ndarray) -> Gradient:
    """With a soft wall far out. Beyond it a ratio of tiny probabilities may be all rounding error, with false peaks."""

    def walled(point: np.ndarray) -> tuple[float, np.ndarray]:
        (height, slope), away = loglik(point), point - middle
        if np.abs(away).max() <= WALL:
            return height, slope
        excess = away - away.clip(-WALL, WALL)
        return height - WALL_STIFFNESS / 2 * (excess @ excess), slope - WALL_STIFFNESS * excess

    return walled


def pulled_to(loglik: Gradient, middle: np.ndarray) -> Gradient:
    """With a weak prior, which keeps every value off its boundary."""

    def pulled(point: np.ndarray) -> tuple[float, np.ndarray]:
        (height, slope), away = loglik(point), point - middle
        return height - PULL / 2 * (away @ away), slope - PULL * away

    return pulled


def _past_the_wall(loglik: Gradient, point: np.ndarray, middle: np.ndarray) -> Place:
    """The rest of the way, if the likelihood truly presses on the wall, or levels off beyond it as it should."""
    here = look(loglik, point)
    if np.abs(point - middle).max() < WALL - 1:
        return here
    # Towards a boundary, the slope on the link scale is also all that there is left to gain.
    pressure = np.abs(here.slope[np.abs(point - middle) > FAR]).sum()
    there = climb(loglik, point, np.diag(np.where(np.abs(point - middle) > FAR, 1 / max(pressure, 1e-9), 1e-3)))
    is_clean = there.height - here.height < 3 * pressure + 1e-8 and _is_smooth(loglik, there)
    return there if pressure > 1e-3 or is_clean else here


def _is_smooth(loglik: Gradient, place: Place) -> bool:
    nudge = 1e-6 * np.cos(np.arange(len(place.point)))
    up, down = look(loglik, place.point + nudge), look(loglik, place.point - nudge)
    return bool(np.abs(up.slope + down.slope - 2 * place.slope).max() < FLAT * STEP)


def _drawn_in_and_let_go(
    loglik: Gradient, top: Place, middle: np.ndarray, covariance: np.ndarray | None
) -> tuple[Place, np.ndarray]:
    """A place at least as high, and the point that it was drawn in to.

    Far out the slope vanishes, whether or not the best value is there, and a ridge that ends on a boundary looks like
    a single point. So a weak prior draws the point in towards the middle. Let go, what belongs on a boundary goes back.
    """
    for _ in range(3):
        inside = climb(pulled_to(loglik, middle), top.point, covariance, level=1e-6)
        again = _climb_to_top(loglik, inside.point, inside.covariance)
        gain = again.height - top.height
        if gain > -10 * EQUAL:
            top = again
        if gain < 100 * EQUAL:
            break
    return top, inside.point


def _climb_to_top(loglik: Gradient, point: np.ndarray, covariance: np.ndarray | None = None) -> Summit:
    """A climb may stall on a plateau, far from the top. It then starts afresh from there."""
    summit = climb(loglik, point, covariance)
    for _ in range(10):
        if np.abs(summit.slope).max() < 1e-4:
            break
        before, summit = summit.height, climb(loglik, summit.point)
        if summit.height - before < EQUAL:
            break
    return summit


def _without_idle_boundaries(loglik: Gradient, top: Place, middle: np.ndarray) -> np.ndarray:
    """Once one value is on its boundary another may not matter, as p when phi is 0. That one goes to the middle."""
    point = top.point
    for axis in np.flatnonzero(np.abs(point - middle) > FAR):
        away = point - middle
        further = np.where(np.abs(away) > FAR, point + 10 * np.sign(away), point)
        for trial in (point.copy(), further):
            trial[axis] = middle[axis]
            if -EQUAL / 10 <= look(loglik, trial).height - top.height <= 100 * EQUAL:
                point = trial
                break
    return point


def hessian_rows(function: Gradient, point: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Second derivatives by differences of the gradient: ``axes`` x all the variables."""
    steps = STEP * np.eye(len(point))[axes]
    rows = [look(function, point + step).slope - look(function, point - step).slope for step in steps]
    return np.reshape(rows, steps.shape) / (2 * STEP)


def _settle(loglik: Gradient, point: np.ndarray, middle: np.ndarray) -> Optimum:
    """Newton's steps finish what rounding stops BFGS short of, and give the curvature."""
    here = look(loglik, point)
    for attempt in range(30):
        rows = hessian_rows(loglik, here.point, np.arange(len(point)))
        curvature, directions = np.linalg.eigh(-(rows + rows.T) / 2)
        informed = _informed(curvature, directions.T @ (here.point - middle))
        root, flat = directions[:, informed] / np.sqrt(curvature[informed]), directions[:, ~informed]
        move = root @ (root.T @ here.slope)
        if np.abs(move).max() < 1e-6 or attempt == 29:
            break
        there = look(loglik, here.point + move)
        if there.height < here.height - 1e-9:
            break
        here = there

    problems = []
    if move @ here.slope > 1e-3 or np.abs(here.slope @ flat).max(initial=0) > 1e-2:
        problems.append("the likelihood still rises at the estimates; raise starts, or simplify the model")
    elif curvature.min() < -1e-2:
        problems.append("the estimates are at a saddle of the likelihood; raise starts")
    return Optimum(here.point, here.height, root, flat, here.point, tuple(problems))


def _informed(curvature: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """By direction: whether its curvature is more than the error of the differences, or of rounding far out."""
    error = max(min(1e-7 * curvature.max(), 1e-2), 1e-10 * curvature.max())
    lost_in_rounding = (np.abs(distance) > 2 * FAR) & (curvature < 1 / WIDE**2)
    return (curvature > max(FLAT, error)) & ~lost_in_rounding
