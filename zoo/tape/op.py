"""A whole graph as one PyTensor node that runs on the tape, so that PyTensor has next to nothing to compile.

The node has one function for the values, and its gradient is a second node with one more input, the cotangent: the
gradient of ``sum(values * cotangent)``. Each is recorded when it is first run or compiled.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property
from math import prod
from threading import RLock
from typing import cast

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import walk
from pytensor.tensor.random.op import RNGConsumerOp

from zoo.kernels.compiling import Function
from zoo.kernels.op import NumbaForm, NumbaOp, Storage
from zoo.lazy import Tensor
from zoo.tape import machine
from zoo.tape.layout import Tape
from zoo.tape.program import IN_PYTHON, Inputs, Program, Taped
from zoo.tape.trace import Inlined

type Shape = tuple[int, ...]
type Shapes = tuple[Shape, ...]

_RESHAPED = "An input of the zoo's likelihood has changed its shape since the function was compiled."
_PYTENSOR = RLock()  # its graphs and functions are not safe for threads


def taped(output: Tensor, inputs: Sequence[Tensor] = ()) -> Tensor:
    """``output`` as one node, with first derivatives.

    The graph is cut at the ``inputs``, and at random, shared and root variables. Those stay outside the node.
    """
    output, given = pt.as_tensor(output).astype("float64"), set(inputs)

    def is_cut(variable: Variable) -> bool:
        if isinstance(variable, Constant):
            return False
        return variable in given or variable.owner is None or isinstance(variable.owner.op, RNGConsumerOp)

    def behind(variable: Tensor) -> Sequence[Tensor]:
        return () if variable.owner is None or is_cut(variable) else cast("list[Tensor]", variable.owner.inputs)

    cut = [variable for variable in walk([output], behind) if is_cut(variable)]
    return cast("Tensor", TapeValues(cut, output)(*cut)) if cut and not is_cut(output) else output


class _OnTape(NumbaOp):
    """``inner_outputs`` has one graph of the ``inner_inputs``. Both are the caller's own variables, never changed."""

    def __init__(self, inputs: Sequence[Tensor], output: Tensor) -> None:
        self.inner_inputs, self.inner_outputs = list(inputs), [output]
        self._programs: dict[Shapes, Program] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_programs": {}}  # they hold addresses in this process

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Storage) -> None:
        program = self._program(inputs)
        point = np.concatenate([np.ravel(x) for x in inputs], dtype=float)
        with nullcontext() if isinstance(program, Taped) else _PYTENSOR:
            results = self._results(program, point)
        for cell, result in zip(storage, results, strict=True):
            cell[0] = result

    def numba_form(self, node: Apply) -> NumbaForm:
        """For the shapes that the inputs have now. It holds addresses, so it can't be kept for another process."""
        try:
            return self._calling_tape(self.recorded()), None
        except Exception:  # ``perform`` has the slower ways, and PyTensor warns that it is used
            from pytensor.link.numba.dispatch.basic import generate_fallback_impl

            return generate_fallback_impl(self, node), None

    def recorded(self) -> Taped:
        shapes = self._input_shapes()
        program = self._programs.get(shapes)
        if not isinstance(program, Taped):
            program = Taped(Inputs(self.inner_inputs, list(map(np.zeros, shapes))), self.inner_outputs[0])
            self._programs[shapes] = program
        return program

    def _as_inputs(self, inputs: Sequence[Variable]) -> list[Variable]:
        return [own.type.filter_variable(x) for own, x in zip(self.inner_inputs, inputs, strict=True)]

    def _program(self, values: Sequence[np.ndarray]) -> Program:
        shapes = tuple(map(np.shape, values))
        with _PYTENSOR:
            if shapes not in self._programs:
                self._programs[shapes] = Inputs(self.inner_inputs, values).program(self.inner_outputs[0])
        return self._programs[shapes]

    def _input_shapes(self) -> Shapes:
        raise NotImplementedError

    def _results(self, program: Program, point: np.ndarray) -> list[np.ndarray]:
        raise NotImplementedError

    def _calling_tape(self, program: Taped) -> Function:
        raise NotImplementedError


class TapeValues(_OnTape, Inlined):  # type: ignore[misc]
    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, self._as_inputs(inputs), [self.inner_outputs[0].type()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[_is_continuous(x)] for x in node.inputs]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        slopes = cast("list[Tensor]", self._gradient(*inputs, cotangents[0], return_list=True))
        pairs = zip(inputs, slopes, strict=True)
        return [slope.astype(x.type.dtype) if _is_continuous(x) else DisconnectedType()() for x, slope in pairs]

    @cached_property
    def _gradient(self) -> "TapeGradient":
        return TapeGradient(self)

    def _input_shapes(self) -> Shapes:
        shapes = [
            x.shape if None in x.type.shape else pt.as_tensor(np.array(x.type.shape, int)) for x in self.inner_inputs
        ]
        shapes = pytensor.function([], shapes, mode=IN_PYTHON)()
        return tuple(tuple(shape.tolist()) for shape in shapes)

    def _results(self, program: Program, point: np.ndarray) -> list[np.ndarray]:
        return [program(point[None]).reshape(program.shape)]

    def _calling_tape(self, program: Taped) -> Function:
        return _numba_function(program.tape, program.space.shapes, [program.shape], gradient=False)


class TapeGradient(_OnTape):
    """Its outputs are the slopes by each input but the last, which is the cotangent."""

    def __init__(self, values: TapeValues) -> None:
        (output,) = values.inner_outputs
        cotangent = output.type()
        weighed = pt.switch(pt.eq(cotangent, 0), 0.0, output) * cotangent  # a value that isn't used may be infinite
        super().__init__([*values.inner_inputs, cotangent], weighed.sum())
        self._values = values

    def make_node(self, *inputs: Variable) -> Apply:
        slopes = [x.type.clone(dtype="float64")() for x in self.inner_inputs[:-1]]
        return Apply(self, self._as_inputs(inputs), slopes)

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        raise NotImplementedError("The zoo's likelihoods have first derivatives only. fit.vcov() has the covariance.")

    def _input_shapes(self) -> Shapes:
        values = self._values.recorded()
        return (*values.space.shapes, values.shape)

    def _results(self, program: Program, point: np.ndarray) -> list[np.ndarray]:
        return [slope.copy() for slope in program.space.split(program.gradient()(point)[1])[:-1]]

    def _calling_tape(self, program: Taped) -> Function:
        return _numba_function(program.gradient_tape, program.space.shapes, program.space.shapes[:-1], gradient=True)


def _is_continuous(variable: Variable) -> bool:
    return variable.type.dtype.startswith("float")


def _numba_function(tape: Tape, takes: Sequence[Shape], gives: Sequence[Shape], gradient: bool) -> Function:
    """Lays arrays of the shapes ``takes`` end to end, runs the tape, and cuts what it finds into the shapes ``gives``.

    numba needs the number of arguments spelt out, so the function is made from text, of nothing but numbers.
    """
    names = [f"x{i}" for i in range(len(takes))]
    lines = [f"def run_tape({', '.join(names)}):", f"point = np.empty({tape.n_inputs})"]
    at = 0
    for name, shape in zip(names, takes, strict=True):
        lines.append(f"if {name}.shape != {shape}: raise ValueError(RESHAPED)")
        if shape:
            lines.append(f"for i, value in enumerate({name}.flat): point[{at} + i] = value")
        else:  # numba's ``flat`` finds nothing in a view with no axes
            lines.append(f"point[{at}] = {name}.item()")
        at += prod(shape)
    lines.append(f"found = np.empty({1 + tape.n_inputs if gradient else len(tape.wanted)})")
    lines.append("run_listed(np.array(listed), point, found)")
    results, at = [], 1 if gradient else 0
    for shape in gives:
        reshaped = "" if len(shape) == 1 else f".reshape({shape})"  # each call of it adds to numba's work
        results.append(f"found[{at} : {at + prod(shape)}]{reshaped}")
        at += prod(shape)
    lines.append(f"return {', '.join(results)}")

    listed = tuple(map(tuple, tape.listed().tolist()))
    namespace = {"np": np, "run_listed": machine.run_listed, "listed": listed, "RESHAPED": _RESHAPED, "kept": tape}
    exec("\n    ".join(lines), namespace)
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(namespace["run_tape"])
