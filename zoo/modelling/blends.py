"""Histories whose class is hidden: each one's probability is a weighted sum over the classes that it may be in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.lazy import Tensor, pt

NOBODY = -1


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
        sums, order = [], []
        for width in np.unique(self.widths):
            which = np.flatnonzero(self.widths == width)
            block = logs[self.members[which, :width]]
            if width == 1:
                sums.append(block[:, 0])
            else:
                top = pt.maximum(block.max(axis=1), -1e300)
                sums.append(top + pt.log(pt.exp(block - top[:, None]).sum(axis=1)))
            order.append(which)
        return pt.concatenate(sums)[np.argsort(np.concatenate(order))]

    def spread(self, by_member: np.ndarray) -> np.ndarray:
        """With the last axis set out as blend x place, and 0 for NOBODY."""
        return np.where(self.members == NOBODY, 0, by_member[..., self.members])

    def gathered(self, by_place: np.ndarray) -> np.ndarray:
        """The reverse of ``spread``."""
        return by_place[..., self.of_member, self.place]
