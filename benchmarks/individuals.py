"""Simulated animals that each have a covariate of their own, so that no two histories pool."""

import numpy as np
import pandas as pd
from scipy.special import expit

import zoo

OCCASIONS = 10


def _standard(*shape: int) -> np.ndarray:
    x = np.random.default_rng(0).normal(size=shape)
    return (x - x.mean()) / x.std()


def birds(n: int, changing: bool = False) -> zoo.Histories:
    """For cjs. Survival follows ``x``, which is constant or changes with time."""
    x = _standard(n, OCCASIONS - 1 if changing else 1)
    columns = {f"x{t + 1}": column for t, column in enumerate(x.T)} if changing else {"x": x[:, 0]}
    releases = np.diff(np.linspace(0, n, OCCASIONS).astype(int))
    return zoo.simulate(
        "cjs", phi=expit(1 + x / 2), p=0.5, releases=releases, occasions=OCCASIONS, covariates=columns, seed=1
    )


def movers(n: int) -> zoo.Histories:
    """For multistate: the birds move among three places."""
    data, rng = birds(n), np.random.default_rng(2)
    moves = rng.choice(3, size=data.caught.shape, p=[0.7, 0.15, 0.15])
    place = (rng.integers(3, size=(n, 1)) + moves.cumsum(axis=1)) % 3
    histories = ["".join(row) for row in np.where(data.caught, np.array(list("ABC"))[place], "0")]
    return zoo.read(data.covariates.assign(ch=histories))


def residents(n: int) -> zoo.Histories:
    """For popan: those that were seen, of a superpopulation of ``n``."""
    x = _standard(n)
    phi = expit(1 + x[:, None] / 2)
    return zoo.simulate("popan", N=n, phi=phi, p=0.5, occasions=OCCASIONS, covariates=pd.DataFrame({"x": x}), seed=1)
