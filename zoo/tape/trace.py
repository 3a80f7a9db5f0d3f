"""Translates a PyTensor graph to a tape.

What doesn't depend on the inputs is computed now. Ops that only rearrange values are run on the addresses, and so
cost nothing later. Arithmetic becomes instructions.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, cast

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import toposort

from zoo.kernels.op import Forward
from zoo.tape import machine as m
from zoo.tape.recorder import Recorder, Traced, Value
from zoo.tape.unroll import unrolled


class Unsupported(Exception):
    """The graph has an Op that the tape lacks."""


# By Op: the positions of the inputs whose values it moves about.
_REARRANGING = {
    **dict.fromkeys(
        (
            *("DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Alloc", "Split"),
            *("ViewOp", "DisconnectedGrad", "ZeroGrad", "ExtractDiag"),
        ),
        slice(0, 1),
    ),
    "Join": slice(None),
    "MakeVector": slice(None),
}
_DIRECT = {
    **{"Add": m.ADD, "Sub": m.SUB, "Mul": m.MUL, "TrueDiv": m.DIV, "Pow": m.POW, "Maximum": m.MAX},
    **{"LT": m.LESS, "LE": m.AT_MOST, "EQ": m.EQUAL, "Exp": m.EXP, "Expm1": m.EXPM1, "Log": m.LOG, "Log1p": m.LOG1P},
    **{"Log1mexp": m.LOG1MEXP, "Sigmoid": m.SIGMOID, "Softplus": m.SOFTPLUS, "GammaLn": m.GAMMALN},
    **{"AND": m.MUL, "OR": m.MAX},
}


def trace(recorder: Recorder, outputs: Sequence[Variable], known: dict[Variable, Any]) -> list[Value]:
    def value(variable: Variable) -> Any:
        if variable in known:
            return known[variable]
        return variable.get_value() if isinstance(variable, SharedVariable) else cast(Constant, variable).data

    for node in toposort(outputs, blockers=list(known)):
        known.update(zip(node.outputs, _run(recorder, node, [value(v) for v in node.inputs]), strict=True))
    return [value(output) for output in outputs]


def _run(r: Recorder, node: Any, inputs: list[Any]) -> Sequence[Any]:
    op, name = node.op, type(node.op).__name__
    if isinstance(op, OpFromGraph):
        return trace(r, op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
    if name == "CheckParameterValue":
        holds = reduce(lambda x, y: r.apply(m.MUL, x, y), inputs[1:])
        return [_switch(r, holds, inputs[0], -np.inf)]
    if not any(isinstance(x, Traced) for x in inputs):
        return _perform(node, inputs)
    if isinstance(op, Forward):
        written_out = (
            unrolled(r, inputs[0].addresses, inputs[1], op.states) if op.name == "paths" and r.unroll else None
        )
        return [written_out or r.call(op.kernel, inputs[0], inputs[1], int(inputs[2]))]
    if name == "Shape":
        return [np.array(inputs[0].shape, np.int64)]
    if name in ("SpecifyShape", "ScalarFromTensor", "TensorFromScalar"):
        return inputs[:1]
    if name in _REARRANGING:
        return _rearrange(r, node, inputs, _REARRANGING[name])
    if name in ("IncSubtensor", "AdvancedIncSubtensor") and op.set_instead_of_inc:
        return _rearrange(r, node, inputs, slice(0, 2))
    if name == "Elemwise":
        return [_elementwise(r, op.scalar_op, node.outputs[0].dtype, inputs)]
    if name in ("Sum", "Max", "All", "Any", "Prod"):
        return [_reduce(r, name, r.addresses(inputs[0]), op.axis)]
    if name == "CumOp" and op.axis is not None:
        slices = [Traced(a) for a in np.moveaxis(inputs[0].addresses, op.axis, 0)]
        for i in range(1, len(slices)):
            slices[i] = r.apply(m.ADD if op.mode == "add" else m.MUL, slices[i - 1], slices[i])
        return [Traced(np.stack([s.addresses for s in slices], op.axis))]
    if name == "Dot" or type(getattr(op, "core_op", None)).__name__ == "Dot":
        left, right = map(r.addresses, inputs)
        factors = Traced(left[..., None, :]), Traced(right.swapaxes(-1, -2)[..., None, :, :])
        return [r.dot(*factors[:: 1 if isinstance(inputs[0], Traced) else -1])]
    raise Unsupported(str(op))


def _perform(node: Any, inputs: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _rearrange(r: Recorder, node: Any, inputs: list[Any], moved: slice) -> list[Traced]:
    if any(variable.dtype != "float64" for variable in node.outputs) and type(node.op).__name__ in (
        "Join",
        "MakeVector",
    ):
        parts = [r.addresses(x) for x in inputs]  # these two would cast the addresses to their own type
        return [Traced(np.concatenate(parts, node.op.axis) if parts[0].ndim else np.stack(parts))]
    inputs[moved] = [r.addresses(x) for x in inputs[moved]]
    if any(isinstance(x, Traced) for x in inputs):
        raise Unsupported(f"{node.op} with an index that depends on the parameters")
    return [Traced(np.asarray(a, np.int64)) for a in _perform(node, inputs)]


def _switch(r: Recorder, condition: Value, yes: Value, no: Value) -> Traced:
    if not isinstance(condition, Traced):
        return Traced(np.where(condition, r.addresses(yes), r.addresses(no)))
    return r.apply(m.ADD, r.apply(m.KEEP, yes, condition), r.apply(m.KEEP, no, r.apply(m.EQUAL, condition, 0.0)))


def _elementwise(r: Recorder, scalar_op: Any, dtype: str, inputs: list[Any]) -> Value:
    name, do = type(scalar_op).__name__, r.apply
    if name in ("AND", "OR", "Invert", "Cast") and dtype != ("float64" if name == "Cast" else "bool"):
        raise Unsupported(f"{name} giving {dtype}")
    if name in _DIRECT:
        operation = _DIRECT[name]
        if operation > m.COPY:
            return do(operation, inputs[0])
        return reduce(lambda x, y: do(operation, x, y), inputs)
    composed: dict[str, Callable[..., Value]] = {
        "Cast": lambda x: x,
        "Identity": lambda x: x,
        "Second": lambda x, y: _broadcast(y, np.broadcast_shapes(np.shape(x), np.shape(y))),
        "Neg": lambda x: do(m.SUB, 0.0, x),
        "Sqr": lambda x: do(m.MUL, x, x),
        "Sqrt": lambda x: do(m.POW, x, 0.5),
        "Reciprocal": lambda x: do(m.DIV, 1.0, x),
        "Abs": lambda x: do(m.MAX, x, do(m.SUB, 0.0, x)),
        "Sign": lambda x: do(m.SUB, do(m.LESS, 0.0, x), do(m.LESS, x, 0.0)),
        "GT": lambda x, y: do(m.LESS, y, x),
        "GE": lambda x, y: do(m.AT_MOST, y, x),
        "NEQ": lambda x, y: do(m.SUB, 1.0, do(m.EQUAL, x, y)),
        "Invert": lambda x: do(m.SUB, 1.0, x),
        "IsNan": lambda x: do(m.SUB, 1.0, do(m.EQUAL, x, x)),
        "IsInf": lambda x: do(m.MAX, do(m.EQUAL, x, np.inf), do(m.EQUAL, x, -np.inf)),
        "Minimum": lambda x, y: _switch(r, do(m.AT_MOST, x, y), x, y),
        "Switch": lambda condition, x, y: _switch(r, condition, x, y),
    }
    if name not in composed:
        raise Unsupported(name)
    return composed[name](*inputs)


def _broadcast(x: Value, shape: tuple[int, ...]) -> Value:
    return Traced(np.broadcast_to(x.addresses, shape)) if isinstance(x, Traced) else np.broadcast_to(x, shape)


def _reduce(r: Recorder, name: str, a: np.ndarray, axes: tuple[int, ...] | None) -> Traced:
    axes = tuple(range(a.ndim)) if axes is None else axes
    kept = [n for axis, n in enumerate(a.shape) if axis not in axes]
    a = np.moveaxis(a, axes, range(-len(axes), 0)).reshape(*kept, int(np.prod([a.shape[axis] for axis in axes])))
    if name == "Sum":
        return r.dot(Traced(a))
    if a.shape[-1] == 0:
        raise Unsupported(f"{name} of nothing")
    while a.shape[-1] > 1:
        half = a.shape[-1] // 2
        paired = r.apply(m.MAX if name in ("Max", "Any") else m.MUL, Traced(a[..., :half]), Traced(a[..., -half:]))
        a = np.concatenate([paired.addresses, a[..., half:-half]], axis=-1)
    return Traced(a[..., 0])
