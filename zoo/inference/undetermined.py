"""Under NUTS, the values that the likelihood leaves to the prior. The sampler gives them intervals like any other."""

from collections.abc import Iterable

import numpy as np
from pytensor.graph.traversal import ancestors

from zoo.errors import listed
from zoo.inference.estimability import derived_changes
from zoo.inference.evaluation import Evaluator, quantiles
from zoo.inference.redundancy import redundancy
from zoo.inference.wald import neighbours, tangent
from zoo.lazy import Tensor
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.modelling.hooks import Caution
from zoo.parameters.variables import CONFOUNDED
from zoo.tape.program import Space

THE_PRIORS = f"{CONFOUNDED}: the prior decides"  # a note on a row
LEAST_SHARE = 0.05  # of a value's posterior spread that must come from a ridge


def left_to_the_prior(evaluator: Evaluator, draws: Draws, values: Values) -> list[Caution]:
    """The rows that move along a direction in which no point's likelihood changes."""
    b, space = evaluator.builder, draws.space
    free = fixed_effects(b, space) & ~_in_other_priors(b, space)
    found = redundancy(b, space, free, [draws.points[0], draws.points[-1]])
    if found is None or not found.lost:
        return []
    lengths = (draws.points @ found.directions).std(axis=0)
    near = evaluator.parameters(neighbours(space, found.point))
    rates = {name: rate for name, (_, rate) in derived_changes(evaluator, space, found.point, found.directions).items()}
    lost = []
    with np.errstate(all="ignore"):
        for quantity in evaluator.shown:
            if quantity.tensor is None:
                low, high = quantiles(values[quantity.name], 0.16, 0.84)
                moves = rates[quantity.name] * lengths.max() > LEAST_SHARE * (high - low) / 2 + 1e-6 * np.abs(high)
            else:
                line = tangent(quantity, near[quantity.name])
                spread = line.link.on_arrays(values[quantity.name] - quantity.floor).std(axis=0)
                along = np.linalg.norm(line.jacobian @ found.directions * lengths, axis=1)
                moves = line.moves(found.directions) & ~(along < LEAST_SHARE * spread)
            if moves.any():
                lost.append((quantity, moves))
    explanation = (
        f"The data don't determine the values of {listed(q.name for q, _ in lost if q.role != 'contrast')} marked "
        f"{CONFOUNDED!r}. Their estimates and intervals are the prior's: don't report them."
    )
    return [Caution(quantity.name, rows, explanation, THE_PRIORS) for quantity, rows in lost]


def fixed_effects(b: Builder, space: Space) -> np.ndarray:
    """A mask of the variables behind the parameters: not random effects, their SDs, or a model's own latents."""
    sd_names = {f"{name}_sd" for name in b.variables} - set(b.variables)
    sds = [quantity.tensor for quantity in b.quantities if quantity.name in sd_names]
    tensors = [made.tensor for made in b.variables.values()]
    tensors += [quantity.tensor for quantity in b.quantities if quantity.floor and quantity.tensor is not None]  # N
    return _mask(space, _behind(b, tensors) - _behind(b, sds) - random_effects(b))


def random_effects(b: Builder) -> set[Tensor]:
    return {z for made in b.variables.values() for _, z in made.effects}


def _in_other_priors(b: Builder, space: Space) -> np.ndarray:
    """The data can reach these variables through others, which the points don't show."""
    return _mask(space, _behind(b, (given for rv in b.model.free_RVs for given in rv.owner.inputs)))


def _behind(b: Builder, tensors: Iterable[Tensor | None]) -> set[Tensor]:
    """The free variables that the tensors are made of, without those of their priors."""
    free = b.model.free_RVs
    behind = set(ancestors([tensor for tensor in tensors if tensor is not None], blockers=free))
    return {rv for rv in free if rv in behind}


def _mask(space: Space, variables: Iterable[Tensor]) -> np.ndarray:
    mask = np.zeros(len(space.start), bool)
    for rv in variables:
        mask[space.slices[rv]] = True
    return mask
