"""The animals never seen: a superpopulation, its entries, and what is derived from them."""

from dataclasses import replace
from math import lgamma

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.lazy import Tensor, pm, pt
from zoo.modelling.animals import Animals
from zoo.modelling.builder import ONE_ROW, Builder, Likelihood, Values
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.paths import MISSED, UNKNOWN, Paths
from zoo.parameters.cells import MARKING, Cells
from zoo.parameters.variables import Parameter, Quantity

ENTRY = Parameter(
    "entry", "the share of N that is first present on each occasion", "mlogit", "~ time", first_prior="Beta(1, 1)"
)
SUPERPOPULATION = Parameter("N", "all the animals ever present", "log", prior="proportional to 1/N, summed out")
DERIVED = {
    "N": "all the animals ever present on an occasion",
    "abundance": "the animals present on each occasion",
    "births": "the animals that entered since the occasion before",
    "N_group": "N by the factors in the formulas",
    "abundance_group": "abundance by the factors in the formulas",
}
WAITING = 0  # the state of an animal that has not yet entered
BEFORE_MARKING = "it must also apply to animals that were never marked"


def entry_cells(cells: Cells, intervals: np.ndarray) -> Cells:
    """From cells by occasion. The first occasion takes the rest; the others take the covariates of the one before."""
    before = np.maximum(np.arange(cells.shape[-1]) - 1, 0)
    variables = {
        name: v[..., before] if name != "time" and v.values.shape[-1] > 1 else v for name, v in cells.variables.items()
    }
    shares = replace(cells, variables=variables, reference=np.arange(len(before)) == 0, categories=("time",))
    return shares.only(np.concatenate([[True], intervals > 0])).without(BEFORE_MARKING, *MARKING)


def refuse_own_effects(animals: Animals, remedy: str) -> None:
    if "id" in animals.covariates or animals.own_effects():
        raise DataError(f"An effect of each animal can't be fitted with N, for the unseen have theirs too. {remedy}.")


class Population:
    """The total of ``seen`` animals, by class, each of which had the chance ``exp(log_seen)`` of being seen."""

    def __init__(self, b: Builder, seen: np.ndarray, log_seen: Tensor, full: bool = False) -> None:
        self.builder, self.seen, self.log_seen, n = b, seen, log_seen, int(seen.sum())
        self.size = b.superpopulation(n, full)
        self.sized = self.size is not None
        expected = pt.dot(pt.exp(-log_seen), seen)
        pm.Deterministic("N_expected", expected)
        if self.size is not None:
            # Seen or not is a binomial trial, with the classes' harmonic mean chance.
            missed = pt.dot(pt.expm1(-log_seen), seen) / expected
            self.loglik = pt.gammaln(self.size + 1) - pt.gammaln(self.size - n + 1) + n * pt.log(n / expected)
            self.loglik += (self.size - n) * pt.log(pt.maximum(missed, 1e-300))
            fixed = "fixed" if isinstance(b.setting("N"), int | float) else ""
            b.quantities.append(Quantity("N", ONE_ROW, self.size[None], "log", notes=fixed, typical=n / 4, floor=n))

    def added_to(self, likelihood: Likelihood, counts: bool = False) -> Likelihood:
        """Counts include the binomial coefficient; individual histories leave out its 1/n!, as MARK does."""
        if not self.sized:
            return likelihood
        total = likelihood.total + self.loglik - counts * lgamma(self.seen.sum() + 1)
        # WAIC's points stay conditional on being seen, but the maximum now includes the number seen.
        return replace(likelihood, total=total, given=likelihood.given + self.builder.ml * ", with the number seen")

    def unseen(self, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw and class."""
        p = np.exp(draws(self.log_seen))
        if self.size is None:
            return chance.unseen(self.seen, p)
        return chance.split(draws(self.size) - self.seen.sum(), self.seen * (1 - p) / p)


class OpenPopulation:
    """What the Jolly-Seber models share. Their first state is not yet entered, and their last is dead."""

    def __init__(self, b: Builder, animals: Animals) -> None:
        self.builder, self.animals = b, animals
        self.sampled = animals.data.sampled_for_all("the animals never caught")
        self.occasions = animals.occasions(self.sampled).without(BEFORE_MARKING, *MARKING)
        self.intervals = animals.intervals().without(BEFORE_MARKING, *MARKING)

    def entry(self) -> tuple[Tensor, Tensor]:
        """By class: the chance of being present at the start, and by interval that of entering if not yet in."""
        shares = self.builder.parameter("entry", entry_cells(self.animals.occasions(), self.animals.data.intervals))
        to_come = pt.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        return shares[:, 0], shares[:, 1:] / pt.maximum(to_come[:, 1:], 1e-300)

    @property
    def never(self) -> np.ndarray:
        return np.where(self.sampled, MISSED, UNKNOWN)

    def observe(self, paths: Paths, given: str) -> None:
        b, animals, data = self.builder, self.animals, self.animals.data
        refuse_own_effects(animals, "Use cjs")
        log_seen = pt.log1mexp(pt.minimum(paths.log_never_seen, 0.0))
        population = Population(b, animals.sizes, log_seen)
        captures = int(data.counts @ data.caught.sum(axis=1))
        b.observe(population.added_to(paths.likelihood(given, captures, log_seen)))

        groups, group = animals.groups()
        time = pd.DataFrame({"time": data.occasions.index})
        membership = np.eye(len(groups))[group]

        def numbers(draws: Draws, chance: Chance) -> Values:
            unseen = population.unseen(draws, chance)
            census = paths.census(draws, chance, unseen, group)
            present, sizes = census[..., 1:-1].sum(axis=-1), (unseen + animals.sizes) @ membership
            return {
                **({} if population.sized else {"N": sizes.sum(axis=1, keepdims=True)}),
                "abundance": present.sum(axis=1),
                "births": -np.diff(census[..., WAITING].sum(axis=1)),
                "N_group": sizes,
                "abundance_group": present.reshape(len(draws), -1),
            }

        labels = {**({} if population.sized else {"N": ONE_ROW}), "abundance": time, "births": time[1:]}
        if len(groups) > 1:
            labels |= {"N_group": groups, "abundance_group": groups.merge(time, how="cross")}
        b.derive(numbers, {}, **labels)
