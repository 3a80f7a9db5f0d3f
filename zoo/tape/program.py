"""A tensor of a PyMC model as a function of one flat, unconstrained vector."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import clone_replace

from zoo.lazy import Tensor
from zoo.tape import machine
from zoo.tape.recorder import Recorder, Traced
from zoo.tape.trace import Unsupported, trace

type Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Space:
    """The free variables of a model, end to end."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.inputs = [model.rvs_to_values[rv] for rv in model.free_RVs]
        expressions = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        starts = pytensor.function([], expressions, mode=pytensor.compile.Mode("py", "None"))() if self.inputs else []
        self.shapes = [start.shape for start in starts]
        self.start = np.concatenate([np.empty(0), *(start.ravel() for start in starts)])
        bounds = np.cumsum([0, *(start.size for start in starts)])
        self.slices = {rv: slice(a, b) for rv, a, b in zip(model.free_RVs, bounds, bounds[1:], strict=False)}
        self._programs: dict[Tensor, Taped | Compiled] = {}

    def program(self, tensor: Tensor) -> "Taped | Compiled":
        if tensor not in self._programs:
            (output,) = self.model.replace_rvs_by_values([pt.as_tensor(tensor)])
            try:
                self._programs[tensor] = Taped(self, output)
            except Unsupported:
                self._programs[tensor] = Compiled(self, output)
        return self._programs[tensor]

    def split(self, vector: Any) -> list[Any]:
        return [vector[part].reshape(shape) for part, shape in zip(self.slices.values(), self.shapes, strict=True)]


class Taped:
    def __init__(self, space: Space, output: Tensor, unroll: bool = True) -> None:
        recorder = Recorder(len(space.start), unroll)
        inputs = map(Traced, space.split(2 + np.arange(len(space.start))))
        (result,) = trace(recorder, [output], dict(zip(space.inputs, inputs, strict=True)))
        self._recorder, self._addresses = recorder, recorder.addresses(result)
        recorder.close()
        self.tape, self.wanted = recorder.finish(self._addresses.ravel())
        self.shape: tuple[int, ...] = self._addresses.shape
        self._rescaling = cache(partial(Taped, space, output, False)) if recorder.unrolled else None

    def __call__(self, points: np.ndarray, take: Any = slice(None)) -> np.ndarray:
        """A row for each point, of the flattened tensor's elements ``take``."""
        tape, wanted, points = self.tape, np.array(self.wanted[take]), np.array(points, float, order="C")
        if len(points) > 100 and 2 * len(wanted) < len(self.wanted) and tape.size > 10**4:
            tape, wanted = self._recorder.finish(self._addresses.ravel()[take])  # so that chunks share the cost
        found = np.empty((len(points), len(wanted)))
        machine.run(tape.code, tape.constants, np.empty(4 * tape.size), points, wanted, found)
        if self._rescaling and (doubtful := ~np.isfinite(found).all(axis=1)).any():  # it may be underflow
            found[doubtful] = self._rescaling()(points[doubtful], take)
        return found

    def gradient(self) -> Gradient:
        """The scalar's value and gradient. Each call here gives a function with its own memory, for one thread."""
        run = partial(machine.run, self.tape.code, self.tape.constants, np.empty(4 * self.tape.size))

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            found = np.empty((1, 1 + len(point)))
            run(np.array(point, float, ndmin=2), self.wanted, found)
            return found.item(0), found[0, 1:]

        return value_and_gradient


class Compiled:
    """The same through PyTensor's compiler: any Op will do, but it takes seconds to start."""

    def __init__(self, space: Space, output: Tensor) -> None:
        self._point = pt.vector(shape=space.start.shape)
        parts = [v.type.filter_variable(x) for v, x in zip(space.inputs, space.split(self._point), strict=True)]
        self._output = clone_replace(output, dict(zip(space.inputs, parts, strict=True)))
        self._value = compile_graph([self._point], self._output, on_unused_input="ignore")
        self.shape: tuple[int, ...] = self._value(space.start).shape

    def __call__(self, points: np.ndarray, take: Any = slice(None)) -> np.ndarray:
        return np.array([self._value(point).ravel()[take] for point in points], float)

    @cached_property
    def _both(self) -> Any:
        slope = pt.grad(self._output, self._point, disconnected_inputs="ignore")
        return compile_graph([self._point], [self._output, slope], on_unused_input="ignore")

    def gradient(self) -> Gradient:
        both = self._both.copy()

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = both(point)
            return float(value), slope

        return value_and_gradient
