"""Samples a program by NUTS. For a tape nutpie calls C functions, so chains run side by side without Python's lock.

That stands on private parts of nutpie and numba. If it fails, PyMC's own NUTS calls the program from Python.
"""

import logging
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Variable

from zoo.kernels.op import Storage
from zoo.tape import machine
from zoo.tape.layout import Tape
from zoo.tape.program import IN_PYTHON, Compiled, Gradient, Program

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel
    from pyarrow import RecordBatch

type Start = Callable[[int], np.ndarray]  # a starting point, given a seed
type Sampled = tuple[np.ndarray, dict[str, np.ndarray]]

VARIABLE = "point"
GRADIENTS_PER_DRAW = 7  # where the posterior is near normal
_NOT_BY_DRAW = ("chain", "draw", "divergence_", "transformation_", "num_")
_PYMC_STATISTICS = {"lp": "logp", "tree_depth": "depth", "acceptance_rate": "mean_tree_accept"}  # in nutpie's words


def sample(
    program: Program, size: int, start: Start, *, draws: int, tune: int, chains: int, **control: object
) -> Sampled:
    """The unconstrained points by chain and draw, and the sampler's statistics of each. ``control`` is nutpie's."""
    try:
        return _by_nutpie(program, size, start, draws, tune, chains, control)
    except Exception as error:
        if isinstance(error, MemoryError) or "initializ" in str(error):  # no other sampler would do better
            raise
        program.space.note_fallback("PyMC's own NUTS drew the sample", error)
    return _by_pymc(program, size, start, draws, tune, chains, control)


def _by_nutpie(
    program: Program, size: int, start: Start, draws: int, tune: int, chains: int, control: dict[str, object]
) -> Sampled:
    import nutpie  # it imports ArviZ and matplotlib, which maximum likelihood can do without
    import pyarrow

    gradients = GRADIENTS_PER_DRAW * chains * (tune + draws)
    source = program if isinstance(program, Compiled) else program.sampling_tape(gradients)
    model = _for_nutpie(source, size, start)
    trace = nutpie.sample(model, draws=draws, tune=tune, chains=chains, return_raw_trace=True, **control)
    tables, statistics = (list(map(pyarrow.record_batch, part)) for part in trace.get_arrow_trace())
    if len(tables) < chains or any(len(table) < draws + tune for table in tables):
        raise KeyboardInterrupt  # nutpie takes an interruption, and returns what it had

    def stacked(by_chain: list["RecordBatch"], name: str) -> np.ndarray:
        columns = [chain.slice(len(chain) - draws).column(name) for chain in by_chain]
        return np.stack([(c.flatten() if name == VARIABLE else c).to_numpy(zero_copy_only=False) for c in columns])

    numbers = [f.name for f in statistics[0].schema if str(f.type).startswith(("bool", "double", "int", "uint"))]
    by_draw = {name: stacked(statistics, name) for name in numbers if not name.startswith(_NOT_BY_DRAW)}
    return stacked(tables, VARIABLE).reshape(-1, draws, size), by_draw


def _for_nutpie(program: Compiled | Tape, size: int, start: Start) -> "CompiledModel":
    """A model whose one variable is the unconstrained point. ``program`` must outlive the sampling."""
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.compiled_pyfunc import from_pyfunc

    if isinstance(program, Compiled):

        def expander(*_: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
            return lambda point: {VARIABLE: np.array(point)}

        program.gradient()  # compiled here, and not in each chain's thread
        shapes = [np.dtype(float)], [(size,)], [VARIABLE]
        return from_pyfunc(size, program.gradient, expander, *shapes, make_initial_point_fn=start)
    logp, expand = machine.callbacks()
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=program.listed(),
        n_expanded=size,
        shape_info=([VARIABLE], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={VARIABLE: (size,)},
        _coords={},
    )


class _LogDensity(Op):
    """A point's value and gradient, by a Python function."""

    def __init__(self, function: Gradient) -> None:
        self.function = function

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Storage) -> None:
        value, slope = self.function(inputs[0])
        storage[0][0], storage[1][0] = np.array(value), slope

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        return [pt.mul(cotangents[0], outputs[1])]


def _by_pymc(
    program: Program, size: int, start: Start, draws: int, tune: int, chains: int, control: dict[str, object]
) -> Sampled:
    rng, log = np.random.default_rng(cast(int | None, control.get("seed"))), logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.ERROR)  # it would speak of the one variable here, which the user never made
    try:
        with pm.Model(model=None), pytensor.config.change_flags(mode=IN_PYTHON):
            pm.Potential("logp", _LogDensity(program.gradient()).make_node(pm.Flat(VARIABLE, shape=size)).outputs[0])
            step = pm.NUTS(target_accept=control.get("target_accept", 0.8), max_treedepth=control.get("maxdepth", 10))
            trace = pm.sample(
                draws,
                tune=tune,
                chains=chains,
                cores=1,
                step=step,
                initvals=[{VARIABLE: start(seed)} for seed in rng.integers(2**31, size=chains)],
                random_seed=rng,
                progressbar=bool(control.get("progress_bar")),
                compute_convergence_checks=False,
            )
    finally:
        log.setLevel(level)
    statistics = {_PYMC_STATISTICS.get(name, name): column.to_numpy() for name, column in trace.sample_stats.items()}
    return trace.posterior[VARIABLE].to_numpy(), statistics
