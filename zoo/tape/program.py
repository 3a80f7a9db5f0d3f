"""A tensor as a function of one flat vector: on a tape where that works, and otherwise through PyTensor."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import Function, Mode
from pytensor.graph import Variable
from pytensor.graph.replace import clone_replace

from zoo.lazy import Tensor, untraced
from zoo.tape import machine
from zoo.tape.lanes.regroup import regrouped
from zoo.tape.layout import Order, Tape
from zoo.tape.recorder import Recorder, Traced, Unsupported, Value
from zoo.tape.terms import with_logs_pooled
from zoo.tape.trace import trace

if TYPE_CHECKING:
    import pymc as pm

type Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
type Program = Taped | Compiled
type Take = slice | np.ndarray  # of a flattened tensor
type Recording = tuple[Recorder, dict[Variable, Value]]  # with the variables that it has already

SHORT = 10**4  # addresses in a recording
IN_PYTHON = Mode("py", "fast_compile")


class Inputs:
    """Tensors whose values lie end to end in a *point*. The graphs of its programs are cut at them.

    start: a point at which programs may be tried.
    notes: for the user, where the fast way failed and a slow one was taken.
    """

    def __init__(self, inputs: Sequence[Tensor], values: Sequence[np.ndarray]) -> None:
        self.inputs = list(inputs)
        self.shapes = [np.shape(value) for value in values]
        self.start = np.concatenate([np.empty(0), *map(np.ravel, values)])
        bounds = np.cumsum([0, *map(np.size, values)])
        self._parts = list(map(slice, bounds, bounds[1:]))
        self.slices = dict(zip(self.inputs, self._parts, strict=True))
        self.stand_ins: Mapping[Variable, Variable] = {}  # see ``trace``
        self.notes: tuple[str, ...] = ()
        self._programs: dict[Tensor, Program] = {}
        self._shared: Recording | None = None

    def program(self, tensor: Tensor) -> Program:
        if tensor not in self._programs:
            self._programs[tensor] = self._fastest(pt.as_tensor(tensor))
        return self._programs[tensor]

    def recording(self, unroll: bool) -> Recording:
        """Programs add to one recording while it is short, so that a kernel that they share is written out once."""
        if unroll and self._shared and self._shared[0].size < SHORT:
            return self._shared
        recorder = Recorder(len(self.start), unroll)
        fresh: Recording = recorder, dict(zip(self.inputs, map(Traced, self.split(recorder.inputs)), strict=True))
        self._shared = fresh if unroll else self._shared
        return fresh

    def split[Vector: (np.ndarray, Tensor)](self, point: Vector) -> list[Vector]:
        return [point[part].reshape(shape) for part, shape in zip(self._parts, self.shapes, strict=True)]

    def note_fallback(self, instead: str, error: Exception) -> None:
        reason = f"it can't run {error}" if isinstance(error, Unsupported) else f"{type(error).__name__}: {error}"
        first_line = reason.strip().splitlines()[0][:200].rstrip(".")
        note = f"The zoo's fast path failed ({first_line}), so {instead}. That is slower, but the model is the same."
        self.notes = tuple(dict.fromkeys([*self.notes, note]))

    def of_inputs(self, tensor: Tensor) -> Tensor:
        """The tensor as a graph of the inputs alone."""
        return tensor

    def _fastest(self, tensor: Tensor) -> Program:
        try:
            return Taped(self, tensor)
        except MemoryError:
            raise
        except Exception as error:  # an unknown Op, or a numba that no longer does what the tape needs
            program = Compiled(self, self.of_inputs(tensor), compiler=isinstance(error, Unsupported))
            self.note_fallback("PyTensor ran the model", error)
            return program

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_programs": {}, "_shared": None}  # they hold addresses in this process


class Space(Inputs):
    """The free variables of a model, unconstrained. ``slices`` is by random variable."""

    def __init__(self, model: "pm.Model") -> None:
        self.model = model
        super().__init__([model.rvs_to_values[rv] for rv in model.free_RVs], _starting_values(model))
        self.slices = dict(zip(model.free_RVs, self.slices.values(), strict=True))
        self.stand_ins = {rv: _natural(model, rv) for rv in model.basic_RVs}

    @cached_property
    def densities(self) -> dict[Tensor, Tensor]:
        """By random variable or Potential: its part in the log-posterior of a point.

        PyMC would copy each Potential's graph. Left as it is, it needn't be recorded a second time.
        """
        variables, potentials = self.model.basic_RVs, self.model.potentials
        with untraced():
            terms = [*self.model.logp(variables, sum=False), *potentials]
            totals = [pt.as_tensor(term, allow_xtensor_conversion=True).sum() for term in terms]
        return dict(zip([*variables, *potentials], totals, strict=True))

    @cached_property
    def log_posterior(self) -> Tensor:
        return pt.add(0.0, *self.densities.values())

    def of_inputs(self, tensor: Tensor) -> Tensor:
        return self.model.replace_rvs_by_values([tensor])[0]


def _starting_values(model: "pm.Model") -> list[np.ndarray]:
    """PyMC's own, but with nothing compiled."""
    if all(_starts_at_zero(model, rv) for rv in model.free_RVs):  # as under maximum likelihood
        return [np.zeros(rv.type.shape) for rv in model.free_RVs]
    try:
        from pymc.initial_point import make_initial_point_expression

        expressions = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        return [np.asarray(value, float) for value in trace(Recorder(0), expressions, {})]
    except Exception:  # a start that is drawn from the prior, or a PyMC that has moved the function
        point = model.initial_point(random_seed=0)
        return [point[model.rvs_to_values[rv].name] for rv in model.free_RVs]


def _starts_at_zero(model: "pm.Model", rv: Tensor) -> bool:
    is_plain = model.rvs_to_initial_values[rv] is None and model.rvs_to_transforms[rv] is None
    return is_plain and type(rv.owner.op).__name__ == "FlatRV" and None not in rv.type.shape


def _natural(model: "pm.Model", rv: Tensor) -> Tensor:
    """A random variable's value on its own scale; for an observed one, its data."""
    value, transform = model.rvs_to_values[rv], model.rvs_to_transforms.get(rv)
    return value if transform is None else transform.backward(value, *rv.owner.inputs)


class Taped:
    """``unroll`` says whether the paths kernel may be written out as instructions."""

    def __init__(self, space: Inputs, output: Tensor, unroll: bool = True) -> None:
        if numba.config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        machine.prepare()
        self.space, self._output = space, output
        self._recorder, known = space.recording(unroll)
        (result,) = trace(self._recorder, [output], known, space.stand_ins)
        self._addresses = self._recorder.addresses(result)
        self.shape: tuple[int, ...] = self._addresses.shape

    @cached_property
    def tape(self) -> Tape:
        return self._recorder.finish(self._addresses)

    @cached_property
    def gradient_tape(self) -> Tape:
        """For a scalar."""
        try:
            return regrouped(self.tape)
        except Exception as error:
            self.space.note_fallback("the animals were taken one at a time", error)
            return self.tape

    def sampling_tape(self, gradients: int) -> Tape:
        """The ``gradient_tape``, made ready for about so many calls."""
        from zoo.tape.lanes.machine_code import with_machine_code

        try:
            return with_machine_code(with_logs_pooled(self.gradient_tape), gradients)
        except Exception as error:
            self.space.note_fallback("it ran as it was first recorded", error)
            return self.gradient_tape

    def __call__(self, points: np.ndarray, take: Take = slice(None), order: Order = "C") -> np.ndarray:
        """A row for each point, of the flattened tensor's elements ``take``."""
        wanted = self._addresses.ravel()[take]
        if len(points) > 100 and 2 * len(wanted) < self._addresses.size and self._recorder.size > 10**4:
            own_tape = self._recorder.finish(wanted)  # so that a chunk costs only its own share
            found = own_tape.values(points, order=order)
        else:
            found = self.tape.values(points, take, order)
        if self._recorder.unrolled:
            doubtful = ~np.isfinite(found).all(axis=1)  # it may be underflow
            if doubtful.any():
                found[doubtful] = self._rescaling(np.asarray(points)[doubtful], take)
        return found

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Elements to ``take`` that hold all of the tensor's different values; and by element, its place among them."""
        _, take, places = np.unique(self._addresses, return_index=True, return_inverse=True)
        return take, places.reshape(self.shape).astype(np.uint32, order="C")

    @cached_property
    def _rescaling(self) -> "Taped":
        return Taped(self.space, self._output, unroll=False)

    def gradient(self, seldom: bool = False) -> Gradient:
        """The scalar's value and gradient. Each call here gives a function with its own memory, for one thread.

        One that is ``seldom`` called is not worth making quick.
        """
        return (self.tape if seldom else self.gradient_tape).gradient()

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for many points: the values by point, and the gradients by point and input."""
        found = self.gradient_tape.gradients(points)
        return found[:, 0], found[:, 1:]


class Compiled:
    """The same through PyTensor: any Op will do, but it takes seconds or minutes to start.

    Without its ``compiler``, or if that fails, PyTensor runs the graph in Python.
    """

    def __init__(self, space: Inputs, output: Tensor, compiler: bool = True) -> None:
        self.space, self._compiler = space, compiler
        self._point = pt.vector(shape=space.start.shape)
        parts = zip(space.inputs, space.split(self._point), strict=True)
        replaced: dict[Variable, Variable] = {v: v.type.filter_variable(x.astype(v.dtype)) for v, x in parts}
        self._output = pt.as_tensor(clone_replace(output, replaced))
        self._value = self._function([self._output])
        self.shape: tuple[int, ...] = self._value(space.start)[0].shape

    def __call__(self, points: np.ndarray, take: Take = slice(None), order: Order = "C") -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array([self._value(point)[0].ravel()[take] for point in points], float, order=order)

    def gradient(self, seldom: bool = False) -> Gradient:
        both = self._both.copy()

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            with np.errstate(all="ignore"):
                value, slope = both(point)
            return float(value), slope

        return value_and_gradient

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = zip(*map(self.gradient(), points), strict=True)
        return np.array(values), np.array(slopes)

    @property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        every = np.arange(np.prod(self.shape), dtype=np.uint32)
        return every, every.reshape(self.shape)

    @cached_property
    def _both(self) -> Function:
        slope = pt.grad(self._output, self._point, disconnected_inputs="ignore")
        return self._function([self._output, cast("Tensor", slope)])

    def _function(self, outputs: list[Tensor]) -> Function:
        if self._compiler:
            try:
                function = compile_graph([self._point], outputs, on_unused_input="ignore")
                function(self.space.start)  # numba compiles at the first call
                return function
            except Exception:  # if it is the graph that is at fault, Python will say so too
                self._compiler = False
        return compile_graph([self._point], outputs, mode=IN_PYTHON, on_unused_input="ignore")
