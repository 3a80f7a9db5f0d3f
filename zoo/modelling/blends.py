"""Histories whose class is hidden: each one's probability is a weighted sum over the classes that it may be in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.arrays import distinct
from zoo.lazy import Tensor, at, pt

NOBODY = -1
LONGEST = 48  # occasions, up to which a history's probability can't underflow, and needs no logs
FEWEST_USES = 2  # of a factor, on average. With fewer, as with a covariate on each animal, the kernel saves nothing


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

    def sum_of_products(self, logs: Tensor, places: np.ndarray, all_at_once: bool) -> Tensor:
        """Each blend's sum of its members' products. ``places`` is member x factor: where its log is in ``logs``.

        NOBODY's log, the last, must be 0. ``all_at_once`` is quicker for wide blends, unless only some are wanted.
        """
        factors, halves = pt.exp(logs), _halves(places)

        def of_block(members: np.ndarray) -> Tensor:
            if all_at_once and (by_kernel := _by_kernel(logs, places[members])) is not None:
                return by_kernel
            left, right = (_product(factors, half[members]) for half in halves)
            return (left[:, None] @ right[..., None])[:, 0, 0]

        return self._by_width(of_block)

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


def _by_kernel(logs: Tensor, places: np.ndarray) -> Tensor | None:
    """``places`` is blend x member x factor. None unless the blends are wide and have factors in common."""
    from zoo.kernels.blends import LANES
    from zoo.kernels.op import Forward

    blends, width, _ = places.shape
    if width < LANES:
        return None
    rows = places.transpose(0, 2, 1).reshape(-1, width)  # each is one factor of all the members of a blend
    in_use = np.flatnonzero((rows != NOBODY).any(axis=1))
    examples, row_in_table = distinct(list(rows[in_use].T), len(in_use))
    if len(in_use) < FEWEST_USES * len(examples):
        return None

    table = at(logs, rows[in_use[examples]])
    spare_columns = np.full((len(examples), -width % LANES), -np.inf)
    x, width = pt.concatenate([table, spare_columns], axis=1).ravel(), width + spare_columns.shape[1]
    planned = np.full(len(rows), NOBODY)
    planned[in_use] = row_in_table
    return Forward("blends").on(x, np.append(width, planned), blends + len(examples) * width)[:blends]


def _halves(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first and second half.

    Each runs from its own end, so that the tape finds what rows that begin or end alike have in common.
    """
    length = (places != NOBODY).sum(axis=1, keepdims=True)
    step = np.arange((places.shape[1] + 1) // 2)
    first = np.where(step < (length + 1) // 2, places[:, step], NOBODY)
    second = np.where(step < length // 2, np.take_along_axis(places, (length - 1 - step).clip(0), axis=1), NOBODY)
    return first, second


def _product(factors: Tensor, places: np.ndarray) -> Tensor:
    """Over the last axis of ``places``."""
    return pt.mul(1.0, *(at(factors, column) for column in np.moveaxis(places, -1, 0)))
