"""What a model's derived quantities are worked out with: parameter draws, and chance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from zoo.lazy import Tensor
from zoo.modelling import quadrature

if TYPE_CHECKING:
    from zoo.tape.program import Space

type LogProbability = Callable[["Draws"], np.ndarray]  # by draw and element
type Numbers = np.ndarray | float

VALUES_AT_ONCE = 2 * 10**6
WIDEST_STEP, NARROWEST_STEP = 0.25, 0.002  # between the nodes that all elements share, in SDs of the effect


@dataclass(frozen=True)
class Draws:
    space: "Space"
    points: np.ndarray  # a row of unconstrained values for each draw
    integrate: bool = True  # False leaves a point's own effects as they were drawn

    def __len__(self) -> int:
        return len(self.points)

    def __call__(self, tensor: Tensor, take: ArrayLike | slice | None = None) -> np.ndarray:
        """The tensor in each draw, along a new first axis; or only its flat elements ``take``."""
        program = self.space.program(tensor)
        if take is None:
            return program(self.points).reshape(len(self), *program.shape)
        return program(self.points, take if isinstance(take, slice) else np.asarray(take))

    def by_element(self, tensor: Tensor, take: np.ndarray) -> np.ndarray:
        """The flat elements ``take`` x draws."""
        return self.space.program(tensor)(self.points, take, "F").T

    def in_parts(self, values: int, multiple: int = 1) -> Iterator[tuple[slice, "Draws"]]:
        """As many at a time as there is room for, if each has so many ``values``: which they are, and those draws."""
        size = max(1, VALUES_AT_ONCE // (values * multiple)) * multiple
        for first in range(0, len(self), size):
            part = slice(first, first + size)
            yield part, Draws(self.space, self.points[part])

    def integrated(self, log_probability: LogProbability, effects: Sequence[Tensor]) -> np.ndarray:
        """With the standard normal ``effects`` integrated out; each element may depend on only one level of each."""
        if not effects or not self.integrate:
            return log_probability(self)
        own = _OwnEffects(self, log_probability, effects)
        if own.shared:  # elements with a level in common can't have nodes of their own
            terms = (np.log(weight) + log_probability(node) for weight, node in self.over(effects, log_probability))
            return reduce(np.logaddexp, terms)
        return quadrature.log_integrals(own.at, own.drawn()).reshape(len(self), *own.shape)

    def over(
        self, effects: Sequence[Tensor], resolving: LogProbability | None = None
    ) -> Iterator[tuple[float, "Draws"]]:
        """These draws with the standard normal ``effects`` set to each node of an even grid in turn, and its weight.

        The nodes lie close enough for the sharpest peak of ``resolving``, which need only be roughly the integrand.
        """
        if not effects or not self.integrate:
            yield 1.0, self
            return
        step = WIDEST_STEP
        if resolving is not None:
            own = _OwnEffects(self, resolving, effects)
            widths = np.linalg.norm(quadrature.find_peaks(own.at, own.drawn()).root, axis=-2)
            # On a bell the trapezoid rule, in steps of 1.4 SDs, is within 1e-4.
            step = np.clip(1.4 * widths.min(), NARROWEST_STEP, WIDEST_STEP)
        nodes = np.linspace(-5, 5, 1 + int(np.ceil(10 / step)))
        weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        for chosen in product(range(len(nodes)), repeat=len(effects)):
            points = self.points.copy()
            for effect, node in zip(effects, chosen, strict=True):
                points[:, self.space.slices[effect]] = nodes[node]
            yield float(weights[list(chosen)].prod()), Draws(self.space, points)


class _OwnEffects:
    """A log-probability as a function of each element's own levels of some effects."""

    def __init__(self, draws: Draws, log_probability: LogProbability, effects: Sequence[Tensor]) -> None:
        self.draws, self.log_probability = draws, log_probability
        self.shape = log_probability(Draws(draws.space, draws.points[:1])).shape[1:]
        self.columns = np.column_stack([self._columns(effect) for effect in effects])  # element x effect
        self.depends = self.columns >= 0
        self.shared = len(np.unique(self.columns[self.depends])) < self.depends.sum()

    def drawn(self) -> np.ndarray:
        """The effects as they are in the draws: a posterior draw is within a few widths of its peak."""
        return self.draws.points[:, self.columns] * self.depends

    def at(self, effects: np.ndarray, rows: np.ndarray) -> np.ndarray:
        points = self.draws.points[rows]
        points[:, self.columns[self.depends]] = effects[:, self.depends]
        return self._evaluate(points)

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        return self.log_probability(Draws(self.draws.space, points)).reshape(len(points), -1)

    def _columns(self, effect: Tensor) -> np.ndarray:
        """By element, the column of the draws that holds its level, or -1.

        It is found one binary digit at a time: the levels with that digit are moved, and some elements move with them.
        """
        place = self.draws.space.slices[effect]
        levels = np.arange(place.stop - place.start)

        def moving(which: np.ndarray) -> np.ndarray:
            points = self.draws.points[:: -(-len(self.draws) // 8)].copy()
            points[:, place] = which
            return np.nan_to_num(self._evaluate(points)).clip(-1e100, 1e100)

        still, moved = moving(levels < 0), moving(levels >= 0)
        level = np.zeros(still.shape[1], int)
        for digit in 2 ** np.arange(int(levels[-1]).bit_length()):
            found = moving(levels & digit > 0)
            level += digit * (np.abs(found - moved).sum(axis=0) < np.abs(found - still).sum(axis=0))
        return np.where(np.abs(moved - still).max(axis=0) > 1e-9, place.start + level, -1)


@dataclass(frozen=True)
class Chance:
    """Random draws or, with ``expected``, their means: one function then gives both an estimate and its spread."""

    rng: np.random.Generator
    expected: bool = False

    def binomial(self, n: Numbers, p: Numbers) -> np.ndarray:
        if self.expected:
            return np.multiply(n, p)
        return self.rng.binomial(np.round(n).astype(np.int64), np.clip(p, 0, 1))

    def unseen(self, seen: Numbers, p: Numbers) -> np.ndarray:
        """The animals missed, given those seen with probability ``p`` and a prior on the total proportional to 1/N."""
        p = np.clip(p, 1e-100, 1)
        if self.expected:
            return np.multiply(seen, 1 - p) / p
        return self.poisson(self.rng.gamma(np.broadcast_arrays(seen, p)[0]) * (1 - p) / p)

    def poisson(self, mean: np.ndarray) -> np.ndarray:
        if self.expected:
            return mean
        return np.where(mean < 1e15, self.rng.poisson(np.where(mean < 1e15, mean, 0)), mean)

    def split(self, n: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``n`` shared out along the last axis of ``weights``."""
        weights = weights + 1e-300
        shares = weights / weights.sum(axis=-1, keepdims=True)
        if self.expected:
            return n[..., None] * shares
        return self.rng.multinomial(np.round(np.minimum(n, 1e18)).astype(np.int64), shares).astype(float)

    def pick(self, grid: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
        """For each row of weights a value from the grid, each point's mass spread to its neighbours; or the median."""
        mass = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        below = np.cumsum(mass, axis=1)
        target, rows = self.uniform(len(mass)) * below[:, -1], np.arange(len(mass))
        at = (below < target[:, None]).sum(axis=1)
        return np.interp(at + 0.5 - (below[rows, at] - target) / mass[rows, at], np.arange(len(grid)), grid)

    def uniform(self, n: int) -> np.ndarray:
        """One draw from each of ``n`` equal strata, shuffled, so that quantiles carry next to no Monte Carlo error."""
        return np.full(n, 0.5) if self.expected else (self.rng.permutation(n) + self.rng.random(n)) / n
