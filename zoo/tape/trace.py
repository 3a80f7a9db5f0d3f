"""Translates a PyTensor graph to a tape.

What doesn't depend on the inputs is computed now. Ops that only rearrange values are run on the addresses, and so
cost nothing later. Arithmetic becomes instructions.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import cast

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant, Op, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.subtensor import indices_from_subtensor

from zoo.kernels import elementary as e
from zoo.kernels.op import Forward, Storage
from zoo.tape import algebra
from zoo.tape.elementwise import elementwise, switch
from zoo.tape.recorder import ONE, Recorder, Traced, Unsupported, Value
from zoo.tape.unroll import unrolled

# These move the values of their first input about; the others are shapes and indices.
_REARRANGING = {
    *("DimShuffle", "Reshape", "JoinDims", "SplitDims", "Subtensor", "AdvancedSubtensor", "Alloc", "Split", "Repeat"),
    *("ViewOp", "DisconnectedGrad", "ZeroGrad", "ExtractDiag"),
}
_UNCHANGED = {"SpecifyShape", "ScalarFromTensor", "TensorFromScalar"}
SMALL = 1000  # values in an array that takes longer to trace again than it takes room to keep


class Inlined:
    """An Op that stands for a graph, as OpFromGraph does. The graph is traced in its place."""

    inner_inputs: Sequence[Variable]
    inner_outputs: Sequence[Variable]


def trace(
    recorder: Recorder,
    outputs: Sequence[Variable],
    known: dict[Variable, Value],
    stand_ins: Mapping[Variable, Variable] = {},
) -> list[Value]:
    """The graph ends at the ``known`` variables. Those with ``stand_ins`` are read as these, and become known."""
    nodes = list(toposort(outputs, blockers=[*known, *stand_ins]))
    uses = Counter([*outputs, *(variable for node in nodes for variable in node.inputs)])
    found: dict[Variable, Value] = {}

    def value(variable: Variable) -> Value:
        if variable in stand_ins and variable not in known:
            (known[variable],) = trace(recorder, [stand_ins[variable]], known, stand_ins)
        if variable in known:
            return known[variable]
        if variable in found:
            uses[variable] -= 1
            return found[variable] if uses[variable] else found.pop(variable)  # large arrays go after their last use
        if isinstance(variable, SharedVariable):
            return variable.get_value()
        if isinstance(variable, Constant):
            return variable.data
        raise Unsupported(f"{variable}, which has no value")

    for node in nodes:
        found.update(zip(node.outputs, _run(recorder, node, [value(v) for v in node.inputs]), strict=True))
        if isinstance(node.op, Forward) or _is_worth_keeping(node, found):  # for the next program of this recording
            known[node.outputs[0]] = found.pop(node.outputs[0])
    return [value(output) for output in outputs]


def _is_worth_keeping(node: Apply, found: Mapping[Variable, Value]) -> bool:
    result = found[node.outputs[0]]
    return len(node.outputs) == 1 and isinstance(result, Traced) and result.addresses.size <= SMALL


def _run(r: Recorder, node: Apply, inputs: list[Value]) -> Sequence[Value]:
    op, name = node.op, type(node.op).__name__
    if isinstance(op, RNGConsumerOp):
        raise Unsupported(f"the random draw {op}")
    if isinstance(op, OpFromGraph | Inlined):
        return trace(r, op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
    if name == "CheckParameterValue":
        return [_checked(r, inputs[0], inputs[1:])]
    if not any(isinstance(x, Traced) for x in inputs):
        return _perform(node, inputs)
    if isinstance(op, Forward):
        return [_kernel(r, op, inputs[0], np.asarray(inputs[1]), np.asarray(inputs[2]).item())]
    if name in _REARRANGING:
        return _rearrange(r, node, inputs, moved=1)
    if name in _UNCHANGED:
        return inputs[:1]
    return [_one_result(r, node, inputs)]


def _one_result(r: Recorder, node: Apply, inputs: list[Value]) -> Value:
    name, op, dtype = type(node.op).__name__, node.op, node.outputs[0].type.dtype
    if name == "Elemwise":
        return elementwise(r, type(op.scalar_op).__name__, inputs, node.inputs[0].type.dtype, dtype)
    if name == "Shape":
        return np.array(np.shape(inputs[0]), np.int64)
    if name == "Join":
        return Traced(np.concatenate([r.addresses(x) for x in inputs], op.axis))
    if name == "MakeVector":
        return Traced(np.stack([r.addresses(x) for x in inputs]))
    if name in ("Assert", "CheckAndRaise") and not any(isinstance(x, Traced) for x in inputs[1:]):
        _perform(node, [np.zeros(()), *inputs[1:]])
        return inputs[0]
    if name in algebra.REDUCTIONS:
        return algebra.reduced(r, name, r.addresses(inputs[0]), op.axis)

    # In what follows, booleans and whole numbers would follow other rules than the tape's.
    if dtype != "float64":
        raise Unsupported(f"{op} giving {dtype}")
    if name in ("IncSubtensor", "AdvancedIncSubtensor"):
        return _rearrange(r, node, inputs, moved=2)[0] if op.set_instead_of_inc else _added_at(r, node, inputs)
    if name == "CumOp" and op.axis is not None:
        return algebra.running(r, e.ADD if op.mode == "add" else e.MUL, r.addresses(inputs[0]), op.axis)
    return _of_matrices(r, getattr(op, "core_op", op), inputs)


def _of_matrices(r: Recorder, op: Op, inputs: list[Value]) -> Traced:
    name, settings = type(op).__name__, vars(op)
    if name == "Dot":
        return algebra.product(r, *inputs)
    if name == "Cholesky":
        return algebra.cholesky(r, r.addresses(inputs[0]), settings["lower"])
    if name == "SolveTriangular" and not settings["unit_diagonal"]:
        a, b = map(r.addresses, inputs)
        return algebra.solve_triangular(r, a, b, settings["lower"], settings["b_ndim"])
    raise Unsupported(str(op))


def _perform(node: Apply, inputs: Sequence[Value]) -> list[np.ndarray]:
    storage: Storage = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, storage)
    return [cast(np.ndarray, cell[0]) for cell in storage]


def _checked(r: Recorder, log_density: Value, conditions: list[Value]) -> Value:
    """As in PyMC, a parameter out of its range has no probability."""
    if all(not isinstance(x, Traced) and np.all(x) for x in conditions):
        return log_density
    return switch(r, reduce(partial(r.apply, e.MUL), conditions), log_density, -np.inf)


def _kernel(r: Recorder, op: Forward, x: Value, plan: np.ndarray, size: int) -> Traced:
    written_out = unrolled(r, r.addresses(x), plan, op.states) if op.name == "paths" and r.unroll else None
    return written_out or r.call(op.kernel, x, plan, size)


def _rearrange(r: Recorder, node: Apply, inputs: list[Value], moved: int) -> list[Traced]:
    """Runs the Op on the addresses of its first ``moved`` inputs."""
    if any(isinstance(x, Traced) for x in inputs[moved:]):
        raise Unsupported(f"{node.op} with an index that depends on the parameters")
    results = _perform(node, [*map(r.addresses, inputs[:moved]), *inputs[moved:]])
    return [Traced(np.asarray(addresses, np.int64)) for addresses in results]


def _added_at(r: Recorder, node: Apply, inputs: list[Value]) -> Traced:
    """x[index] += y, where an element may be named more than once."""
    x, y, *index = inputs
    if any(isinstance(part, Traced) for part in index) or getattr(node.op, "ignore_duplicates", False):
        raise Unsupported(str(node.op))
    own = np.arange(np.prod(np.shape(x), dtype=int))
    places = indices_from_subtensor(cast(list[Variable], index), node.op.idx_list)  # it takes values as well
    targets = own.reshape(np.shape(x))[cast(tuple[np.ndarray, ...], places)]
    target = np.concatenate([own, np.ravel(targets)])
    parts = np.concatenate([r.addresses(x).ravel(), np.broadcast_to(r.addresses(y), np.shape(targets)).ravel()])
    sums = r.sums(np.bincount(target), parts[np.argsort(target, kind="stable")], np.full(len(parts), ONE))
    return Traced(sums.reshape(np.shape(x)))
