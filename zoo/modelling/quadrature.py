"""Many small integrals over standard normal effects at once, each with its nodes where its own mass lies.

A point with thousands of animals pins its effect to a hundredth of the prior's SD, and fixed nodes would step over it.
So each integrand's peak is found by Newton's method, and the trapezoid rule is laid about that peak, in units of its
width. The step is halved until the sum settles, which takes care of skew.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

# Given the effects (draw x element x effect) and which draws these are: the log-probability by draw and element.
type Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]

DIFFERENCE = 1e-3  # the step of the numerical derivatives
REACH, STRETCH = 7, 3.0  # the nodes are STRETCH sinh(t / STRETCH) widths from the peak, for t up to REACH: 15 widths
SETTLED = 3e-3  # a change in the log of the sum; the error of the finer sum is about its square, or less
MOST_NODES = 5000


@dataclass(frozen=True)
class Peaks:
    centre: np.ndarray  # draw x element x effect
    root: np.ndarray  # draw x element x effect x effect: root @ root.T is the inverse of the curvature


def log_integrals(function: Integrand, start: np.ndarray) -> np.ndarray:
    """By draw and element, the log of the probability's mean over standard normal effects."""
    peaks, effects = find_peaks(function, start), start.shape[-1]
    unsettled, per_unit = np.arange(len(start)), 1
    total = _added_nodes(function, peaks, unsettled, per_unit)
    while len(unsettled) and (per_unit == 1 or (4 * REACH * per_unit) ** effects <= MOST_NODES):
        per_unit *= 2
        coarse = total[unsettled]
        added = _added_nodes(function, peaks, unsettled, per_unit)
        total[unsettled] = np.logaddexp(coarse - effects * np.log(2), added)
        with np.errstate(invalid="ignore"):
            unsettled = unsettled[(np.abs(total[unsettled] - coarse) > SETTLED).any(axis=1)]
    volume = peaks.root[..., 0, 0] if effects == 1 else np.linalg.det(peaks.root)
    return total + np.log(np.abs(volume)) - effects * np.log(2 * np.pi) / 2


def find_peaks(function: Integrand, start: np.ndarray) -> Peaks:
    """Newton's method. A step that would go downhill is not taken, and the next is shorter."""
    centre, root = start.copy(), np.empty((*start.shape, start.shape[-1]))
    rows = np.arange(len(start))
    height, longest = _height(function, centre, rows), np.ones(start.shape[:2])
    for _ in range(60):
        slope, root[rows] = _slope_and_root(function, centre[rows], height[rows], rows)
        in_widths = np.einsum("deij,dei->dej", root[rows], slope)
        step = np.einsum("deij,dej->dei", root[rows], in_widths)
        far = ((np.linalg.norm(in_widths, axis=-1) > 0.5) & (longest[rows] > 1e-6)).any(axis=1)
        rows, step = rows[far], step[far]
        if not len(rows):
            break
        length = np.linalg.norm(step, axis=-1).clip(1e-12)
        allowed = np.minimum(length, longest[rows])
        trial = centre[rows] + step * (allowed / length)[..., None]
        reached = _height(function, trial, rows)
        higher = reached > height[rows]
        centre[rows] = np.where(higher[..., None], trial, centre[rows])
        height[rows] = np.where(higher, reached, height[rows])
        longest[rows] = np.where(higher, longest[rows], allowed / 2)
    return Peaks(centre, root)


def _height(function: Integrand, effects: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """With the effects' prior. Far out, where a model's arithmetic fails, there is no mass."""
    height = function(effects, rows) - (effects**2).sum(axis=-1) / 2
    return np.where(np.isnan(height), -np.inf, height)


def _slope_and_root(
    function: Integrand, centre: np.ndarray, height: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By central differences. No peak is taken as wider than the prior."""
    effects = centre.shape[-1]
    steps = DIFFERENCE * np.eye(effects)
    slope, curvature = np.empty(centre.shape), np.empty((*centre.shape, effects))

    def along(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        up, down = _height(function, centre + step, rows), _height(function, centre - step, rows)
        with np.errstate(invalid="ignore"):
            found = (up - down) / (2 * DIFFERENCE), (2 * height - up - down) / DIFFERENCE**2
        return np.where(np.isfinite(found[1]), found[0], 0), np.where(np.isfinite(found[1]), found[1], 0)

    for i in range(effects):
        slope[..., i], curvature[..., i, i] = along(steps[i])
    for i, j in combinations(range(effects), 2):
        both = along(steps[i] + steps[j])[1]
        curvature[..., i, j] = curvature[..., j, i] = (both - curvature[..., i, i] - curvature[..., j, j]) / 2
    if effects == 1:
        return slope, curvature.clip(1) ** -0.5
    sizes, axes = np.linalg.eigh(curvature)
    return slope, axes * sizes.clip(1)[..., None, :] ** -0.5


def _added_nodes(function: Integrand, peaks: Peaks, rows: np.ndarray, per_unit: int) -> np.ndarray:
    """The log of the weighted sum over those nodes of this grid that the grid before it lacked."""
    centre, root = peaks.centre[rows], peaks.root[rows]
    total = np.full(centre.shape[:2], -np.inf)
    for node in product(range(-REACH * per_unit, REACH * per_unit + 1), repeat=centre.shape[-1]):
        if per_unit == 1 or any(place % 2 for place in node):
            t = np.array(node) / (per_unit * STRETCH)
            effects = centre + np.einsum("deij,j->dei", root, STRETCH * np.sinh(t))
            total = np.logaddexp(total, _height(function, effects, rows) + np.log(np.cosh(t) / per_unit).sum())
    return total
