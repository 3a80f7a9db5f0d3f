"""The animals never seen: a superpopulation, its entries, and what is derived from them."""

from dataclasses import replace
from math import lgamma

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.lazy import Tensor, pm, pt
from zoo.modelling.animals import Animals
from zoo.modelling.builder import ONE_ROW, Builder, Likelihood, Values
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.entry import Option
from zoo.modelling.hooks import Caution
from zoo.modelling.paths import MISSED, UNKNOWN, Paths
from zoo.modelling.sizes import Groups, groups, never_caught, number_seen, report_size
from zoo.modelling.spells import Spells
from zoo.parameters.cells import MARKING, Cells
from zoo.parameters.variables import Parameter

__all__ = ["Groups", "OpenPopulation", "Population", "groups", "never_caught", "number_seen", "report_size"]

NO_PRIOR = "proportional to 1/N, summed out"
ENTRY = Parameter(
    "entry", "the share of N that is first present on each occasion", "mlogit", "~ time", first_prior="Beta(1, 1)"
)
SUPERPOPULATION = Parameter(
    "N", "all the animals ever present; '~ sex' gives it by that group too", "log", prior=NO_PRIOR
)
CONDITIONAL = Option(
    "conditional", "for maximum likelihood: False gives MARK's full likelihood, with N in it", True, bool
)
DERIVED = {
    "N": "all the animals ever present on an occasion",
    "abundance": "the animals present on each occasion",
    "births": "the animals that entered since the occasion before",
    "N_group": "N by the groups in its formula, or else by the factors in the others",
    "abundance_group": "abundance by the same groups",
}
WAITING = 0  # the state of an animal that has not yet entered
NEAR_ZERO = 0.37  # a lower limit below this share of its estimate, on a log scale, is 0 on the natural one
BEFORE_MARKING = "it must also apply to animals that were never marked"


def entry_cells(cells: Cells, intervals: np.ndarray) -> Cells:
    """From cells by occasion. The first occasion takes the rest; the others take the covariates of the one before."""
    before = np.maximum(np.arange(cells.shape[-1]) - 1, 0)
    variables = {
        name: v[..., before] if name != "time" and v.values.shape[-1] > 1 else v for name, v in cells.variables.items()
    }
    shares = replace(cells, variables=variables, reference=np.arange(len(before)) == 0, categories=("time",))
    return shares.only(np.concatenate([[True], intervals > 0])).without(BEFORE_MARKING, *MARKING)


def entry_shares(b: Builder, cells: Cells, intervals: np.ndarray) -> Tensor:
    """The parameter ``ENTRY``, from cells by occasion."""
    shares = b.parameter("entry", entry_cells(cells, intervals))
    if "time" in b.names_used("entry"):
        b.caution(lambda values: _entries_near_zero(b, values) if b.ml else [])
    return shares


def _entries_near_zero(b: Builder, values: Values) -> list[Caution]:
    """The bias of a maximum that has many entries each held at or above 0. The first row of values is the maximum."""
    quantities = {each.name: each for each in b.quantities if each.name in values}
    if "entry" not in quantities or "time" not in quantities["entry"].labels:
        return []

    def occasions_of(name: str) -> np.ndarray:
        return b.data.occasions.index.get_indexer(quantities[name].labels["time"])

    later = (occasions_of("entry") > 0) & (np.asarray(quantities["entry"].notes) != "fixed")
    estimate, lower = values["entry"][0], np.quantile(values["entry"], 0.025, axis=0)
    near_zero = later & ((estimate < 1e-4) | (lower < NEAR_ZERO * estimate))
    if near_zero.sum() < max(3, later.sum() / 3):
        return []
    explanation = (
        f"{near_zero.sum()} of the entries can't be told from 0. Chance can raise such an entry but not take it below "
        "0, so together they come out too high. Survival and the early abundances are then too low, capture is too "
        "high, and the population may seem to grow. Fit entry='~ 1', or use method='nuts'."
    )
    rows: dict[str, np.ndarray | bool] = {"phi": True, "p": True, "entry": occasions_of("entry") == 0}
    for name in quantities.keys() & {"abundance", "abundance_group"}:
        rows[name] = occasions_of(name) < len(b.data.occasions) / 2
    return [Caution(name, rows[name], explanation, "may be biased") for name in quantities if name in rows]


def refuse_own_effects(animals: Animals, remedy: str) -> None:
    if "id" in animals.covariates or animals.own_effects():
        raise DataError(f"An effect of each animal can't be fitted with N, for the unseen have theirs too. {remedy}.")
    if animals.unknowns:
        animals.builder.notes.append(
            "Where animals differ in ways that can't be seen, N rests on those that are hardest to catch, and so on "
            "the form that the differences are given. Forms that fit equally well can give very different N."
        )


def is_full(b: Builder) -> bool:
    """Whether MARK's full likelihood is asked for, by the option ``CONDITIONAL``."""
    if b.option("conditional"):
        return False
    if not b.ml and isinstance(b.setting("N"), str):
        b.notes.append("conditional=False changes nothing for NUTS, whose posterior has N summed out exactly.")
        return False
    return True


def with_number_seen(likelihood: Likelihood, term: Tensor, by: Groups | None = None) -> Likelihood:
    """WAIC's points stay conditional on being seen, but the total gains the ``term`` for the number seen.

    Each grouping has its own constants, so the likelihood's name says which, and only like is compared with like.
    """
    given = f"{likelihood.given}, with the number seen"
    if by is not None and len(by) > 1:
        given += f" by {listed(sorted(by.labels))} (as N's formula or another names them)"
    return replace(likelihood, total=likelihood.total + term, rest=term, given=given)


class Population:
    """The total of ``seen`` animals, by class, each of which had the chance ``exp(log_seen)`` of being seen."""

    def __init__(
        self, b: Builder, seen: np.ndarray, log_seen: Tensor, full: bool = False, grouped: bool = False
    ) -> None:
        self.builder, self.seen, self.log_seen, n = b, seen, log_seen, int(seen.sum())
        self.size = b.superpopulation(n, full, grouped)
        self.sized = self.size is not None
        pm.Deterministic("N_expected", pt.dot(pt.exp(-log_seen), seen))
        if self.size is not None:
            self.loglik = number_seen(self.size[None], seen, log_seen, np.ones((len(seen), 1)))
            report_size(b, self.size, floor=n, typical=n / 4)

    def added_to(self, likelihood: Likelihood, counts: bool = False) -> Likelihood:
        """Counts include the binomial coefficient; individual histories leave out its 1/n!, as MARK does."""
        if not self.sized:
            return likelihood
        term = self.loglik - lgamma(self.seen.sum() + 1) if counts else self.loglik
        whole = with_number_seen(likelihood, term)
        return whole if self.builder.ml else replace(whole, given=likelihood.given)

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
        shares = entry_shares(self.builder, self.animals.occasions(), self.animals.data.intervals)
        self._shares = shares
        to_come = pt.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        return shares[:, 0], shares[:, 1:] / pt.maximum(to_come[:, 1:], 1e-300)

    @property
    def never(self) -> np.ndarray:
        return np.where(self.sampled, MISSED, UNKNOWN)

    def likelihood(self, paths: Paths, given: str) -> tuple[Likelihood, Tensor]:
        """Conditional on being seen; and by class, the log of that chance."""
        data = self.animals.data
        refuse_own_effects(self.animals, "Use cjs")
        log_seen = pt.log1mexp(pt.minimum(paths.log_never_seen, 0.0))
        captures = int(data.counts @ data.caught.sum(axis=1))
        return paths.likelihood(given, captures, log_seen), log_seen

    def observe(self, paths: Paths, given: str, *, phi: Tensor | None = None, p: Tensor | None = None) -> None:
        """Adds the likelihood, and the numbers of animals that were really there.

        A model in which all that are present share one state may give its rates, and is then counted much faster.
        """
        b, animals = self.builder, self.animals
        likelihood, log_seen = self.likelihood(paths, given)
        population = Population(b, animals.sizes, log_seen, grouped="N" in animals.parameters)
        b.observe(population.added_to(likelihood))

        by = groups(animals)
        time = pd.DataFrame({"time": animals.data.occasions.index})
        labels = {} if population.sized else {"N": ONE_ROW}
        labels |= {"abundance": time, "births": time[1:]}
        if len(by) > 1:
            labels |= {"N_group": by.labels, "abundance_group": by.labels.merge(time, how="cross")}

        spells = None
        if phi is not None and p is not None and not animals.unknowns:
            spells = Spells(animals, self._shares, phi, pt.switch(self.sampled, p, 0.0), by.of_class)
        one_by_one = not population.sized and animals.sizes.mean() < 4  # how the unseen are quicker drawn

        def numbers(draws: Draws, chance: Chance) -> Values:
            if spells:
                if one_by_one and b.ml and not chance.expected:
                    census = spells.census_by_occasion(draws, chance)
                else:
                    census = spells.census(draws, chance, None if one_by_one else population.unseen(draws, chance))
                sizes = census[:, :, 0].sum(axis=-1)
            else:
                unseen = population.unseen(draws, chance)
                census = paths.census(draws, chance, unseen, by.of_class)  # draw x group x occasion x state
                sizes = (unseen + animals.sizes) @ by.members
            present = census[..., 1:-1].sum(axis=-1)
            found = {
                "N": sizes.sum(axis=1, keepdims=True),
                "abundance": present.sum(axis=1),
                "births": np.diff(-census[..., WAITING].sum(axis=1)) + 0.0,  # which makes 0 of -0
                "N_group": sizes,
                "abundance_group": present.reshape(len(draws), -1),
            }
            return {name: found[name] for name in labels}

        b.derive(numbers, {}, **labels)
