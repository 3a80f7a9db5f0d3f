"""A quantity as a straight line through the maximum, on its link scale: its standard errors, and what holds it."""

from dataclasses import dataclass

import numpy as np

from zoo.inference.evaluation import Statistics
from zoo.inference.optimum import FAR, STEP, Optimum
from zoo.inference.surface import Reference
from zoo.modelling.draws import Draws
from zoo.parameters.links import LINKS, Link
from zoo.parameters.variables import BOUNDARY, CONFOUNDED, Quantity
from zoo.tape.program import Space

MOVES = 1e-3  # a value with more than this share of its gradient along a direction moves with it


def neighbours(space: Space, point: np.ndarray) -> Draws:
    """The point, then a step up each axis, then a step down each."""
    steps = STEP * np.eye(len(point))
    return Draws(space, point + np.vstack([0 * point, steps, -steps]))


@dataclass(frozen=True)
class Tangent:
    """By row of the quantity."""

    quantity: Quantity
    value: np.ndarray
    eta: np.ndarray  # on the link scale
    jacobian: np.ndarray  # of eta: rows x variables

    @property
    def link(self) -> Link:
        return LINKS[self.quantity.link]

    @property
    def slope(self) -> np.ndarray:
        """Of the value, by eta."""
        return self.link.slope(self.value - self.quantity.floor)

    @property
    def typical(self) -> float:
        """On the link scale."""
        return float(self.link.on_arrays(np.array(self.quantity.typical)))

    def natural(self, eta: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.link.back(eta) + self.quantity.floor

    def drift(self, directions: np.ndarray) -> np.ndarray:
        """Rows x directions: the share of each row's gradient along each, which has no unit."""
        size = np.linalg.norm(self.jacobian, axis=1, keepdims=True)
        return self.jacobian @ directions / np.maximum(size, 1e-300)

    def moves(self, directions: np.ndarray) -> np.ndarray:
        return np.abs(self.drift(directions)).max(axis=1, initial=0) > MOVES

    def errors(self, best: Optimum) -> np.ndarray:
        """Of eta, with the flat directions held still."""
        return np.linalg.norm(self.jacobian @ best.root, axis=1)

    def on_boundary(self, best: Optimum) -> np.ndarray:
        if self.quantity.link == "identity":
            return np.zeros(len(self.eta), bool)
        far = ~(np.abs(self.eta - self.typical) < FAR)
        if not far.any():
            return far
        at_end = ~np.isfinite(self.eta) | ((self.slope < 1e-10) & ~self.jacobian.any(axis=1))
        return far & (self.moves(best.flat) | (self.errors(best) > 10) | at_end)

    def endless(self, best: Optimum) -> np.ndarray:
        """The values whose boundary is infinity."""
        if self.link.bounds[1] < np.inf:
            return np.zeros(len(self.eta), bool)
        return self.on_boundary(best) & (self.eta > self.typical)


def tangent(quantity: Quantity, near: np.ndarray) -> Tangent:
    """From the quantity's values at the ``neighbours`` of a point."""
    link = LINKS[quantity.link]
    (value,), up, down = np.split(near, [1, 1 + len(near) // 2])
    with np.errstate(all="ignore"):
        above = value - quantity.floor
        jacobian = (up - down).T / (2 * STEP) / link.slope(above)[:, None]
        return Tangent(quantity, value, link.on_arrays(above), np.where(np.isfinite(jacobian), jacobian, 0.0))


def wald(line: Tangent, best: Optimum, reference: Reference, lost: np.ndarray | bool = False) -> Statistics:
    """Intervals symmetric on the link scale. The ``lost`` rows are known not to be estimable."""
    boundary = line.on_boundary(best)
    unheld = (line.moves(best.flat) & ~boundary) | lost
    se = np.where(boundary | unheld, np.nan, reference.inflation * line.errors(best))
    return {
        "estimate": line.value,
        "sd": se * line.slope,
        "lower": line.natural(line.eta - reference.quantile * se),
        "upper": line.natural(line.eta + reference.quantile * se),
        "note": np.where(unheld, CONFOUNDED, np.where(boundary, BOUNDARY, "")).astype(object),
    }
