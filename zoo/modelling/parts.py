"""A built entry as a part of the user's PyMC model.

A builder makes its variables in a model of its own, where the whole likelihood is one Potential: that is all that
``zoo.fit`` needs. Here the same variables join the user's model, so the builder's tensors hold there too.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import SharedVariable
from pytensor.graph import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from zoo.errors import DataError, listed
from zoo.lazy import Tensor
from zoo.modelling.builder import Builder, Values
from zoo.modelling.chains import Chains
from zoo.modelling.distribution import Observations, Points, observations
from zoo.modelling.given import Given
from zoo.modelling.likelihood import Likelihood, Observed
from zoo.tape import gather
from zoo.tape.op import taped

MOST_COMPILED = 12  # a graph with more nodes goes on the tape, for PyTensor takes long to compile it

gather.register()


@dataclass(frozen=True, eq=False)
class Part:
    name: str  # the prefix of its variables; it may be empty
    builder: Builder
    likelihoods: list[Likelihood] = field(default_factory=list)  # each with its observed variable's name and axes
    variables: dict[str, Tensor] = field(default_factory=dict)  # all that it added to the user's model

    def name_for(self, name: str) -> str:
        return f"{self.name}::{name}" if self.name else name

    def dim_for(self, dim: str) -> str:
        return re.sub(r"\W+", "_", self.name_for(dim), flags=re.ASCII)

    def titled(self, text: str) -> str:
        return f"{self.name}: {text}" if self.name else text

    def among(self, values: Values) -> Values:
        """Its own, under the names that its model knows."""
        prefix = self.name_for("")
        return {name.removeprefix(prefix): each for name, each in values.items() if name.startswith(prefix)}

    def rows_of(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Its own, under the names that its model knows."""
        prefix = self.name_for("")
        rows = summary[summary["parameter"].str.startswith(prefix)].reset_index(drop=True)
        return rows.assign(parameter=rows["parameter"].str.removeprefix(prefix))

    @contextmanager
    def fitted_by(self, ml: bool) -> Iterator[None]:
        """A part is built before the method is chosen, and what it derives or checks may ask for that."""
        before, self.builder.ml = self.builder.ml, ml
        try:
            yield
        finally:
            self.builder.ml = before


def parts_of(model: pm.Model) -> list[Part]:
    """In the order in which they were added."""
    found = (rv.owner.op.part for rv in model.observed_RVs if isinstance(rv.owner.op, Observations))
    return [part for part in dict.fromkeys(found) if isinstance(part, Part)]


def at_start(model: pm.Model, tensors: Sequence[Tensor]) -> list[np.ndarray]:
    """Their values where the samplers start."""
    if not tensors:
        return []
    starts = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    of_values = model.replace_rvs_by_values(tensors)
    graphs = clone_replace(of_values, dict(zip(model.value_vars, starts, strict=True)), rebuild_strict=False)
    with np.errstate(all="ignore"):
        return list(map(np.asarray, pytensor.function([], graphs, mode=pytensor.compile.Mode("py", "None"))()))


def given_tensors(model: pm.Model, settings: Mapping[str, object]) -> dict[str, Given]:
    """The user's tensors by parameter, each with its value where the samplers start."""
    if not settings:
        return {}
    tensors = {name: each for name, each in settings.items() if isinstance(each, pt.TensorVariable)}
    if others := [name for name in settings if name not in tensors]:
        raise DataError(f"{listed(others)} must be a plain tensor. Of a variable from pymc.dims, give its `.values`.")
    of_values = model.replace_rvs_by_values(list(tensors.values()))
    for name, graph in zip(tensors, of_values, strict=True):
        if rvs_in_graph([graph]):
            raise DataError(
                f"The tensor for {name} holds a random variable that is not in the open model. Make it there, with a "
                f"name, as in pm.Beta({name!r}, 2, 2); or give a prior as priors={{{name!r}: pm.Beta.dist(2, 2)}}."
            )
    values = at_start(model, list(tensors.values()))
    names = {variable: name for name, variable in model.named_vars.items()}
    return {
        name: Given(tensor, np.asarray(value, float), names.get(tensor))
        for (name, tensor), value in zip(tensors.items(), values, strict=True)
    }


def observed_likelihoods(part: Part) -> list[Likelihood]:
    """Each with its ``observed``, whose name and axes are those that PyMC and ArviZ show."""
    b = part.builder
    taken = {*b.model.named_vars, *b.model.coords, *(quantity.name for quantity in b.quantities)}
    found = []
    for likelihood in b.likelihoods:
        observed = likelihood.observed or _observed(b, likelihood)
        names = (observed.name if i == 1 else f"{observed.name}_{i}" for i in range(1, len(taken) + 2))
        name = next(name for name in names if name not in taken)
        taken.add(name)
        unnamed = {f"column_{i}": range(n) for i, n in enumerate(np.shape(observed.values)[1:], 1)}
        axes = {part.dim_for(f"{name}_{axis}"): labels for axis, labels in (observed.axes or unnamed).items()}
        found.append(replace(likelihood, observed=replace(observed, name=part.name_for(name), axes=axes)))
    return found


def _observed(b: Builder, likelihood: Likelihood) -> Observed:
    """For a likelihood that doesn't say. A check of fit will do, if its cells are one column of the outcomes."""
    makers = [(tally.observed, tally.function) for tally in b.tallies]
    if isinstance(likelihood.process, Chains):
        makers.insert(0, (likelihood.process.seen, likelihood.process.replicate))
    for values, function in makers if likelihood.counts is None else []:
        if any(np.array_equal(values, column) for column in likelihood.outcomes.T):
            return Observed("observed", values, function)
    return Observed("observed", likelihood.outcomes)


def axes_of(observed: Observed, points: int) -> dict[str, Sequence[object]]:
    """The dims of an observed variable, with their labels."""
    return {re.sub(r"\W+", "_", f"{observed.name}_point", flags=re.ASCII): range(points), **observed.axes}


def join(b: Builder, model: pm.Model) -> None:
    """Moves the builder's variables into ``model``, which is new, and adds an observed variable for each likelihood."""
    part, own = Part(model.prefix, b), b.model
    part.likelihoods.extend(observed_likelihoods(part))
    _check_names(part, model.root)
    named = [variable for variable in own.named_vars.values() if variable is not b.loglik]
    priors = [variable for variable in named if variable in own.potentials]
    variables = [variable for variable in named if variable not in own.potentials]
    borders = {*variables, *(setting.tensor for setting in b.settings.values() if isinstance(setting, Given))}

    for dim, labels in own.coords.items():
        own.dim_lengths[dim].name = part.dim_for(dim)
        model.add_coord(part.dim_for(dim), labels, length=own.dim_lengths[dim])
    for variable in variables:
        dims = tuple(map(part.dim_for, own.named_vars_to_dims.get(variable.name, ()))) or None
        variable.name = model.name_for(variable.name)
        if variable in own.data_vars:
            model.register_data_var(variable, dims=dims)
            continue
        variable.owner.inputs[:] = [_on_tape(each, borders) for each in variable.owner.inputs]
        if variable in own.deterministics:
            model.deterministics.append(variable)
            model.add_named_variable(variable, dims)
        else:  # PyMC can't copy a model that has starting values, as pm.do must; zoo.fit takes them from the builder
            transform, data = own.rvs_to_transforms[variable], getattr(variable.tag, "observations", None)
            model.register_rv(variable, variable.name, dims=dims, observed=data, default_transform=transform)

    terms = {prior.name: _on_tape(prior, borders).copy() for prior in priors}
    for prior in priors:
        prior.name = model.name_for(prior.name)
    totals = []
    for likelihood in part.likelihoods:
        assert likelihood.observed is not None
        totals.append(_observe(likelihood, part, model, borders))
        if likelihood.rest is not None:
            totals.append(_on_tape(likelihood.rest, borders))
            terms[f"{likelihood.observed.name}_rest"] = totals[-1].copy()
    for name, term in terms.items():
        pm.Potential(name, term, model=model)
    pm.Deterministic("loglik", pt.add(0.0, *totals), model=model)
    part.variables.update(model.named_vars)


def _observe(likelihood: Likelihood, part: Part, model: pm.Model, borders: Collection[Variable]) -> Tensor:
    """Adds the observed variable, and returns the sum of its terms."""
    assert likelihood.observed is not None
    inputs = _inputs(likelihood.total, borders)
    total = taped(likelihood.total if likelihood.rest is None else likelihood.total - likelihood.rest, inputs)
    points = Points(likelihood, inputs, part.builder.valid)
    axes = axes_of(likelihood.observed, len(points.values))
    model.add_coords(axes)
    rv = observations(points, total, part, part.builder.entry.name)
    model.register_rv(rv, likelihood.observed.name, observed=pt.constant(points.values), dims=tuple(axes))
    return total


def _inputs(tensor: Tensor, borders: Collection[Variable]) -> list[Tensor]:
    behind = ancestors([tensor], blockers=borders)
    return [pt.as_tensor(each) for each in behind if each in borders or isinstance(each, SharedVariable)]


def _on_tape(variable: Tensor, borders: Collection[Variable]) -> Tensor:
    """The same value: as one node, if its graph is large."""
    if getattr(variable.type, "dtype", None) != "float64":
        return variable
    nodes = sum(each.owner is not None for each in ancestors([variable], blockers=borders))
    if nodes <= MOST_COMPILED or not (inputs := _inputs(variable, borders)):
        return variable
    return variable.type.filter_variable(taped(variable, inputs))


def _check_names(part: Part, root: pm.Model) -> None:
    """Before anything is added, so that a refusal leaves the model as it was."""
    own = part.builder.model
    names, dims = list(map(part.name_for, own.named_vars)), list(map(part.dim_for, own.coords))
    for observed in filter(None, (likelihood.observed for likelihood in part.likelihoods)):
        names.append(observed.name)
        dims += axes_of(observed, 0)
    if taken := [name for name in [*names, *dims] if name in root.named_vars or name in root.coords]:
        raise DataError(f"The model has {listed(taken, 3)} already. Give this part another name, with name=.")
