"""Probabilities that sum to 1 along the last axis of their cells, such as the moves out of a state."""

from dataclasses import dataclass

import numpy as np

from zoo.arrays import distinct
from zoo.errors import DataError
from zoo.lazy import Tensor, pm, pt
from zoo.parameters.design import Design
from zoo.parameters.priors import Prior
from zoo.parameters.quantities import Account

UNUSED, REST = -1, -2  # in place of a value's number


@dataclass(frozen=True)
class Shares:
    """The distinct sets of shares. In each, the free shares and the rest divide what the fixed ones leave."""

    examples: np.ndarray  # by set: one row of the grid, flattened to rows x shares, that has it
    of_row: np.ndarray  # by row of the grid: its set
    value: np.ndarray  # sets x shares: the number of the design's value, or UNUSED or REST
    free: np.ndarray  # sets x shares
    held: np.ndarray  # sets x shares: the fixed values, and 0 elsewhere

    @staticmethod
    def of(design: Design) -> "Shares":
        cells, size = design.cells, design.cells.shape[-1]
        is_rest = np.broadcast_to(cells.reference & np.asarray(cells.needed), cells.shape)
        by_row = np.where(is_rest, REST, design.index).reshape(-1, size)
        examples, of_row = distinct(list(by_row.T), len(by_row))
        value = by_row[examples]
        fixed = value >= design.n_free
        held = np.zeros(value.shape)
        held[fixed] = design.fixed[value[fixed] - design.n_free]
        shares = Shares(examples, of_row, value, (value >= 0) & ~fixed, held)

        given_rest = design.given.reshape(-1, size)[examples][shares.rest]
        wrong_rest = design.by_list and not np.allclose(given_rest, shares.left[shares.rest.any(axis=1), 0])
        if wrong_rest or (shares.left < -1e-9).any():
            raise DataError(f"The values given for {design.name} must sum to 1, or leave a rest that is not negative.")
        return shares

    @property
    def rest(self) -> np.ndarray:
        return self.value == REST

    @property
    def open(self) -> np.ndarray:
        return self.free | self.rest

    @property
    def left(self) -> np.ndarray:
        """Sets x 1: what the fixed shares leave."""
        return 1 - self.held.sum(axis=1, keepdims=True)

    @property
    def known(self) -> np.ndarray:
        """Sets x shares: fixed, or the rest of shares that all are."""
        return ~self.open | ~self.free.any(axis=1, keepdims=True)

    def softmax(self, eta: Tensor) -> Tensor:
        """Sets x shares: how the open shares divide 1, from each free value's log-odds against the rest."""
        odds = pt.exp(pt.concatenate([eta, [0.0]]))
        weights = odds[np.where(self.free, self.value, -1)] * self.open
        none_open = ~self.open.any(axis=1, keepdims=True)
        return weights / (weights.sum(axis=1, keepdims=True) + none_open)

    def whole(self, weights: Tensor) -> Tensor:
        """Sets x shares: the fixed shares, and the open ones in these proportions."""
        return weights * np.maximum(self.left, 0) + self.held


def dirichlet(name: str, among: np.ndarray, prior: Prior, account: Account) -> Tensor:
    """Sets x shares: each set divides 1 ``among`` its chosen shares. Sets of one size make one variable."""
    sizes = among.sum(axis=1)
    parts = [np.array([0.0, 1.0])]  # for a share that is not chosen, and for one that is alone
    place, taken = among.astype(int), 2
    for size in np.unique(sizes[sizes > 1]):
        count = int((sizes == size).sum())
        if prior.concentrations and len(prior.concentrations) != size:
            raise DataError(
                f"The prior for {name} is {prior}, but it is for {size} shares. Give {size} numbers, or one."
            )
        concentrations = np.full((count, size), prior.concentrations or prior.arguments["a"])
        shares = account.with_prior(pm.Dirichlet(f"{name}_of_{size}", concentrations))
        parts.append(shares.reshape((count * size,)))
        place[among & (sizes == size)[:, None]] = taken + np.arange(count * size)
        taken += count * size
    return pt.concatenate(parts)[place]
