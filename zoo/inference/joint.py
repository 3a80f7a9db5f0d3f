"""Where a joint fit is examined or labelled otherwise than an entry's."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import compile as compile_graph

from zoo.errors import DataError
from zoo.inference.evaluation import Outcome
from zoo.inference.examined import PRIOR_DRAWS, Examined
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.modelling.joint import Joint
from zoo.modelling.own import INTERPRETED


class JointExamined(Examined):
    builder: Joint

    @cached_property
    def fixed_effects(self) -> np.ndarray:
        """Where the user's variables include random effects, they all stay at one of their draws."""
        free = Examined(self.builder, self.draws, self.seed).fixed_effects
        for rv in self.builder.own:
            free[self.space.slices[rv]] = not self.builder.own_random
        return free

    @cached_property
    def prior_values(self) -> Values:
        if improper(self.builder):
            return {}
        draws = self.prior_draws if has_potential_prior(self.builder) else independent_prior_draws(self)
        return self.evaluator.parameters(draws)

    @cached_property
    def log_prior(self) -> np.ndarray:
        return self.draws(pt.add(0.0, *log_priors(self.builder).values()))


def improper(b: Builder) -> list[Tensor]:
    """The user's variables with flat priors."""
    own = b.own if isinstance(b, Joint) else []
    return [rv for rv in own if getattr(rv.owner.op, "name", "") in ("flat", "half_flat")]


def has_potential_prior(b: Builder) -> bool:
    return any(potential is not b.loglik for potential in b.model.potentials)


def independent_prior_draws(examined: Examined) -> Draws:
    """Where each prior is a distribution. NUTS would struggle with a hierarchical one that has no data."""
    model = examined.builder.model
    values = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={},
        default_strategy="prior",
        return_transformed=True,
    )
    point = pt.concatenate([value.ravel() for value in values])
    draw = compile_graph([], point, random_seed=examined.seed, mode=INTERPRETED)
    with np.errstate(all="ignore"):
        return Draws(examined.space, np.array([draw() for _ in range(PRIOR_DRAWS)]))


def log_priors(b: Builder) -> dict[str, Tensor]:
    """By variable or Potential. It leaves out the random effects' own densities, which are part of the model."""
    random = {z for made in b.variables.values() for _, z in made.effects}
    random |= set(b.own_random) if isinstance(b, Joint) else set()
    priors = [each for each in [*b.model.free_RVs, *b.model.potentials] if each not in random and each is not b.loglik]
    terms = b.model.logp(priors, jacobian=False, sum=False)
    return {prior.name: term.sum() for prior, term in zip(priors, terms, strict=True)}


def by_part(table: Callable[[Builder, Draws], pd.DataFrame], joint: Builder, draws: Draws) -> pd.DataFrame:
    """The tables of the parts that have one, stacked."""
    assert isinstance(joint, Joint)
    tables, refusals = {}, ["No part of this model has such a table."]
    for part in joint.parts:
        try:
            with part.fitted_by(joint.ml):
                tables[part.name] = table(part.builder, draws)
        except DataError as refusal:
            refusals.append(part.titled(str(refusal)))
    if not tables:
        raise DataError(" ".join(refusals))
    return pd.concat(tables, names=["part"]).reset_index("part").reset_index(drop=True)


def relabelled(outcome: Outcome, joint: Builder) -> Outcome:
    assert isinstance(joint, Joint)
    groups = {name: with_own_dims(group.to_dataset(), joint) for name, group in outcome.idata.children.items()}
    if "sample_stats" in groups:
        groups["sample_stats"] = outcome.idata["sample_stats"].to_dataset()
    return replace(outcome, idata=xr.DataTree.from_dict(groups))


def with_own_dims(dataset: xr.Dataset, joint: Joint) -> xr.Dataset:
    """A fit gives each quantity one axis. The user's variables get their own back."""
    arrays = {}
    for name, array in dataset.items():
        if (axes := joint.own_axes.get(str(name))) is not None:
            coords = {dim: array[dim].to_numpy() for dim in ("chain", "draw") if dim in array.dims} | axes
            array = xr.DataArray(array.to_numpy().reshape(list(map(len, coords.values()))), coords, list(coords))
        arrays[name] = array
    return xr.Dataset(arrays)
