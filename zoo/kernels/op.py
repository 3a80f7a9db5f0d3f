"""Kernels as PyTensor Ops.

A kernel is a pair of numba functions over flat arrays:

    forward(x, plan, out)                       fills ``out``: results first, then what ``backward`` needs
    backward(x, plan, out, d_out, d_x)          adds the results' vector-Jacobian product to ``d_x``
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from zoo.kernels import counts, trees
from zoo.kernels.compiling import source_version
from zoo.lazy import Tensor


@dataclass(frozen=True)
class Kernel:
    forward: Callable[..., None]
    backward: Callable[..., None]


@cache
def kernel(name: str, states: int) -> Kernel:
    return Kernel(*trees.specialised(states)) if name == "paths" else Kernel(counts.forward, counts.backward)


class Forward(Op):
    __props__ = ("name", "states")

    def __init__(self, name: str, states: int = 0) -> None:
        self.name, self.states = name, states

    @property
    def kernel(self) -> Kernel:
        return kernel(self.name, self.states)

    def on(self, x: Tensor, plan: np.ndarray, size: int) -> Tensor:
        return pt.as_tensor(self.make_node(x, plan, size).outputs[0])

    def make_node(self, x: Tensor, plan: np.ndarray, size: int) -> Apply:  # type: ignore[override]
        inputs = [pt.as_tensor(x).astype("float64"), pt.as_tensor(plan), pt.as_tensor(np.int64(size))]
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        x, plan, size = inputs
        storage[0][0] = out = np.zeros(size)
        self.kernel.forward(np.array(x), np.array(plan), out)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        d_x = Backward(self.name, self.states).make_node(inputs[0], inputs[1], outputs[0], cotangents[0]).outputs[0]
        return [d_x, DisconnectedType()(), DisconnectedType()()]


class Backward(Op):
    __props__ = ("name", "states")

    def __init__(self, name: str, states: int) -> None:
        self.name, self.states = name, states

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = d_x = np.zeros(len(inputs[0]))
        kernel(self.name, self.states).backward(*map(np.array, inputs), d_x)


# The version salts PyTensor's cache, which would otherwise serve an old kernel after an upgrade.
@register_funcify_default_op_cache_key(Forward)
def _compile_forward(op: Forward, **_: Any) -> tuple[Callable[..., np.ndarray], int]:
    forward = op.kernel.forward

    @numba.njit
    def run(x: np.ndarray, plan: np.ndarray, size: np.ndarray) -> np.ndarray:
        out = np.zeros(size.item())
        forward(x.copy(), plan.copy(), out)
        return out

    return run, int(source_version(), 16)


@register_funcify_default_op_cache_key(Backward)
def _compile_backward(op: Backward, **_: Any) -> tuple[Callable[..., np.ndarray], int]:
    backward = kernel(op.name, op.states).backward

    @numba.njit
    def run(x: np.ndarray, plan: np.ndarray, out: np.ndarray, d_out: np.ndarray) -> np.ndarray:
        d_x = np.zeros(len(x))
        backward(x.copy(), plan.copy(), out.copy(), d_out.copy(), d_x)
        return d_x

    return run, int(source_version(), 16)
