"""What maximum likelihood climbs, and how far down it a 95% interval reaches."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads each of its parts at first use

from zoo.errors import DataError
from zoo.inference.laplace import Laplace
from zoo.modelling.builder import Builder
from zoo.tape.program import Gradient, Space

Z = 1.959964
MOST_EFFECTS = 300  # Laplace's approximation takes six gradients for each, at every step


@dataclass(frozen=True)
class Reference:
    """The distribution of an estimate's error: normal or, for a regression on ``n`` normal points, Student's t."""

    n: int = 0
    df: int | None = None

    @property
    def inflation(self) -> float:
        """Of standard errors, since maximum likelihood divides the scatter by n."""
        return 1.0 if self.df is None else float(np.sqrt(self.n / self.df))

    @property
    def quantile(self) -> float:
        return Z if self.df is None else float(scipy.special.stdtrit(self.df, 0.975))

    @property
    def drop(self) -> float:
        """In the log-likelihood, at a profile's limits."""
        return Z**2 / 2 if self.df is None else self.n / 2 * float(np.log1p(self.quantile**2 / self.df))

    def errors(self, rng: np.random.Generator, draws: int, directions: int) -> np.ndarray:
        """In units of the uninflated standard error."""
        normal = rng.standard_normal((draws, directions))
        return normal if self.df is None else normal * np.sqrt(self.n / rng.chisquare(self.df, (draws, 1)))


@dataclass(frozen=True)
class Surface:
    space: Space
    loglik: Gradient
    counted: np.ndarray  # a mask of the variables that are parameters, and not random effects
    reference: Reference = Reference()
    effects: tuple[tuple[slice, slice], ...] = ()  # where each random effect's levels are, and the log of its SD


def surface_of(b: Builder, space: Space) -> Surface:
    pairs = [pair for made in b.variables.values() if made.effects for pair in made.log_sds.items()]
    places = tuple((space.slices[z], space.slices[log_sd]) for z, log_sd in pairs)
    effects = np.zeros(len(space.start), bool)
    for levels, _ in places:
        effects[levels] = True
    if effects.sum() > MOST_EFFECTS:
        raise DataError(
            f"The random effects have {effects.sum()} levels, and maximum likelihood takes up to {MOST_EFFECTS}. "
            "Use method='nuts'."
        )
    loglik = space.program(b.loglik).gradient()
    return Surface(space, Laplace(loglik, effects) if effects.any() else loglik, ~effects, _reference(b), places)


def _reference(b: Builder) -> Reference:
    """That of the part of the data with the fewest degrees of freedom."""
    given = [(df, part.sample_size) for part in b.likelihoods if (df := part.degrees_of_freedom) is not None]
    if not given:
        return Reference()
    df, n = min(given)
    return Reference(n, max(df, 1))
