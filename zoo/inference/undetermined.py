"""Under NUTS, the values that the likelihood leaves to the prior. The sampler gives them intervals like any other."""

from collections.abc import Iterable, Iterator

import numpy as np
from pytensor.graph.traversal import ancestors

from zoo.errors import listed
from zoo.inference.estimability import derived_changes
from zoo.inference.evaluation import Evaluator, quantiles
from zoo.inference.redundancy import Redundancy, redundancy
from zoo.inference.wald import MOVES, neighbours, tangent
from zoo.lazy import Tensor
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.modelling.hooks import Caution
from zoo.modelling.joint import Joint
from zoo.parameters.variables import CONFOUNDED
from zoo.tape.program import Space

THE_PRIORS = f"{CONFOUNDED}: the prior decides"  # a note on a row
PLACES = 6
LEAST_SHARE = 0.1  # of a value's posterior spread that must come from a ridge


def left_to_the_prior(evaluator: Evaluator, draws: Draws, values: Values) -> list[Caution]:
    """The rows that move along a direction in which no point's likelihood changes."""
    b, space = evaluator.builder, draws.space
    free = fixed_effects(b, space) & ~_in_other_priors(b, space) & ~_perhaps_hierarchical(b, space)
    lost = {quantity.name: np.zeros(len(quantity.labels), bool) for quantity in evaluator.shown}
    # A ridge bends, and near either end some of its values hardly move. So it is looked at in several draws.
    for point in draws.points[np.linspace(0, len(draws) - 1, PLACES, dtype=int)]:
        found = redundancy(b, space, free, [point])
        if found is None:
            continue
        if not found.lost:
            return []
        with np.errstate(all="ignore"):
            for name, rows in _moved_by(found, evaluator, draws, values):
                lost[name] |= rows
    names = [quantity.name for quantity in evaluator.shown if quantity.role != "contrast" and lost[quantity.name].any()]
    explanation = (
        f"The data don't determine the values of {listed(names)} marked {CONFOUNDED!r}. Their estimates and intervals "
        "are the prior's: don't report them."
    )
    return [Caution(name, rows, explanation, THE_PRIORS) for name, rows in lost.items()]


def _moved_by(
    ridges: Redundancy, evaluator: Evaluator, draws: Draws, values: Values
) -> Iterator[tuple[str, np.ndarray]]:
    """Each quantity's rows that owe a share of their posterior spread to these directions."""
    lengths = (draws.points @ ridges.directions).std(axis=0)
    near = evaluator.parameters(neighbours(draws.space, ridges.point))
    changes = derived_changes(evaluator, draws.space, ridges.point, ridges.directions)
    for quantity in evaluator.shown:
        name = quantity.name
        if quantity.tensor is None:
            (size, rate), (low, high) = changes[name], quantiles(values[name], 0.16, 0.84)
            yield name, (rate > MOVES * size) & (rate * lengths.max() > LEAST_SHARE * (high - low) / 2)
        else:
            line = tangent(quantity, near[name])
            low, high = line.link.on_arrays(quantiles(values[name], 0.16, 0.84) - quantity.floor)
            along = np.linalg.norm(line.jacobian @ ridges.directions * lengths, axis=1)
            yield name, line.moves(ridges.directions) & (along > LEAST_SHARE * (high - low) / 2)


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


def _perhaps_hierarchical(b: Builder, space: Space) -> np.ndarray:
    """A user's own variables, unless each is one number: with random effects among them, the prior is the model."""
    own = b.own if isinstance(b, Joint) else []
    return _mask(space, own if _mask(space, own).sum() > len(own) else [])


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
