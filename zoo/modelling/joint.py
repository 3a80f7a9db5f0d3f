"""A user's whole PyMC model in the form of a builder, so that it is fitted, checked and scored as an entry is."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.printing import str_for_dist
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import SharedVariable

from zoo.errors import DataError, listed
from zoo.lazy import Tensor
from zoo.modelling import own
from zoo.modelling.builder import Builder, Values
from zoo.modelling.distribution import Observations
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.given import Given
from zoo.modelling.hooks import Caution, Panel
from zoo.modelling.parts import Part, at_start, parts_of
from zoo.schemas.joined import Joined

POTENTIAL = "To make it part of the likelihood, write it as an observed variable, with pm.CustomDist if need be."


class Joint(Builder):
    """The parts' quantities, points and hooks under their prefixes, with the user's own variables.

    Its ``model`` has the user's free variables, the very same objects, and the whole likelihood as one Potential. The
    parts' checks of fit are not merged: each part is checked by itself.
    """

    def __init__(self, model: pm.Model, ml: bool) -> None:
        self.ml, self.priors, self.settings, self.valid = ml, None, {}, None
        self.source = model = model.root
        self.parts = parts_of(model)
        theirs = {rv for part in self.parts for rv in part.builder.model.free_RVs}
        self.own = [rv for rv in model.free_RVs if rv not in theirs]
        self.own_random = own.random_effects(model, self.own)
        self.own_axes: dict[str, dict[str, list[object]]] = {}
        published = {name for part in self.parts for name in part.variables}
        self._potentials = [each for each in model.potentials if each.name not in published]
        self._observed = [rv for rv in model.observed_RVs if not isinstance(rv.owner.op, Observations)]
        self._check()

        self._begin()
        self._add_own([each for each in model.deterministics if each.name not in published])
        for part in self.parts:
            self._add_part(part)
        self._add_observed()
        self._add_notes()
        self.model = self._model()
        self._shared = {each: each.get_value() for each in model.data_vars if isinstance(each, SharedVariable)}

    def _check(self) -> None:
        model = self.source
        if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
            raise DataError(
                f"The model has discrete unknowns ({listed(discrete)}), and NUTS and maximum likelihood need a "
                "gradient. Sum them out, or make them continuous; or sample the model with pm.sample."
            )
        if not model.observed_RVs:
            raise DataError("The model has no data. Add a part with zoo.add, or a variable with observed=.")
        for part in self.parts:
            if any(model.named_vars.get(name) is not variable for name, variable in part.variables.items()):
                raise DataError(
                    "This model is a copy, as pm.do and pm.observe make, and its parts have been left behind. Fit the "
                    "model that zoo.add or zoo.build made, where a number fixes a parameter; or use pm.sample."
                )
        if not self.ml:
            return
        random = [z for part in self.parts for made in part.builder.variables.values() for _, z in made.effects]
        if random := [*self.own_random, *random]:
            raise DataError(
                f"The model has random effects ({listed(random)}), whose priors maximum likelihood would ignore. "
                "Use method='nuts'. An entry by itself can have them by maximum likelihood, with zoo.fit(name, data)."
            )
        for b in (part.builder for part in self.parts):
            if b.settings.get("conditional") is False and isinstance(b.setting("N"), str) and not _has_own_size(b):
                raise DataError(
                    "conditional=False needs N as an unknown of the model. Give the part a tensor for it, such as "
                    "N=seen + pm.LogNormal('unseen', 6, 2)."
                )
        if self._potentials:
            raise DataError(
                f"The Potential {listed(self._potentials)} is taken as a prior, and maximum likelihood uses none. "
                f"{POTENTIAL}"
            )

    def _add_own(self, deterministics: Sequence[Tensor]) -> None:
        model, variables = self.source, [*self.own, *deterministics]
        self._refuse_strays([*model.replace_rvs_by_values([*deterministics, *self._potentials])])
        derived = []
        for variable, start in zip(variables, at_start(model, variables), strict=True):
            quantity = own.quantity_of(model, variable, start)
            if quantity.role == "hidden":
                self.notes.append(f"{quantity.name} has {start.size} values, too many to list.")
                continue
            self.quantities.append(quantity)
            self.own_axes[quantity.name] = own.axes_of(model, quantity.name, start.shape)
            if quantity.role == "derived":
                derived.append(variable)
        self.derivations.append(lambda draws, _: {str(each.name): draws(each, slice(None)) for each in derived})
        named = set(model.named_vars.values())
        for rv in self.own:
            prior = str_for_dist(rv, named_vars=named).removeprefix(f"{rv.name} ~ ")
            self.described.append((rv.name, "", "", "", prior))

    def _add_part(self, part: Part) -> None:
        b, name_for = part.builder, part.name_for
        self.variables |= {name_for(name): made for name, made in b.variables.items()}
        for quantity in b.quantities:
            if name_for(quantity.name) in self.own_axes:
                raise DataError(f"{name_for(quantity.name)} is a quantity of {b.entry.name}. Rename your variable.")
            if quantity.name not in b.variables and isinstance(b.settings.get(quantity.name), Given):
                quantity = replace(quantity, notes="")  # a model takes an N that is not a formula to be fixed
            self.quantities.append(replace(quantity, name=name_for(quantity.name)))
        self.described += [(name_for(name), *rest) for name, *rest in b.described]  # type: ignore[misc]
        self.notes += map(part.titled, b.notes)
        for likelihood in part.likelihoods:
            name_row = partial(_name_row, part, likelihood.name_row)
            self.likelihoods.append(replace(likelihood, name_row=name_row, process=None))
        self.derivations += [partial(self._derived, part, function) for function in b.derivations]
        self.remarks += [partial(self._remark, part, function) for function in b.remarks]
        self.cautions += [partial(self._cautions, part, function) for function in b.cautions]
        self.plots += [(partial(self._panels, part, f), list(map(name_for, instead))) for f, instead in b.plots]

    def _derived(self, part: Part, function: Callable[[Draws, Chance], Values], draws: Draws, chance: Chance) -> Values:
        with part.fitted_by(self.ml):
            return {part.name_for(name): values for name, values in function(draws, chance).items()}

    def _remark(self, part: Part, function: Callable[[Values], str | None], values: Values) -> str | None:
        with part.fitted_by(self.ml):
            note = function(part.among(values))
        return note and part.titled(note)

    def _cautions(self, part: Part, function: Callable[[Values], Iterable[Caution]], values: Values) -> list[Caution]:
        with part.fitted_by(self.ml):
            found = [each for each in function(part.among(values)) if not (self.ml and "prior" in each.note)]
        return [replace(c, quantity=part.name_for(c.quantity), explanation=part.titled(c.explanation)) for c in found]

    def _panels(
        self,
        part: Part,
        function: Callable[[Draws, pd.DataFrame], Panel | Sequence[Panel]],
        draws: Draws,
        summary: pd.DataFrame,
    ) -> list[Panel]:
        with part.fitted_by(self.ml):
            made = function(draws, part.rows_of(summary))
        return [replace(each, title=part.titled(each.title)) for each in ([made] if isinstance(made, Panel) else made)]

    def _add_observed(self) -> None:
        model, observed = self.source, {}
        terms = model.logp(self._observed, sum=False) if self._observed else []
        self._refuse_strays(terms)
        starts = at_start(model, [*terms, *(model.rvs_to_values[rv] for rv in self._observed)])
        for rv, logp, start, values in zip(self._observed, terms, starts, starts[len(terms) :], strict=False):
            observed[rv.name] = values
            self.own_axes[rv.name] = own.axes_of(model, rv.name, values.shape)
            self.likelihoods.append(own.likelihood_of(model, rv, logp, values, start.shape))
        parts = {part.name: part.builder.data for part in self.parts}
        names = [part.name or part.builder.data.source or "data" for part in self.parts]
        self.data = Joined(
            parts=parts,
            entries={part.name: part.builder.entry.name for part in self.parts},
            options={
                part.name_for(option.name): str(part.builder.settings[option.name]).partition("\n")[0]
                for part in self.parts
                for option in part.builder.entry.options
                if option.name in part.builder.settings
            },
            observed=observed,
            potentials=tuple(each.name for each in self._potentials),
            source=listed([*names, *observed]),
            simulated=any(data.simulated for data in parts.values()),
        )

    @staticmethod
    def _refuse_strays(graphs: Sequence[Tensor]) -> None:
        if rvs_in_graph(graphs):
            raise DataError(
                "The model holds a random variable that has no name in it, as .dist() and minibatches make. Give it a "
                "name, or use pm.sample."
            )

    def _add_notes(self) -> None:
        if self._potentials:
            self.notes.append(
                f"The Potential {listed(self._potentials)} is taken as a prior, so WAIC and LOO leave it out, and this "
                f"fit can't be compared. {POTENTIAL}"
            )
        if self.ml:
            self.notes.append("Maximum likelihood ignores the model's priors, but keeps within their bounds.")
        data = [part.builder.data for part in self.parts]
        if twice := [part.name for part in self.parts if sum(each is part.builder.data for each in data) > 1]:
            self.notes.append(f"The parts {listed(twice)} have the same data, which are so counted more than once.")

    def _model(self) -> pm.Model:
        source, model = self.source, pm.Model(model=None)
        starts = dict(source.rvs_to_initial_values)
        priors = list(self._potentials)
        for b in (part.builder for part in self.parts):
            starts |= {rv: start for rv, start in b.model.rvs_to_initial_values.items() if starts[rv] is None}
            priors += [each for each in b.model.potentials if each is not b.loglik]
        for dim, labels in source.coords.items():
            length = source.dim_lengths[dim]
            model.add_coord(dim, range(int(length.eval(mode=own.INTERPRETED))) if labels is None else labels)
        for rv in [*source.free_RVs, *self._observed]:
            transform, value = source.rvs_to_transforms[rv], source.rvs_to_values[rv]
            model.create_value_var(rv, default_transform=transform, transform=pm.util.UNSET, value_var=value)
        for rv in source.free_RVs:
            model.free_RVs.append(rv)
            model.add_named_variable(rv, source.named_vars_to_dims.get(rv.name))
            model.set_initval(rv, starts[rv])
        self.loglik = pt.add(0.0, *(likelihood.total for likelihood in self.likelihoods)).copy("loglik")
        model.potentials += [*([] if self.ml else priors), self.loglik]
        return model

    def users_priors(self) -> list[Tensor]:
        return [rv for rv in self.own if rv not in self.own_random]

    def check_unchanged(self) -> None:
        for variable, value in self._shared.items():
            if not np.array_equal(variable.get_value(), value, equal_nan=True):
                raise DataError(f"{variable.name} has changed since the fit. Set it back with pm.set_data, or refit.")


def _has_own_size(b: Builder) -> bool:
    return b.priors is not None and b.priors.has("N")


def _name_row(part: Part, name_row: Callable[[int], str], row: int) -> str:
    return part.titled(name_row(row))
