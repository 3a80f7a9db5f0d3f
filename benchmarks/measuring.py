"""What the benchmarks share: clocks, running the peers in R, and checking that the answers agree."""

import gc
import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from zoo.inference import nuts
from zoo.inference.evaluation import Evaluator, starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Draws
from zoo.modelling.registry import lookup

PEERS = Path(__file__).parent / "peers"
SAMPLER = {"chains": 2, "cores": 2, "tune": 1000, "seed": 1, "progress_bar": False, "target_accept": 0.8}  # as Stan's


@dataclass(frozen=True)
class Figure:
    work: str
    ours: str
    other: str
    ratio: float

    def __str__(self) -> str:
        return f"| {self.work} | {self.ours} | {self.other} | {self.ratio:.3g} |"


def clock() -> float:
    """The CPU time of this process and of its children that have ended, which other work disturbs least."""
    return time.process_time() + sum(os.times()[2:4])


def timed(*calls: Callable[[], object], rounds: int = 3) -> list[float]:
    """The median time of each, taken in turns."""

    def once(call: Callable[[], object]) -> float:
        gc.collect()
        began = clock()
        call()
        return clock() - began

    return np.median([[once(call) for call in calls] for _ in range(rounds)], axis=0).tolist()


def beside(work: str, mine: float, name: str, other: float) -> Figure:
    """Two of the zoo's own times."""
    return Figure(work, f"{mine:.3g} s", f"{name}: {other:.3g} s", mine / other)


@dataclass(frozen=True)
class Posterior:
    draws: np.ndarray  # two chains end to end, by parameter
    seconds: float

    @property
    def ess(self) -> np.ndarray:
        return array_stats.ess(self.draws.T.reshape(self.draws.shape[1], 2, -1))

    @property
    def rate(self) -> float:
        return self.ess.min() / self.seconds

    def against(self, other: "Posterior", work: str, name: str) -> Figure:
        error = np.sqrt(self.draws.var(axis=0) / self.ess + other.draws.var(axis=0) / other.ess)
        if (worst := np.abs((self.draws.mean(axis=0) - other.draws.mean(axis=0)) / error).max()) > 4.5:
            raise AssertionError(f"{work}: a mean differs from {name}'s by {worst:.1f} Monte Carlo errors.")
        ours, theirs = (f"{each.rate:,.0f} a second ({each.seconds:.3g} s)" for each in (self, other))
        return Figure(work, ours, f"{name}: {theirs}", self.rate / other.rate)


def sampled(model: str, data: Any, names: list[str], draws: int = 1000, **settings: Any) -> Posterior:
    """The median of three runs, timed from the PyMC model to the draws: recording the tape is included."""
    times = []
    for _ in range(3):
        b = Builder(lookup(model), data, settings)
        began = clock()
        space = starting_draws(b).space
        points, _ = nuts.run_chains(space, space.log_posterior, draws=draws, **SAMPLER)
        times.append(clock() - began)
    values = Evaluator(b).parameters(Draws(space, points.reshape(2 * draws, -1)))
    return Posterior(np.hstack([values[name] for name in names]), float(np.median(times)))


def gradient(model: str, data: Any, ml: bool = False, **settings: Any) -> tuple[Callable[..., Any], np.ndarray]:
    """The function that a fit calls, of the log-posterior or the log-likelihood, and its starting point."""
    b = Builder(lookup(model), data, settings, ml=ml)
    space = starting_draws(b).space
    return space.program(b.loglik if ml else space.log_posterior).gradient(), space.start


def seconds(*calls: tuple[Any, ...]) -> list[float]:
    """Of each (function, arguments...): the median of 15 batches of a tenth of a second, taken in turns."""

    def each(n: int, function: Callable[..., Any], *arguments: Any) -> float:
        began = clock()
        for _ in range(n):
            function(*arguments)
        return (clock() - began) / n

    sizes = [int(0.1 / min(each(1, *call), each(3, *call))) + 1 for call in calls]
    rounds = [[each(n, *call) for n, call in zip(sizes, calls, strict=True)] for _ in range(15)]
    return np.median(rounds, axis=0).tolist()


def micro(time_taken: float) -> str:
    return f"{time_taken * 1e6:,.0f} µs"


def in_r(folder: Path, script: str, model: str, data: dict[str, Any], *arguments: str) -> pd.DataFrame:
    """Runs a peer, and returns its result.csv."""
    lines = []
    for name, value in data.items():
        array = np.asarray(value)
        cells = ("NA" if x != x else f"{x}{'L' * isinstance(x, int)}" for x in array.ravel("F").tolist())
        text = f"c({', '.join(cells)})" if array.ndim else next(cells)
        lines.append(f"{name} <- " + (f"structure({text}, .Dim = c{array.shape})" if array.ndim > 1 else text))
    (folder / "data.R").write_text("\n".join(lines) + "\n")
    done = subprocess.run(
        ["Rscript", PEERS / script, PEERS / model, *arguments], cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{script} failed. docs/speed.md lists what to install.\n{done.stderr[-2000:]}")
    return pd.read_csv(folder / "result.csv")
