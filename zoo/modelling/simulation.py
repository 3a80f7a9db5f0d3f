"""For simulators: checks on their arguments, and the bookkeeping of an open population. No likelihood is here."""

import secrets
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from inspect import signature

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.errors import DataError, listed, unknown
from zoo.schemas.schema import Schema, occasion_table

type Occasions = int | Sequence[Hashable] | pd.DataFrame  # their number, their labels or their covariates


def run[S: Schema](simulator: Callable[..., S], seed: int | None, **arguments: object) -> S:
    """The simulated data, labelled as such, with the arguments and what the simulator adds as their ``truth``."""
    accepted = dict(list(signature(simulator).parameters.items())[1:])
    for name in arguments:
        if name not in accepted:
            raise unknown("argument", name, accepted, "for this simulator")
    if missing := [name for name, about in accepted.items() if about.default is about.empty and name not in arguments]:
        raise DataError(f"To simulate this model, give a value for {listed(missing)}.")
    data = simulator(np.random.default_rng(checked_seed(seed)), **arguments)
    values = {name: arguments.get(name, about.default) for name, about in accepted.items()}
    given = {name: value for name, value in values.items() if value is not None and not isinstance(value, pd.DataFrame)}
    return replace(data, simulated=True, truth={**given, **(data.truth or {})})


def checked_seed(seed: object) -> int:
    """The seed, or a fresh one for None."""
    if seed is None:
        return secrets.randbits(31)
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise DataError(f"The seed must be a whole number, 0 or more; it is {seed!r}.")
    return int(seed)


def _numbers(
    name: str, value: ArrayLike, shape: tuple[int, ...], valid: Callable[[np.ndarray], np.ndarray], rule: str
) -> np.ndarray:
    try:
        values = np.broadcast_to(np.array(value, float), shape)
        if np.all(valid(values)):
            return values
    except (TypeError, ValueError):
        pass
    several = f", or a list of {shape[-1]} such" if shape and shape[-1] > 1 else ""
    raise DataError(f"{name} must be {rule}{several}; it is {str(value)[:60]}.")


def probabilities(name: str, value: ArrayLike, *shape: int) -> np.ndarray:
    return _numbers(name, value, shape, lambda x: (x >= 0) & (x <= 1), "a number between 0 and 1")


def amounts(name: str, value: ArrayLike, *shape: int) -> np.ndarray:
    return _numbers(name, value, shape, lambda x: (x > 0) & np.isfinite(x), "a number above 0")


def counts(name: str, value: ArrayLike, *shape: int, least: int = 0) -> np.ndarray:
    rule = f"a whole number from {least} to 100 million"
    return _numbers(name, value, shape, lambda x: (x >= least) & (x <= 1e8) & (x == x.round()), rule).astype(np.int64)


def whole(name: str, value: ArrayLike, least: int = 1) -> int:
    return int(counts(name, value, least=least))


def schedule(
    occasions: Occasions, intervals: Sequence[float] | None = None, after_last: bool = False
) -> tuple[pd.DataFrame, np.ndarray]:
    """The occasions' table and the intervals, from a number of occasions, their labels or their covariates.

    With ``after_last`` the last occasion has an interval after it too.
    """
    if np.isscalar(occasions):
        occasions = whole("occasions", np.asarray(occasions), 2 - after_last)
    table = occasion_table(occasions)
    n = len(table) - 1 + after_last
    lengths = np.ones(n) if intervals is None else np.array(intervals, float)
    if lengths.shape != (n,) or not (lengths >= 0).all():
        raise DataError(f"{len(table)} occasions need {n} intervals, of 0 or more.")
    return table, lengths


def lives(rng: np.random.Generator, arrival: np.ndarray, phi: ArrayLike, intervals: np.ndarray) -> np.ndarray:
    """By animal and occasion, whether it is present, for animals first present on the occasions ``arrival``."""
    survival = probabilities("phi", phi, len(arrival), len(intervals)) ** intervals
    present = np.zeros((len(arrival), len(intervals) + 1), bool)
    present[np.arange(len(arrival)), arrival] = True
    for t in range(len(intervals)):
        present[:, t + 1] |= present[:, t] & (rng.random(len(arrival)) < survival[:, t])
    return present


def arrivals(
    rng: np.random.Generator, size: int, entry: ArrayLike | None, occasions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's first occasion, and the entry probabilities: equal by default."""
    shares = probabilities("entry", 1 / occasions if entry is None else entry, occasions).copy()
    if entry is None or np.ndim(entry) == 0:
        shares[0] = 1 - shares[1:].sum()
    if shares[0] < -1e-9 or abs(shares.sum() - 1) > 1e-6:
        raise DataError(f"entry must be {occasions} shares that sum to 1; it is {entry!s}.")
    return rng.choice(occasions, whole("N", size), p=shares.clip(0) / shares.sum()), shares


def captures(rng: np.random.Generator, present: np.ndarray, p: ArrayLike) -> np.ndarray:
    return present & (rng.random(present.shape) < probabilities("p", p, *present.shape))


def remove_on_capture(rng: np.random.Generator, present: np.ndarray, caught: np.ndarray, chance: float) -> np.ndarray:
    """Removes animals at capture, changing both arrays, and returns which were removed."""
    taken = caught & (rng.random(caught.shape) < probabilities("removal", chance))
    gone = np.cumsum(taken, axis=1) - taken > 0
    present[gone] = caught[gone] = False
    return taken.any(axis=1)
