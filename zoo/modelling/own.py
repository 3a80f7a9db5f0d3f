"""The variables that users write themselves in a PyMC model, in the terms that a fit needs."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pymc.distributions.transforms import LogTransform
from pymc.logprob.transforms import LogOddsTransform
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import ancestors

from zoo.lazy import Tensor
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.likelihood import Likelihood, Observed
from zoo.parameters.quantities import MOST_REPORTED, Quantity

INTERPRETED = pytensor.compile.Mode("py", "None")
_REARRANGING = ("DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "ViewOp", "CumOp")


def axes_of(model: pm.Model, name: str, shape: tuple[int, ...]) -> dict[str, list[object]]:
    """A variable's dims and their labels, as ArviZ would name them."""
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    return {
        dim or f"{name}_dim_{axis}": list(model.coords.get(dim) or range(size))
        for axis, (dim, size) in enumerate(zip(dims, shape, strict=True))
    }


def quantity_of(model: pm.Model, variable: Tensor, start: np.ndarray) -> Quantity:
    """Its rows in the summary. A Deterministic has no tensor, since it is derived."""
    name = str(variable.name)
    if start.size > MOST_REPORTED:
        return Quantity(name, pd.DataFrame(index=range(start.size)), role="hidden")
    axes = axes_of(model, name, start.shape)
    columns = ["index" if list(axes) == [f"{name}_dim_0"] else dim for dim in axes]
    labels = pd.DataFrame(list(product(*axes.values())), range(start.size), columns, object)
    if variable not in model.free_RVs:
        return Quantity(name, labels, role="derived")
    link = _link(model, variable)
    typical = float(np.median(start)) if link == "log" else 0.5
    return Quantity(name, labels, variable.ravel(), link, typical=typical)


def _link(model: pm.Model, rv: Tensor) -> str:
    """The scale on which maximum likelihood's intervals are symmetric."""
    transform = model.rvs_to_transforms[rv]
    if isinstance(transform, LogTransform):
        return "log"
    if isinstance(transform, LogOddsTransform) or getattr(transform, "name", "") == "simplex":
        return "logit"
    bounds = transform.args_fn(*rv.owner.inputs) if getattr(transform, "name", "") == "interval" else (None, None)
    lower, upper = (_constant(bound) for bound in bounds)
    if lower >= 0:
        return "logit" if upper <= 1 else "log"
    return "identity"


def _constant(tensor: Variable | None) -> float:
    """Its value, if that is one number that depends on nothing; else NaN."""
    while tensor is not None and tensor.owner and len(tensor.owner.inputs) == 1:
        if type(getattr(tensor.owner.op, "scalar_op", tensor.owner.op)).__name__ not in ("DimShuffle", "Cast"):
            break
        tensor = tensor.owner.inputs[0]
    values = np.unique(tensor.data if isinstance(tensor, Constant) else [])
    return float(values[0]) if len(values) == 1 else np.nan


def likelihood_of(model: pm.Model, rv: Tensor, logp: Tensor, values: np.ndarray, shape: tuple[int, ...]) -> Likelihood:
    """An observed variable's. Each element of its ``logp``, which has this ``shape``, is a point."""
    name, n = str(rv.name), int(np.prod(shape))
    axes = list(axes_of(model, name, values.shape).items())
    by_point = values.reshape(n, *values.shape[len(shape) :])
    draw = _sampler(model, rv)

    def name_row(row: int) -> str:
        labels = [str(axes[axis][1][at]) for axis, at in enumerate(np.unravel_index(row, shape))]
        return f"{name}[{', '.join(labels)}]" if labels else name

    def simulate(draws: Draws, chance: Chance) -> np.ndarray:
        return draw(draws, chance).reshape(len(draws), *by_point.shape)

    return Likelihood(
        total=logp.sum(),
        points=lambda draws, part: draws(logp, part),
        outcomes=np.column_stack([np.arange(n), values.reshape(n, -1)]),
        # A probability and a density of the same numbers can't be compared.
        given="the model's own measurements" if rv.dtype.startswith("float") else "the model's own counts",
        sample_size=n,
        name_row=name_row,
        observed=Observed(name, by_point, simulate, dict(axes[len(shape) :])),
    )


def _sampler(model: pm.Model, rv: Tensor) -> Callable[[Draws, Chance], np.ndarray]:
    parents = parents_of(rv, model.free_RVs)

    @cache
    def compiled() -> Callable[..., np.ndarray]:
        return compile_graph(parents, rv, mode=INTERPRETED, on_unused_input="ignore")

    def draw(draws: Draws, chance: Chance) -> np.ndarray:
        function, values = compiled(), [draws(parent) for parent in parents]
        reseed_rngs(find_rng_nodes([rv]), int(chance.rng.integers(2**30)))
        return np.array([function(*(each[i] for each in values)) for i in range(len(draws))])

    return draw


def parents_of(tensor: Variable, free: Sequence[Tensor]) -> list[Tensor]:
    """The free variables that it is made of, without those of their priors."""
    behind = set(ancestors(tensor.owner.inputs if tensor.owner else [], blockers=free))
    return [rv for rv in free if rv in behind]


def random_effects(model: pm.Model, own: Sequence[Tensor]) -> list[Tensor]:
    """Those of ``own`` whose priors hold other unknowns; and standard normals that another unknown multiplies."""
    found: set[Variable] = {rv for rv in own if parents_of(rv, model.free_RVs)}
    for variable in ancestors([*model.observed_RVs, *model.potentials]):
        op = variable.owner.op if variable.owner else None
        if type(getattr(op, "scalar_op", getattr(op, "core_op", op))).__name__ not in ("Mul", "Dot"):
            continue
        factors = [_before_rearranging(each) for each in variable.owner.inputs]
        for z in (factor for factor in factors if factor in own and _is_standard_normal(factor)):
            others = [factor for factor in factors if factor is not z]
            if any(other in model.free_RVs or parents_of(other, model.free_RVs) for other in others):
                found.add(z)
    return [rv for rv in own if rv in found]


def _before_rearranging(tensor: Variable) -> Variable:
    while tensor.owner and type(tensor.owner.op).__name__ in _REARRANGING:
        tensor = tensor.owner.inputs[0]
    return tensor


def _is_standard_normal(rv: Variable) -> bool:
    is_normal = getattr(rv.owner.op, "name", "") == "normal"
    return is_normal and rv.type.ndim > 0 and [_constant(each) for each in rv.owner.inputs[2:]] == [0, 1]
