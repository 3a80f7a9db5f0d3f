"""What the models of dead recoveries share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.extend import Animals, Parameter, Period, derive_survival, simulation

SURVIVAL = Parameter("phi", "true survival per unit of time, labelled by the start of the interval")
REPORTING = Parameter("r", "the chance that a death is found and reported, labelled as phi is", typical=0.2)
DERIVED = {"survivorship": "survival from the first occasion to the last, of an animal marked on the first"}
ASSUMPTIONS = (
    "Marks are neither lost nor misread, and a death is reported for the interval in which it happened.",
    "A death is as likely to be reported wherever it happens.",
    "Animals are independent, and alike but for what the formulas say.",
    "Marking is brief beside the intervals, and doesn't change survival.",
)


def derive_survivorship(animals: Animals) -> None:
    if span := float(animals.elapsed[-2]):
        derive_survival(animals, "survivorship", Period(0, span))


def marked_animals(
    rng: np.random.Generator,
    phi: ArrayLike,
    releases: int | Sequence[int],
    occasions: simulation.Occasions,
    intervals: Sequence[float] | None,
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """For simulators: the occasions, the intervals, when each animal is marked, and whether it is alive on each
    occasion and at the end.
    """
    table, lengths = simulation.schedule(occasions, intervals, after_last=True)
    marked_on = np.repeat(np.arange(len(table)), simulation.counts("releases", releases, len(table)))
    return table, lengths, marked_on, simulation.lives(rng, marked_on, phi, lengths)


def survivorship(phi: ArrayLike, lengths: np.ndarray) -> dict[str, float]:
    return {"survivorship": float(np.prod((np.asarray(phi) ** lengths)[:-1]))} if np.ndim(phi) < 2 else {}
