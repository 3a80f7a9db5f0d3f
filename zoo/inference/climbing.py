"""Going uphill by BFGS.

SciPy's spends ten times as long on each step as a small model's gradient takes, and studies and profiles climb
thousands of times. A profile also starts each climb from the curvature that the last one learnt.
"""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from zoo.tape.program import Gradient

MOST_STEPS, MOST_TRIALS = 5000, 40
LONGEST_STEP = 4.0  # along any axis; the variables are all on a scale of about 1
ENOUGH_GAIN, ENOUGH_BEND = 1e-4, 0.9  # Wolfe's conditions


@dataclass(frozen=True)
class Place:
    point: np.ndarray
    height: float  # -inf where the model is impossible
    slope: np.ndarray


@dataclass(frozen=True)
class Summit(Place):
    covariance: np.ndarray  # the inverse of the curvature, as far as the climb has learnt it


def look(function: Gradient, point: np.ndarray) -> Place:
    height, slope = function(point)
    if isfinite(height + slope.sum()):
        return Place(point, height, slope)
    return Place(point, -np.inf, np.zeros_like(point))


def climb(function: Gradient, point: np.ndarray, covariance: np.ndarray | None = None, level: float = 1e-9) -> Summit:
    """Until two steps in a row gain less than ``level``. The first step from an unknown curvature has length 1."""
    here, idle = look(function, point), 0
    length = 1.0 if covariance is not None else 1 / max(float(np.linalg.norm(here.slope)), 1.0)
    covariance = np.eye(len(point)) if covariance is None else covariance
    for _ in range(MOST_STEPS):
        there = _along(function, here, covariance @ here.slope, length, level)
        if there is None:
            break
        covariance = _updated(covariance, there.point - here.point, here.slope - there.slope)
        idle = idle + 1 if there.height - here.height < level else 0
        here, length = there, 1.0
        if idle == 2:
            break
    return Summit(here.point, here.height, here.slope, covariance)


def _along(function: Gradient, here: Place, direction: np.ndarray, length: float, level: float) -> Place | None:
    """A higher place on this line at which the slope has eased, or None if there is nothing to gain."""
    rise = float(direction @ here.slope)
    if not rise > level / 100:
        return None
    longest = LONGEST_STEP / float(np.abs(direction).max())
    length, too_short, too_long, best = min(length, longest), 0.0, np.inf, None
    for _ in range(MOST_TRIALS):
        there = look(function, here.point + length * direction)
        gain = there.height - here.height
        if not gain >= ENOUGH_GAIN * length * rise:
            too_long = length
        elif direction @ there.slope > ENOUGH_BEND * rise and length < longest:
            too_short, best = length, there
        else:
            return there

        if too_long == np.inf:
            length = min(3 * length, longest)
        elif too_short:
            length = (too_short + too_long) / 2
        else:  # the top of the parabola through what is known
            length *= max(0.5 * length * rise / (length * rise - gain), 0.1)
        if (too_long - too_short) * rise < level / 100:  # the rest is rounding error
            break
    return best


def _updated(covariance: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The BFGS update, from a step and the fall in the slope over it."""
    bend = float(step @ fall)
    if not bend > 0:
        return covariance
    implied = covariance @ fall
    half = step[:, None] * ((0.5 * (1 + fall @ implied / bend) * step - implied) / bend)
    return covariance + half + half.T
