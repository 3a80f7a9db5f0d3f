"""A likelihood as an observed variable of PyMC.

A likelihood's total is a tensor, but its points and its new data come from Python functions of draws. Two Ops call
those, one draw at a time. The samplers need neither: the sum of the points is rewritten as the total, which has a
gradient.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.abstract import _logprob
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Constant, FunctionGraph, Variable, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.math import Sum
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.rewriting.basic import register_canonicalize

from zoo.errors import DataError, listed
from zoo.kernels.op import NumbaForm, NumbaOp, Storage
from zoo.lazy import Tensor
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.likelihood import Likelihood
from zoo.tape.program import Inputs, Program

OTHER_DATA = "This likelihood is of the data that it was built with. For other data, call zoo.build or zoo.add again."
WEIGHTED = "The points of this likelihood have a gradient only as a whole, so they can't be weighted or picked from."


class _OnlyThese(Inputs):
    """Refuses a tensor that needs some other variable, for that would be drawn afresh from its prior."""

    def program(self, tensor: Tensor) -> Program:
        if tensor not in self._programs:
            behind = (each for each in ancestors([pt.as_tensor(tensor)], self.inputs) if each not in self.slices)
            if others := [each for each in behind if each.owner and isinstance(each.owner.op, RNGConsumerOp)]:
                raise DataError(f"The model's points or new data use {listed(others)}, but their likelihood doesn't.")
        return super().program(tensor)


class Points:
    """A likelihood at given values of the ``inputs``, the variables of the model that it depends on."""

    def __init__(self, likelihood: Likelihood, inputs: Sequence[Tensor], valid: Tensor | None) -> None:
        assert likelihood.observed is not None
        self.likelihood, self.inputs, self.valid = likelihood, inputs, valid
        self.values = likelihood.by_point(likelihood.observed.values)
        self._distinct = likelihood.distinct_of_point()
        self._space: Inputs | None = None

    def terms(self, total: float, values: Sequence[np.ndarray]) -> np.ndarray:
        draws = self._draws(values)
        if not self._is_valid(draws):
            return np.full(len(self.values), -np.inf)
        with np.errstate(all="ignore"):
            terms = self.likelihood.points(draws, slice(None))[0, self._distinct]
        if np.isfinite(total) and not np.isclose(terms.sum(), total, rtol=1e-6, atol=1e-6):
            message = f"The points of {self.likelihood.given} don't add up to its total, which is what is sampled."
            warnings.warn(f"{message} The model should give the difference as the likelihood's `rest`.", stacklevel=1)
        return terms

    def simulate(self, seed: int, values: Sequence[np.ndarray]) -> np.ndarray:
        draws = self._draws(values)
        if not self._is_valid(draws):
            raise DataError("A tensor given to zoo.add has a value that its parameter can't take. Bound its prior.")
        return self.likelihood.new_data(draws, Chance(np.random.default_rng(seed)))[0]

    def _draws(self, values: Sequence[np.ndarray]) -> Draws:
        if self._space is None:
            self._space = _OnlyThese(self.inputs, values)
        point = np.concatenate([np.empty(0), *map(np.ravel, values)])
        # Draws that integrate nothing out need only what Inputs has.
        return Draws(self._space, point[None], integrate=False)  # type: ignore[arg-type]

    def _is_valid(self, draws: Draws) -> bool:
        return self.valid is None or bool(draws(self.valid).item())


class _InPython(NumbaOp):
    """One output of a known type, from a first input and then the values of the inputs of ``points``."""

    def __init__(self, points: Points, dtype: str, shape: tuple[int, ...]) -> None:
        self.points, self.output = points, pt.TensorType(dtype, shape)

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [self.output()])

    def infer_shape(self, node: Apply, shapes: object) -> list[tuple[int | None, ...]]:
        return [self.output.shape]

    def numba_form(self, node: Apply) -> NumbaForm:
        from pytensor.link.numba.dispatch.basic import generate_fallback_impl

        with warnings.catch_warnings(action="ignore"):  # that Python is called is no news
            return generate_fallback_impl(self, node), None


class Terms(_InPython):
    """Each point's log-likelihood. Its first input is their sum."""

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Storage) -> None:
        storage[0][0] = self.points.terms(float(inputs[0]), inputs[1:])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True]] + [[False]] * len(node.inputs[1:])

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        weights = pt.as_tensor(cotangents[0])
        weight = CheckAndRaise(NotImplementedError, WEIGHTED)(weights[0], pt.eq(weights, weights[0]).all())
        return [weight, *(DisconnectedType()() for _ in inputs[1:])]  # type: ignore[list-item]


class NewData(_InPython):
    """Its first input is a seed."""

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Storage) -> None:
        storage[0][0] = self.points.simulate(int(inputs[0]), inputs[1:])

    def do_constant_folding(self, fgraph: FunctionGraph, node: Apply) -> bool:
        return False


@register_canonicalize("fast_compile")
@node_rewriter([Sum])
def _sum_of_terms(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    summed = node.inputs[0].owner
    if summed is None or not isinstance(summed.op, Terms) or node.outputs[0].type.ndim:
        return None
    return [summed.inputs[0]]


class Observations(SymbolicRandomVariable):
    """Its inputs are a generator, the sum of the points, and the inputs of ``points``."""

    default_output = 1
    points: Points
    part: object  # the part of a model that it belongs to; see zoo.modelling.parts

    def dist_params(self, node: Apply) -> tuple[Variable, ...]:
        return tuple(node.inputs[2:])


def observations(points: Points, total: Tensor, part: object, title: str) -> Tensor:
    """A random variable that is not yet in a model. ``title`` names its distribution."""
    rng = pt.random.shared_rng(seed=None)
    outer = [rng, total, *points.inputs]
    inner = [variable.type() for variable in outer]
    next_rng, seed = pt.random.integers(0, 2**62, rng=inner[0], return_next_rng=True)
    new = NewData(points, points.values.dtype.name, points.values.shape)(seed, *inner[2:])
    op = Observations(inner, [next_rng, new], ndim_supp=points.values.ndim - 1, name=title)
    op.points, op.part = points, part
    op._print_name = title, rf"\operatorname{{{title}}}".replace("_", r"\_")  # noqa: SLF001
    return pt.as_tensor(op.make_node(*outer).outputs[1])


@_logprob.register(Observations)
def _log_likelihood(
    op: Observations, values: Sequence[Tensor], rng: Variable, total: Tensor, *inputs: Tensor, **_: object
) -> Tensor:
    (value,), own = values, op.points.values
    if isinstance(value, Constant):
        if not np.array_equal(value.data, own, equal_nan=True):
            raise DataError(OTHER_DATA)
    else:
        same = pt.eq(pt.specify_shape(value, own.shape), own) | np.isnan(own)
        total = CheckAndRaise(DataError, OTHER_DATA)(total, same.all())  # type: ignore[assignment]
    return pt.as_tensor(Terms(op.points, "float64", own.shape[:1]).make_node(total, *inputs).outputs[0])
