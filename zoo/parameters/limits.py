"""A limit that one parameter sets on another, as survival does on a population's growth."""

from dataclasses import dataclass

import numpy as np

from zoo.lazy import Tensor, pt

SOFTNESS = 0.002  # on the log scale, over one ``unit``. Ten times this from its limit, a value is as it was


@dataclass(frozen=True)
class Limit:
    """A positive parameter stays below this, or above it. A value that cells share keeps to all their limits."""

    by_cell: Tensor
    upper: bool
    unit: float = 1.0  # the time over which a rate is of a size to reckon with, such as the mean interval

    def log_by_value(self, index: np.ndarray, n: int) -> Tensor:
        """``index`` gives each cell's value, of which the first ``n`` are wanted."""
        cells = np.flatnonzero((index >= 0) & (index < n))
        cells = cells[np.argsort(index.ravel()[cells], kind="stable")]
        sizes = np.bincount(index.ravel()[cells], minlength=n)
        width = 1 << int(sizes.max() - 1).bit_length()
        members = cells[(np.cumsum(sizes) - sizes)[:, None] + np.minimum(np.arange(width), sizes[:, None] - 1)]
        limits, tighter = self.by_cell.ravel()[members], pt.minimum if self.upper else pt.maximum
        while width > 1:  # in pairs, since the gradient of PyTensor's max counts a tie twice
            width //= 2
            limits = tighter(limits[:, :width], limits[:, width:])
        return pt.log(limits[:, 0])

    def from_ratios(self, log_limits: Tensor, ratios: Tensor) -> Tensor:
        """Values from the ratio, over one ``unit``, of the smaller of value and limit to the larger."""
        return pt.exp(log_limits + self.sign * pt.log(ratios) / self.unit)

    def held(self, log_limits: Tensor, values: Tensor) -> Tensor:
        """The values, but those past their limits are at them. The corner is rounded, to keep the gradient smooth."""
        softness = SOFTNESS / self.unit
        excess = softness * pt.softplus(self.sign * (pt.log(values) - log_limits) / softness)
        return values * pt.exp(-self.sign * excess)

    @property
    def sign(self) -> int:
        return 1 if self.upper else -1
