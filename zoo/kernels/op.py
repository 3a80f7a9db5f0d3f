"""Kernels as PyTensor Ops.

A kernel is a pair of numba functions over flat arrays:

    forward(x, plan, out)                       fills ``out``: results first, then what ``backward`` needs
    backward(x, plan, out, d_out, d_x)          adds the results' vector-Jacobian product to ``d_x``
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, cast

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, FunctionGraph, Op, Variable
from pytensor.graph.rewriting.basic import GraphRewriter

from zoo.kernels import trees
from zoo.kernels.compiling import Function, in_python, source_version
from zoo.lazy import Tensor

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

type Storage = list[list[np.ndarray | None]]  # where ``perform`` leaves each output
type NumbaForm = tuple[Function, str | None]  # the function, and its name in PyTensor's cache if it may be kept

_FLOATS, _INTEGERS = numba.float64[::1], numba.int64[::1]
FORWARD, BACKWARD = (_FLOATS, _INTEGERS, _FLOATS), (_FLOATS, _INTEGERS, _FLOATS, _FLOATS, _FLOATS)  # their arguments


@dataclass(frozen=True)
class Kernel:
    forward: "Dispatcher"
    backward: "Dispatcher"


@cache
def kernel(name: str, states: int) -> Kernel:
    if name == "paths":
        forward, backward = trees.specialised(states)
    elif name == "blends":
        from zoo.kernels.blends import backward, forward
    else:
        from zoo.kernels.counts import backward, forward  # and with them SciPy's special functions
    return Kernel(cast("Dispatcher", forward), cast("Dispatcher", backward))


@cache
def _runnable(function: "Dispatcher", arguments: tuple[numba.types.Type, ...]) -> Callable[..., object]:
    """Compiled if numba can do it, and otherwise as it was written."""
    try:
        function.compile(arguments)
    except Exception:
        return in_python(function)
    return function


class NumbaOp(Op):
    """An Op that writes its own numba function.

    PyTensor hears of this only when it is about to compile. Its numba backend is slow to import, and needs a folder
    to write to, and a fit has no use for it.
    """

    def numba_form(self, node: Apply) -> NumbaForm:
        raise NotImplementedError

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        _register_numba_forms()  # a chain in another process gets its graph already rewritten


@cache
def _register_numba_forms() -> None:
    with suppress(ImportError, OSError):  # PyTensor then calls ``perform``, and warns that it does
        from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

        register_funcify_and_cache_key(NumbaOp)(lambda op, node, **_: op.numba_form(node))


class _BeforeCompiling(GraphRewriter):
    def apply(self, fgraph: FunctionGraph) -> None:
        _register_numba_forms()


optdb.register("register_zoo_numba_forms", _BeforeCompiling(), "numba", position=0, overwrite_existing=True)


class _KernelOp(NumbaOp):
    __props__ = ("name", "states")

    def __init__(self, name: str, states: int = 0) -> None:
        self.name, self.states = name, states

    @property
    def kernel(self) -> Kernel:
        return kernel(self.name, self.states)

    @property
    def cache_key(self) -> str:
        """With the version, or PyTensor would serve an old kernel after an upgrade."""
        return f"zoo_{type(self).__name__}_{self.name}_{self.states}_{source_version()}"


class Forward(_KernelOp):
    def on(self, x: Tensor, plan: np.ndarray, size: int) -> Tensor:
        return pt.as_tensor(self.make_node(x, plan, size).outputs[0])

    def make_node(self, x: Tensor, plan: np.ndarray, size: int) -> Apply:  # type: ignore[override]
        inputs = [pt.as_tensor(x).astype("float64"), pt.as_tensor(plan), pt.as_tensor(np.int64(size))]
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Storage) -> None:
        x, plan, size = inputs
        storage[0][0] = out = np.zeros(size)
        with np.errstate(all="ignore"):
            _runnable(self.kernel.forward, FORWARD)(np.array(x, float), np.array(plan, np.int64), out)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        d_x = Backward(self.name, self.states).make_node(inputs[0], inputs[1], outputs[0], cotangents[0]).outputs[0]
        return [d_x, DisconnectedType()(), DisconnectedType()()]

    def numba_form(self, node: Apply) -> NumbaForm:
        forward = self.kernel.forward

        @numba.njit
        def run(x: np.ndarray, plan: np.ndarray, size: np.ndarray) -> np.ndarray:
            out = np.zeros(size.item())
            forward(x.copy(), plan.copy(), out)
            return out

        return run, self.cache_key


class Backward(_KernelOp):
    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Storage) -> None:
        x, plan, out, d_out = inputs
        storage[0][0] = d_x = np.zeros(len(x))
        arguments = np.array(x, float), np.array(plan, np.int64), np.array(out), np.array(d_out, float), d_x
        with np.errstate(all="ignore"):
            _runnable(self.kernel.backward, BACKWARD)(*arguments)

    def numba_form(self, node: Apply) -> NumbaForm:
        backward = self.kernel.backward

        @numba.njit
        def run(x: np.ndarray, plan: np.ndarray, out: np.ndarray, d_out: np.ndarray) -> np.ndarray:
            d_x = np.zeros(len(x))
            backward(x.copy(), plan.copy(), out.copy(), d_out.copy(), d_x)
            return d_x

        return run, self.cache_key
