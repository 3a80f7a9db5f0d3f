"""Draws what surrounds a tape's node into it, so that a model's priors and transforms are not compiled either.

numba takes up to seconds for each kind of node in a graph, and a Dirichlet prior alone has dozens. So a graph that
has a tape's node and one output becomes a single such node: the log-density, before the samplers take its gradient,
and nutpie's vector of all that it keeps of a draw. Any other graph is left exactly as it was.
"""

from math import prod
from typing import cast
from weakref import WeakSet

import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedGrad, ZeroGrad
from pytensor.graph import Constant, FunctionGraph, Op, Variable, rewrite_graph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.traversal import graph_inputs

from zoo.lazy import Tensor
from zoo.tape.op import TapeGradient, TapeValues

MOST_NUMBERS = 20_000  # in the inputs and constants; a user's large arrays run faster in PyTensor's own code
_BEFORE_GRADIENT = "zoo_gather_before_gradient"


class _Gather(GraphRewriter):
    """On the tape a failed check of a parameter gives -inf. That is right only for a ``log_density`` to be sampled."""

    def __init__(self, log_density: bool) -> None:
        self.log_density = log_density
        self._tried: WeakSet[FunctionGraph] = WeakSet()

    def apply(self, fgraph: FunctionGraph) -> None:
        if fgraph in self._tried or not self._suits(fgraph):
            return
        self._tried.add(fgraph)
        (output,) = fgraph.outputs
        outer = [each for each in graph_inputs([output]) if not isinstance(each, Constant)]
        inner = [each.type() for each in outer]
        copy = clone_replace(output, dict(zip(outer, inner, strict=True)))  # the op's graph must never change
        stable = rewrite_graph(copy, include=["stabilize"], exclude=[_BEFORE_GRADIENT])
        op = TapeValues(inner, cast("Tensor", stable))
        try:
            op.recorded()
        except Exception:  # the tape lacks something here, so PyTensor compiles it
            return
        fgraph.replace(output, op.make_node(*outer).outputs[0], reason="zoo_gather")

    def _suits(self, fgraph: FunctionGraph) -> bool:
        ops = [node.op for node in fgraph.apply_nodes]
        if len(fgraph.outputs) != 1 or len(ops) < 2 or not any(isinstance(op, TapeValues) for op in ops):
            return False
        if not _is_double(fgraph.outputs[0]) or not all(map(self._means_the_same, ops)):
            return False
        numbers = 0
        for each in graph_inputs(fgraph.outputs):
            if isinstance(each, pt.TensorConstant):
                numbers += each.data.size
            elif not isinstance(each, Constant):
                if not _is_double(each) or None in each.type.shape:  # a tape is for one shape, and pm.Data may change
                    return False
                numbers += prod(each.type.shape)
        return numbers <= MOST_NUMBERS

    def _means_the_same(self, op: Op) -> bool:
        if isinstance(op, CheckParameterValue):
            return self.log_density and op.can_be_replaced_by_ninf
        return not isinstance(op, TapeGradient | DisconnectedGrad | ZeroGrad)


def _is_double(variable: Variable) -> bool:
    return isinstance(variable.type, pt.TensorType) and variable.type.dtype == "float64"


def register() -> None:
    """PyMC and nutpie ask for "stabilize" by name just before they take a gradient. No mode of compiling does."""
    if _BEFORE_GRADIENT not in optdb["stabilize"]:
        optdb["stabilize"].register(_BEFORE_GRADIENT, _Gather(log_density=True))
        optdb.register("zoo_gather_before_compiling", _Gather(log_density=False), "numba", position=1.6)
