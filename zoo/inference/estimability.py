"""What these data determine: how many parameters, and which values.

The count is the rank at a general point. A value is lost if it moves along a ridge through the maximum. The flat
directions there are of two kinds: *edges* only push values further onto their boundaries, and *ridges* move others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.inference.evaluation import Evaluator
from zoo.inference.optimum import Optimum
from zoo.inference.redundancy import Redundancy, general_points, redundancy
from zoo.inference.surface import Surface
from zoo.inference.wald import MOVES, Tangent, neighbours, tangent
from zoo.modelling.builder import Values
from zoo.modelling.draws import Draws
from zoo.parameters.variables import Quantity
from zoo.tape.program import Space

SHIFT = 0.01  # along a direction, to see what moves with it


@dataclass(frozen=True)
class Estimability:
    evaluator: Evaluator
    surface: Surface
    best: Optimum

    @property
    def total(self) -> int:
        return int(self.surface.counted.sum())

    @property
    def n_parameters(self) -> int:
        """For AICc. A value on a boundary counts, and so does one that a boundary has made idle."""
        flat = self.best.flat.shape[1]
        return self.total - (min(self._redundancy.lost, flat) if self._redundancy else self._ridges.shape[1])

    @property
    def n_estimable(self) -> int:
        return min(self.n_parameters, self.total - self._ridges.shape[1])

    @cached_property
    def tangents(self) -> dict[str, Tangent]:
        return _tangents(self.evaluator, self.surface.space, self.best.point)

    def lost(self, name: str) -> np.ndarray | bool:
        """A direct quantity's rows that move along a ridge at a general point. Here a boundary may hold them still."""
        return self._confirmed is not None and self._general[name].moves(self._confirmed.directions)

    def lost_of(self, quantity: Quantity, evaluate: Callable[[Draws], np.ndarray]) -> np.ndarray | bool:
        """The same of values that the fit doesn't list."""
        if not (found := self._confirmed):
            return False
        return tangent(quantity, evaluate(neighbours(self.surface.space, found.point))).moves(found.directions)

    def running_off(self, name: str) -> np.ndarray:
        """A mask of the coefficients that only a value on its boundary takes to infinity."""
        line = self.tangents[name]
        return line.moves(self._edges) & ~line.moves(self._ridges) & ~np.asarray(self.lost(name))

    def drifts(self) -> Values:
        """How each parameter's values move along the ridges, as rows x ridges."""
        if self._confirmed and self._confirmed.lost >= self._ridges.shape[1]:
            return {name: self._general[name].drift(self._confirmed.directions) for name in self._off_boundaries}
        return {name: drift @ (self.best.flat.T @ self._ridges) for name, drift in self._off_boundaries.items()}

    @cached_property
    def expected(self) -> Values:
        """The derived quantities at the maximum, by row."""
        at_best = self.evaluator.expected(Draws(self.surface.space, self.best.point[None]))
        return {name: values[0] for name, values in at_best.items()}

    @cached_property
    def lost_derived(self) -> Values:
        """A mask of each derived quantity's rows that move along a ridge."""
        lost = {name: np.zeros(value.shape, bool) for name, value in self.expected.items()}
        places = [(self._confirmed.point, self._confirmed.directions)] if self._confirmed else []
        if self._ridges.shape[1] > (self._confirmed.lost if self._confirmed else 0):
            places.append((self.best.point, self._ridges))
        for point, ridges in places:
            for name, (size, rate) in derived_changes(self.evaluator, self.surface.space, point, ridges).items():
                lost[name] |= rate > MOVES * size + 1e-5
        return lost

    @cached_property
    def unbounded_derived(self) -> Values:
        """A mask of the rows that grow without end along an edge, as N does when p goes to 0."""
        if not self._edges.size:
            return {name: np.zeros(value.shape, bool) for name, value in self.expected.items()}
        changes = derived_changes(self.evaluator, self.surface.space, self.best.point, self._edges)
        return {name: (size > 1) & (rate > 0.1 * size) for name, (size, rate) in changes.items()}

    @cached_property
    def _off_boundaries(self) -> Values:
        """Rows x flat directions, with 0 for the values on a boundary. Coefficients stand in for unlisted values."""
        return {
            name: line.drift(self.best.flat) * ~line.on_boundary(self.best)[:, None]
            for name, line in self.tangents.items()
            if not _restates(line.quantity, self.tangents)
        }

    @cached_property
    def _flat_by_kind(self) -> tuple[np.ndarray, np.ndarray]:
        flat = self.best.flat
        if not flat.size:
            return flat, flat
        drift = np.vstack([*self._off_boundaries.values(), np.zeros((flat.shape[1],) * 2)])
        _, singular, directions = np.linalg.svd(drift, full_matrices=False)
        return flat @ directions[singular > MOVES].T, flat @ directions[singular <= MOVES].T

    @property
    def _ridges(self) -> np.ndarray:
        return self._flat_by_kind[0]

    @property
    def _edges(self) -> np.ndarray:
        return self._flat_by_kind[1]

    @cached_property
    def _redundancy(self) -> Redundancy | None:
        """A likelihood that is curved in every direction has none, so most fits needn't look."""
        if not self.best.flat.size:
            return None
        space, counted = self.surface.space, self.surface.counted
        return redundancy(self.evaluator.builder, space, counted, [*general_points(self.best.point, space.start)])

    @property
    def _confirmed(self) -> Redundancy | None:
        """The redundancy, unless the boundaries undo it: phi p = 1 determines both."""
        found = self._redundancy
        return found if found and found.lost and (found.tilted or found.lost <= self._ridges.shape[1]) else None

    @cached_property
    def _general(self) -> dict[str, Tangent]:
        assert self._confirmed
        return _tangents(self.evaluator, self.surface.space, self._confirmed.point)


def _tangents(evaluator: Evaluator, space: Space, point: np.ndarray) -> dict[str, Tangent]:
    near = evaluator.parameters(neighbours(space, point))
    return {quantity.name: tangent(quantity, near[quantity.name]) for quantity in evaluator.direct}


def _restates(quantity: Quantity, tangents: dict[str, Tangent]) -> bool:
    """Whether these are the coefficients of values that are listed. Those run off when a value is on its boundary."""
    return quantity.name.endswith("_coef") and quantity.name.removesuffix("_coef") in tangents


def derived_changes(
    evaluator: Evaluator, space: Space, point: np.ndarray, directions: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By row: each derived quantity's size, and the fastest that it changes along any of the directions."""
    shifts = SHIFT * directions.T
    shifted, changes = evaluator.expected(Draws(space, point + np.vstack([shifts, -shifts]))), {}
    for name, values in shifted.items():
        up, down = np.split(values.astype(float), 2)
        with np.errstate(invalid="ignore"):
            changes[name] = np.abs(up + down).mean(axis=0) / 2, np.abs(up - down).max(axis=0) / (2 * SHIFT)
    return changes
