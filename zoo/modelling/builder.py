"""The builder that a model's ``define`` is handed, and that holds the finished model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.arrays import distinct
from zoo.errors import DataError, unknown
from zoo.lazy import Tensor, pm, pt, untraced
from zoo.modelling.covariates import one_row_each
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.entry import DEFAULTS, Entry
from zoo.modelling.given import Given, GivenVariables
from zoo.modelling.hooks import Caution, Check, Panel, Tally
from zoo.modelling.likelihood import Likelihood
from zoo.parameters.cells import Cells
from zoo.parameters.design import Design, Fix
from zoo.parameters.formula import parse, split_link
from zoo.parameters.priors import Prior, Priors
from zoo.parameters.variables import Parameter, Quantity, Variables
from zoo.schemas.histories import Histories
from zoo.schemas.schema import Schema

if TYPE_CHECKING:
    from pymc import Model

type PriorChoice = Mapping[str, object] | str | None  # priors by key, or the name of one of the entry's sets
type FixedCells = Mapping[str, float] | None
type Values = dict[str, np.ndarray]  # by name: draws x rows

ONE_ROW = pd.DataFrame(index=range(1))


class Builder:
    likelihoods: list[Likelihood]

    def __init__(
        self,
        entry: Entry,
        data: Schema | None,
        settings: Mapping[str, object],
        priors: PriorChoice = None,
        fixed: FixedCells = None,
        ml: bool = False,
    ) -> None:
        self.entry, self.ml = entry, ml
        self.data: Schema = entry.accept(data)
        self.settings = entry.check_settings(settings)
        # A fit saved by an earlier release is rebuilt with the priors, bounds and variables that it had.
        self.defaults: str = self.settings.get(DEFAULTS.name, DEFAULTS.default)
        self.priors = _priors(entry, priors, ml)
        self._parameters = {parameter.name: parameter for parameter in entry.parameters}
        if not isinstance(fixed or {}, Mapping):
            raise DataError(f"Can't use fixed={fixed!r}. Write, for example, fixed={{'p[time=1984]': 0}}.")
        self._fixes = [Fix.parse(text, value) for text, value in (fixed or {}).items()]
        for fix in self._fixes:
            if fix.parameter not in self._parameters:
                raise unknown("parameter", fix.parameter, self._parameters, f"in {fix.text}")
        if isinstance(self.data, Histories) and "id" in self.names_used(*self._parameters):
            self.data = one_row_each(self.data)

        self._begin()
        self.notes += self.data.notes
        self._used: set[str] = set()
        self.valid: Tensor | None = None  # whether the user's tensors have values that their parameters can take
        self.model: Model = pm.Model(model=None)
        with self.model, untraced():
            entry.define(self, self.data)
            if self.valid is not None:
                guarded = (pt.switch(self.valid, part.total, -np.inf) for part in self.likelihoods)
                self.likelihoods = [replace(part, total=t) for part, t in zip(self.likelihoods, guarded, strict=True)]
            self.loglik = pm.Potential("loglik", pt.add(0.0, *(part.total for part in self.likelihoods)))
        for name in [*self.settings, *(fix.parameter for fix in self._fixes)]:
            if name in self._parameters and name not in self._used:
                meaning = self._parameters[name].meaning
                raise DataError(f"{name} has no part in {entry.name} with these options and data. It is {meaning}.")
        if self.priors is not None:
            self.priors.check_all_used()

    def _begin(self) -> None:
        """What ``define`` adds to."""
        self.variables: dict[str, Variables] = {}
        self.quantities: list[Quantity] = []
        self.described: list[tuple[str, str, str, str, str]] = []  # parameter, formula, link, prior's key, prior
        self.likelihoods = []
        self.derivations: list[Callable[[Draws, Chance], Values]] = []
        self.draws_at_once = 1  # the fewest to give a derivation, however many values the parameters have
        self.remarks: list[Callable[[Values], str | None]] = []
        self.cautions: list[Callable[[Values], Iterable[Caution]]] = []
        self.tallies: list[Tally] = []
        self.checks: list[Callable[[Draws, pd.DataFrame], Check | None]] = []
        self.plots: list[tuple[Callable[[Draws, pd.DataFrame], Panel | Sequence[Panel]], Sequence[str]]] = []
        self.notes: list[str] = []

    def option(self, name: str) -> Any:
        return self.settings.get(name, next(option.default for option in self.entry.options if option.name == name))

    def setting(self, name: str) -> Any:
        """A parameter's formula or value."""
        return self.settings.get(name, self._parameters[name].default)

    def names_used(self, *parameters: str) -> list[str]:
        """The variables that these parameters' formulas and fixed cells name."""
        names = [name for fix in self._fixes if fix.parameter in parameters for name in fix.where]
        for setting in map(self.setting, parameters):
            names += parse(setting).names if isinstance(setting, str) else []
        return list(dict.fromkeys(names))

    def parameter(
        self, name: str, cells: Cells | None = None, *, prior: str | None = None, typical: float | None = None
    ) -> Tensor:
        """The parameter on the natural scale, in the shape of its cells.

        ``prior`` and ``typical`` replace the declared ones, where those must follow the scale of the data.
        """
        declared = self._parameters[name]
        typical = declared.typical if typical is None else typical
        parameter = replace(declared, prior=prior or declared.prior, typical=typical)
        setting, fixes = self.setting(name), [fix for fix in self._fixes if fix.parameter == name]
        if isinstance(setting, Given):
            return self._given(parameter, setting, fixes, cells or Cells())
        design = Design(name, setting, fixes, cells or Cells(), self.defaults)
        made = self.variables[name] = Variables(parameter, design, self.priors)
        self._used.add(name)
        if design.n_free or fixes or name in self.settings:
            self.quantities += made.quantities
            terms = split_link(setting)[0] if design.n_free else "fixed"
            formula = "; ".join([terms, *(f"{f.text} = {f.value:g}" for f in fixes)])
            self.described += [(name, formula, made.link.name, *row) for row in made.described or [("", "")]]
        self.notes += [*design.notes, *made.notes]
        return made.tensor

    def _given(self, parameter: Parameter, given: Given, fixes: list[Fix], cells: Cells) -> Tensor:
        made = self.variables[parameter.name] = GivenVariables(parameter, given, fixes, cells)
        self._used.add(parameter.name)
        self.require(made.valid)
        self.quantities += made.quantities
        formula = "; ".join([str(given), *(f"{fix.text} = {fix.value:g}" for fix in fixes)])
        self.described.append((parameter.name, formula, "", "", ""))
        return made.tensor

    def claim(self, name: str) -> Any:
        """The setting of a parameter that its model makes by itself, with no cells."""
        self._used.add(name)
        if fixes := [fix.text for fix in self._fixes if fix.parameter == name]:
            raise DataError(f"Can't fix {fixes[0]}: {name} has no cells. Give {name} a number.")
        return self.setting(name)

    def require(self, condition: Tensor) -> None:
        """Where the user's tensors break the condition, the likelihood is 0."""
        self.valid = condition if self.valid is None else self.valid & condition

    def superpopulation(self, seen: int, full: bool = False, grouped: bool = False) -> Tensor | None:
        """``N`` where it is fixed or has the user's prior. Otherwise None: the likelihood conditions on ``seen``.

        With ``full``, maximum likelihood is over N too. That suits a closed population; in an open one it would tilt
        the ridges of a fully time-dependent model, and so pass off confounded capture probabilities as estimates of 1.
        ``grouped`` says that the model reports N by the groups that its formula names.
        """
        setting = self.claim("N")
        if isinstance(setting, Given):
            if setting.start.size != 1 or not seen <= setting.start.item():
                raise DataError(
                    f"N starts at {setting.start}, but it is one number, and {seen} animals were seen. Give it a prior "
                    f"that begins there, such as {seen} + pm.LogNormal('unseen', 6, 2)."
                )
            size = setting.tensor.sum().astype("float64")
            self.require(size >= seen)
            self.described.append(("N", str(setting), "", "", ""))
            return size
        if not isinstance(setting, str):
            if not isinstance(setting, int | float) or not seen <= setting < np.inf:
                raise DataError(f"N can't be {setting}: it is one number, and {seen} animals were seen.")
            return pt.as_tensor(float(setting))
        if parse(setting).names and not grouped:
            raise DataError(f"N can't be {setting!r}: this model has no N by group. Fit each group's data apart.")
        if self.priors is None:
            return seen + seen / 4 * pt.exp(pm.Flat("N_link")) if full else None
        if not self.priors.has("N"):
            self.described.append(("N", setting, "", "N", self._parameters["N"].prior))
            return None
        prior = self.priors.get("LogNormal(7, 1)", "N")
        lower, upper = max(seen, prior.support[0]), prior.support[1]
        if upper <= seen:
            raise DataError(f"The prior for N is {prior}, but {seen} animals were seen. Raise its upper bound.")
        self.described.append(("N", setting, "", "N", f"{prior}, from {seen} up"))
        size = _flat_size(prior, lower, upper, unit=seen / 4)
        pm.Potential("N_prior", prior.logp(size))
        return pm.Deterministic("N", size)

    def own_effects(self, name: str, point_of_cell: np.ndarray) -> list[Tensor]:
        """The parameter's random effects that have exactly one level for each point."""
        made = self.variables[name]
        free = (made.design.index >= 0) & (made.design.index < made.design.n_free)
        point, row = np.broadcast_to(point_of_cell, free.shape)[free], made.design.index[free]
        return [
            z
            for effect, z in made.effects
            if len(effect.names) == len(set(point)) == len(distinct([point, effect.level[row]], len(row))[0])
        ]

    def observe(self, likelihood: Likelihood) -> None:
        self.likelihoods.append(likelihood)

    def derive(
        self,
        function: Callable[[Draws, Chance], Values],
        notes: Mapping[str, str | list[str] | np.ndarray] = {},
        **labels: pd.DataFrame,
    ) -> None:
        """``function`` gives each named quantity as draws x rows. Other keys that it returns are for remarks."""
        self.derivations.append(function)
        for name, table in labels.items():
            rows = table.reset_index(drop=True).astype(object)
            self.quantities.append(Quantity(name, rows, role="derived", notes=notes.get(name, "")))

    def remark(self, function: Callable[[Values], str | None]) -> None:
        """``function`` sees the fitted quantities, and returns a note for the user or None."""
        self.remarks.append(function)

    def caution(self, function: Callable[[Values], Iterable[Caution]]) -> None:
        """``function`` sees what a remark's does, and names the rows of the summary that need a warning."""
        self.cautions.append(function)

    def replicate(
        self,
        title: str,
        labels: pd.DataFrame,
        observed: np.ndarray,
        function: Callable[[Draws, Chance], np.ndarray],
        counts: bool = True,
    ) -> None:
        """Adds a check of goodness of fit, on cells of the data that have a row of ``labels`` each.

        ``function`` gives new data as draws x cells, or with ``chance.expected`` their means. The last label is the
        axis of the plot. Without ``counts`` the cells are measurements, on a scale where their errors are near normal.
        """
        self.tallies.append(Tally(title, labels.reset_index(drop=True), np.asarray(observed), function, counts))

    def check(self, function: Callable[[Draws, pd.DataFrame], Check | None]) -> None:
        """``function`` sees the draws and the summary. Under maximum likelihood the first draw is the optimum."""
        self.checks.append(function)

    def plot(
        self, function: Callable[[Draws, pd.DataFrame], Panel | Sequence[Panel]], instead_of: Sequence[str] = ()
    ) -> None:
        """``function`` sees what a check's does. Its panels come first, ``instead_of`` those quantities' own."""
        self.plots.append((function, instead_of))

    def hide(self, name: str, only_contrasts: bool = False) -> None:
        """Leaves a quantity out of the results."""
        for i, quantity in enumerate(self.quantities):
            if quantity.name == name and (quantity.role == "contrast" or not only_contrasts):
                self.quantities[i] = replace(quantity, role="hidden")

    def users_priors(self) -> list[Tensor]:
        """The free variables that the user wrote in PyMC, but for random effects. An entry has none."""
        return []

    def check_unchanged(self) -> None:
        """What is worked out after a fit must be of the data that were fitted. An entry's can't be changed."""

    def prior_table(self) -> pd.DataFrame:
        columns = ["parameter", "formula", "link", "key", "prior"][: 3 if self.ml else 5]
        return pd.DataFrame([row[: len(columns)] for row in self.described], columns=columns, dtype="str")


def _flat_size(prior: Prior, lower: float, upper: float, unit: float) -> Tensor:
    """N with a flat density, for a Potential to shape. Predictive sampling ignores that, so it draws from ``prior``."""
    if upper < np.inf:
        origin, unit, density, start = 0.0, 1.0, 1 / (upper - lower), (lower + upper) / 2
        transform = pm.distributions.transforms.Interval(lower, upper)
    else:
        origin, density, start, transform = lower, 1.0, 1.0, pm.distributions.transforms.log
    free = pm.CustomDist(
        "N_free",
        dist=lambda size: (pm.Truncated.dist(prior.dist(), lower=lower, size=size) - origin) / unit,
        logp=lambda value: pt.switch(value > 0, np.log(density), -np.inf),
        support_point=lambda variable, size: pt.full_like(variable, start),
        default_transform=transform,
    )
    return origin + unit * free


def _priors(entry: Entry, given: PriorChoice, ml: bool) -> Priors | None:
    if ml and given:
        raise DataError("Maximum likelihood uses no priors. Leave out `priors`, or use method='nuts'.")
    if isinstance(given, str):
        if given not in entry.prior_sets:
            raise unknown("set of priors", given, entry.prior_sets, f"for {entry.name}")
        return Priors({}, entry.prior_sets[given])
    if not isinstance(given or {}, Mapping):
        raise DataError(f"Can't use priors={given!r}. Write, for example, priors={{'phi': 'Beta(2, 2)'}}.")
    return None if ml else Priors(given or {}, {})
