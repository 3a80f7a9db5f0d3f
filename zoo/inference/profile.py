"""The limits of a value's profile likelihood: how far it can go, with all else refitted, before the fit is too poor.

A value needn't be one of the variables, so it is held by a spring: the climb is of loglik - k (value - aim)^2 / 2.
Wherever that ends is exactly on the profile, and the spring's pull is the profile's slope there. Newton's method then
moves the aim until the log-likelihood has dropped by the right amount.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zoo.inference.climbing import climb, look
from zoo.inference.optimum import Optimum, pulled_to, walled_in
from zoo.inference.surface import Surface
from zoo.tape.program import Gradient

STIFFNESS = 25.0  # of the spring, in the target's units
LEVEL = 1e-6  # of each climb
CLOSE = 0.02  # a drop within this share of the right one is near enough to interpolate from
NUDGE = 1e-5  # for the target's gradient
MOST_AIMS = 40


@dataclass(frozen=True)
class Target:
    """One value, on a scale on which it has no bounds."""

    values: Callable[[np.ndarray], np.ndarray]  # at each of some points
    unit: float  # about its standard error
    ends: tuple[float, float]  # past these it is as good as infinite


@dataclass(frozen=True)
class Limit:
    value: float  # infinite if the likelihood never drops enough
    point: np.ndarray  # the likeliest point with that value, or the last one tried
    drop: float


@dataclass(frozen=True)
class _Held:
    """A place on the profile. Distances are in the target's units, and count up towards the limit sought."""

    point: np.ndarray
    covariance: np.ndarray
    aim: float
    reached: float
    drop: float

    @property
    def slope(self) -> float:
        return STIFFNESS * (self.aim - self.reached)

    @property
    def cost(self) -> float:
        return self.drop + self.slope**2 / (2 * STIFFNESS)


def limit(surface: Surface, best: Optimum, target: Target, side: int) -> Limit:
    """The lower limit for ``side`` -1, and the upper for 1."""
    spring, wanted = _Spring(surface, best, target, side), surface.reference.drop
    end = side * target.ends[side > 0] / target.unit
    too_near, too_far = -np.inf, np.inf  # aims
    held, stride = spring.from_inside(min(spring.start + 2, end)), 3.0
    for _ in range(MOST_AIMS):
        is_close = abs(held.drop - wanted) < CLOSE * wanted
        if is_close or (held.drop > wanted and too_far - too_near < 1e-3):
            # A value that the climbs have left on a boundary can't feel that it should come off it.
            again = held if best.is_regular else spring.from_inside(held.aim)
            if again.cost > held.cost - 1e-3:
                break
            held, too_far = again, np.inf
        if held.drop < wanted and held.aim >= end:
            reached = held.reached if held.reached < end - 1 else np.inf
            return Limit(side * reached * target.unit, held.point, held.drop)

        too_near, too_far = (held.aim, too_far) if held.drop < wanted else (too_near, held.aim)
        aim = held.aim + np.clip(_aim_for(held, wanted) - held.aim, -stride, stride)
        if not too_near < aim < too_far:
            aim = (too_near + too_far) / 2 if np.isfinite(too_far - too_near) else min(too_far - 1, held.aim + 1)
        held, stride = spring.hold(min(aim, end), held.point, held.covariance), 1.5 * stride
    else:
        return Limit(np.nan, best.point, np.nan)
    rest = (wanted - held.drop) / held.slope if is_close and held.slope > 0 else 0.0
    return Limit(side * (held.reached + rest) * target.unit, held.point, wanted)


def _aim_for(held: _Held, wanted: float) -> float:
    """Newton's step on the log of the drop, which from a boundary is nearly a straight line."""
    if not (LEVEL < held.drop < np.inf and held.slope > 0):
        return np.inf if held.drop < wanted else -np.inf
    ratio = wanted / held.drop
    reach = held.reached + np.log(ratio) * held.drop / held.slope
    return reach + held.slope * np.sqrt(ratio) / STIFFNESS


class _Spring:
    def __init__(self, surface: Surface, best: Optimum, target: Target, side: int) -> None:
        self._loglik, self._best, self._values = surface.loglik, best, target.values
        self._walled = walled_in(surface.loglik, best.inside)
        self._scale = side / target.unit
        self._nudges = NUDGE * np.eye(len(best.point) + 1, len(best.point), -1)
        self.start, self._gradient = self._measured(best.inside)
        # Most values are linear in the variables on their link scale, which spares working them out at each step.
        height, gradient = self._measured(best.inside + (probe := np.cos(np.arange(len(best.point)))))
        same_height = abs(height - self.start - self._gradient @ probe) < 1e-5
        self._is_linear = same_height and np.abs(gradient - self._gradient).max() < 1e-5

    def from_inside(self, aim: float) -> _Held:
        covariance = self._best.guessed_covariance()
        along = covariance @ self._gradient
        covariance = covariance - np.outer(along, along) / (1 / STIFFNESS + along @ self._gradient)
        if self._best.is_regular:
            return self.hold(aim, self._best.inside, covariance)
        # A long first step could leave another value stuck on its boundary.
        first = climb(pulled_to(self._sprung(aim), self._best.inside), self._best.inside, covariance, 100 * LEVEL)
        return self.hold(aim, first.point, first.covariance)

    def hold(self, aim: float, point: np.ndarray, covariance: np.ndarray) -> _Held:
        with_spring = self._sprung(aim)
        summit = climb(with_spring, point, covariance, LEVEL)
        if np.abs(summit.slope).max() > 0.05 * max(1, np.abs(self._gradient).max()):  # misled by the last curvature
            summit = climb(with_spring, summit.point, level=LEVEL)
        drop = self._best.loglik - look(self._loglik, summit.point).height
        return _Held(summit.point, summit.covariance, aim, self._value(summit.point)[0], drop)

    def _sprung(self, aim: float) -> Gradient:
        def with_spring(point: np.ndarray) -> tuple[float, np.ndarray]:
            (height, slope), (value, gradient) = self._walled(point), self._value(point)
            pull = STIFFNESS * (aim - value)
            return height - pull * (aim - value) / 2, slope + pull * gradient

        return with_spring

    def _value(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if self._is_linear:
            return self.start + self._gradient @ (point - self._best.inside), self._gradient
        return self._measured(point)

    def _measured(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        values = self._scale * self._values(point + self._nudges)
        return values[0], (values[1:] - values[0]) / NUDGE
