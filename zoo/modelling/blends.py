"""Histories whose class is hidden: each one's probability is a weighted sum over the classes that it may be in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.lazy import Tensor, at, pt

NOBODY = -1
LONGEST = 48  # occasions, up to which a history's probability can't underflow, and needs no logs


@dataclass(frozen=True)
class Blends:
    """Runs of members that lie end to end, ``widths[i]`` of them in blend i. A known class is a blend of one."""

    widths: np.ndarray

    @cached_property
    def starts(self) -> np.ndarray:
        """By blend: its first member."""
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def of_member(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @cached_property
    def place(self) -> np.ndarray:
        """By member: its place in its blend."""
        return np.arange(len(self.of_member)) - self.starts[self.of_member]

    @cached_property
    def members(self) -> np.ndarray:
        """Blend x place, filled out with NOBODY."""
        places = np.arange(self.widths.max())
        return np.where(places < self.widths[:, None], self.starts[:, None] + places, NOBODY)

    def log_sum(self, logs: Tensor) -> Tensor:
        """From logs by member, the log of each blend's sum."""

        def of_block(members: np.ndarray) -> Tensor:
            block = at(logs, members)
            if members.shape[1] == 1:
                return block[:, 0]
            top = pt.maximum(block.max(axis=1), -1e300)
            return top + pt.log(pt.exp(block - top[:, None]).sum(axis=1))

        return self._by_width(of_block)

    def dot(self, left: Tensor, right: Tensor) -> Tensor:
        """From two factors by member, each blend's sum of their products."""
        return self._by_width(lambda members: (at(left, members)[:, None] @ at(right, members)[..., None])[:, 0, 0])

    def _by_width(self, of_block: Callable[[np.ndarray], Tensor]) -> Tensor:
        """Joins the function's results by blend. It gets the members of the blends of one width, as blend x place."""
        blocks = {width: np.flatnonzero(self.widths == width) for width in np.unique(self.widths)}
        results = [of_block(self.members[which, :width]) for width, which in blocks.items()]
        return at(pt.concatenate(results), np.argsort(np.concatenate(list(blocks.values()))))

    def spread(self, by_member: np.ndarray) -> np.ndarray:
        """With the last axis set out as blend x place, and 0 for NOBODY."""
        return np.where(self.members == NOBODY, 0, by_member[..., self.members])

    def gathered(self, by_place: np.ndarray) -> np.ndarray:
        """The reverse of ``spread``."""
        return by_place[..., self.of_member, self.place]


def in_two_halves(factors: Tensor, places: np.ndarray) -> tuple[Tensor, Tensor]:
    """By row of ``places``, the products of the first and of the second half of its factors. NOBODY's factor is 1.

    Each is multiplied up from its own end, so that the tape finds what rows that begin or end alike have in common.
    """
    length = (places != NOBODY).sum(axis=1, keepdims=True)
    step = np.arange((places.shape[1] + 1) // 2)
    first = np.where(step < (length + 1) // 2, places[:, step], NOBODY)
    second = np.where(step < length // 2, np.take_along_axis(places, (length - 1 - step).clip(0), axis=1), NOBODY)
    return _product(factors, first), _product(factors, second)


def _product(factors: Tensor, places: np.ndarray) -> Tensor:
    return pt.mul(1.0, *(at(factors, column) for column in places.T))
