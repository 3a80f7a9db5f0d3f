"""Sampling by nutpie, and the verdict on its convergence."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.errors import DataError, listed
from zoo.inference import cautions, influence, scores
from zoo.inference.evaluation import (
    Evaluator,
    Outcome,
    Statistics,
    check_possible,
    labelled,
    quantiles,
    starting_draws,
)
from zoo.inference.mixing import Mixing, mixing
from zoo.inference.undetermined import left_to_the_prior
from zoo.lazy import Tensor
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Chance, Draws
from zoo.tape import native
from zoo.tape.program import Space

LARGEST_R_HAT, LEAST_ESS = 1.01, 400  # Vehtari et al. (2021)
# A run that is this near to converging is made again, longer or with shorter steps, unless its length was given.
HOPEFUL_R_HAT, HOPEFUL_ESS, HOPEFUL_DIVERGENCES = 1.1, 50, 0.02
MOST_RUNS, MOST_DRAWS, TARGETS = 3, 6000, (0.97, 0.995)

type Control = Mapping[str, Any]  # nutpie's arguments: chains, draws, tune, cores and target_accept


@dataclass(frozen=True)
class _Run:
    draws: Draws
    stats: dict[str, np.ndarray]  # the sampler's, by chain and draw
    values: Values
    latent: Values  # the free variables that the summary doesn't list, by draw and their own axes
    mixing: dict[str, Mixing]  # of both

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum())

    def r_hat(self) -> dict[str, float]:
        return {name: np.nanmax(each.r_hat, initial=0) for name, each in self.mixing.items()}

    def ess(self, tail: bool = False) -> dict[str, float]:
        return {name: np.nanmin(m.ess_tail if tail else m.ess, initial=np.inf) for name, m in self.mixing.items()}


def sample(b: Builder, seed: int, progress: bool, **control: float | None) -> Outcome:
    """One run, as ``control`` has it."""
    return sample_enough(b, seed, progress, control, named=control)[0]


def sample_enough(
    b: Builder, seed: int, progress: bool, control: Control, named: Collection[str]
) -> tuple[Outcome, Control]:
    """With the control of the run that was kept, which repeats it. What the user ``named`` is never changed."""
    start, evaluator, first = starting_draws(b), Evaluator(b), control
    check_possible(b, start)
    run = _run(evaluator, start.space, seed, progress, control)
    for _ in range(0 if {"draws", "tune"} & set(named) else MOST_RUNS - 1):
        if not (changes := _remedies(run, control, named)):
            break
        control = {**control, **changes}
        run = _run(evaluator, start.space, seed, progress, control)

    outcome = _outcome(evaluator, run)
    if changed := [f"{name}={value:g}" for name, value in control.items() if value != first[name]]:
        note = f"The first run fell just short of converging, so this one has {' and '.join(changed)}."
        outcome = replace(outcome, notes=(*outcome.notes, note))
    return outcome, control


def _remedies(run: _Run, control: Control, named: Collection[str]) -> dict[str, float]:
    r_hat, ess = max(run.r_hat().values()), min(*run.ess().values(), *run.ess(tail=True).values())
    if r_hat > HOPEFUL_R_HAT or ess < HOPEFUL_ESS or run.divergences > HOPEFUL_DIVERGENCES * len(run.draws):
        return {}
    changes: dict[str, float] = {}
    higher = [target for target in TARGETS if target > control["target_accept"]]
    if run.divergences and higher and "target_accept" not in named:
        changes["target_accept"] = higher[0]
    # The ESS grows with the draws, and R-hat's excess over 1 shrinks with them. Both are noisy, so aim well past.
    shortfall = max(LEAST_ESS / ess, (r_hat - 1) / (LARGEST_R_HAT - 1))
    if shortfall > 1 and control["draws"] < MOST_DRAWS:
        changes["draws"] = min(control["draws"] * int(np.ceil(1.5 * shortfall)), MOST_DRAWS)
    return changes


def _run(evaluator: Evaluator, space: Space, seed: int, progress: bool, control: Control) -> _Run:
    points, stats = run_chains(space, space.log_posterior, seed=seed, progress_bar=progress, **control)
    draws = Draws(space, points.reshape(-1, points.shape[-1]))
    values = evaluator.parameters(draws) | evaluator.derived(draws, Chance(np.random.default_rng(seed)))
    shown = {quantity.name: values[quantity.name] for quantity in evaluator.shown}
    latent = {rv.name: draws(rv) for rv in evaluator.builder.model.free_RVs if rv.name not in shown}
    mixed = {name: mixing(drawn.reshape(len(draws), -1), len(points)) for name, drawn in (shown | latent).items()}
    return _Run(draws, stats, values, latent, mixed)


def run_chains(space: Space, logp: Tensor, **control: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    program = space.program(logp)

    def start(seed: int) -> np.ndarray:
        return space.start + np.random.default_rng(seed).uniform(-1, 1, len(space.start))

    if not np.isfinite(program.gradient()(space.start)[0]):
        raise DataError("The model has no probability at the middle of its priors. Check them, and the fixed values.")
    sys.stdout.flush()
    # Survival and capture are strongly correlated, which a diagonal mass matrix handles about half as well.
    control.setdefault("adaptation", "low_rank" if len(space.start) <= 100 else "diag")
    return native.sample(program, len(space.start), start, **control)


def _outcome(evaluator: Evaluator, run: _Run) -> Outcome:
    b, (chains, draws) = evaluator.builder, run.stats["diverging"].shape
    statistics = {q.name: _statistics(run.values[q.name], run.mixing[q.name]) for q in evaluator.shown}
    undetermined = cautions.checked(b, left_to_the_prior(evaluator, run.draws, run.values))
    of_priors = [*cautions.pressing_on_bounds(b, run.draws, run.values), *influence.cautions(b, run.draws, run.values)]
    raised = cautions.raised(b, run.values, of_priors)
    explained = cautions.explained(raised)

    posterior = _posterior(evaluator, run, chains, draws)
    axes = {"chain": np.arange(chains), "draw": np.arange(draws)}
    sample_stats = xr.Dataset({name: (list(axes), column) for name, column in run.stats.items()}, axes)
    points = scores.points(b.likelihoods, run.draws, scores.relative_efficiency(posterior))
    return Outcome(
        idata=xr.DataTree.from_dict({"posterior": posterior, "sample_stats": sample_stats}),
        problems=_problems(run),
        notes=(*evaluator.notes(run.values), *cautions.explained(undetermined), *explained, *run.draws.space.notes),
        cautions=explained,
        table=evaluator.table(cautions.marked(statistics, [*undetermined, *raised])),
        points=points,
        draws=run.draws,
        first_loglik=Draws(run.draws.space, run.draws.points[:1])(b.loglik).item(),
    )


def _posterior(evaluator: Evaluator, run: _Run, chains: int, draws: int) -> xr.Dataset:
    model, arrays = evaluator.builder.model, {}
    coords: dict[str, list[object]] = {}
    for name, values in run.latent.items():
        dims = model.named_vars_to_dims.get(name)
        names = dims or [f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
        arrays[name] = ("chain", "draw", *names), values.reshape(chains, draws, *values.shape[1:])
        coords |= {dim: list(model.coords[dim]) for dim in dims or () if model.coords.get(dim) is not None}
    return labelled(evaluator.shown, run.values, {"chain": chains, "draw": draws}).assign(arrays).assign_coords(coords)


def _statistics(values: np.ndarray, mixed: Mixing) -> Statistics:
    lower, median, upper = quantiles(values, 0.025, 0.5, 0.975)
    with np.errstate(all="ignore"):
        sd = values.std(axis=0, ddof=1)
    note = np.full(len(sd), "", object)
    return Statistics(estimate=median, sd=sd, lower=lower, upper=upper, note=note, ess=mixed.ess, r_hat=mixed.r_hat)


def _problems(run: _Run) -> tuple[str, ...]:
    r_hat, ess, tail, problems = run.r_hat(), run.ess(), run.ess(tail=True), []
    if not np.isfinite(min(ess.values())):
        problems.append("the chains did not move")
    if high := [name for name, value in r_hat.items() if value > LARGEST_R_HAT]:
        problems.append(f"R-hat reaches {max(r_hat.values()):.3f} ({listed(high, 4)}); raise draws and tune")
    if low := [name for name, value in ess.items() if value < LEAST_ESS]:
        problems.append(f"the effective sample size is only {min(ess.values()):.0f} ({listed(low, 4)}); raise draws")
    elif low := [name for name, value in tail.items() if value < LEAST_ESS]:
        problems.append(
            f"the effective sample size in the tails, which the intervals rest on, is only {min(tail.values()):.0f} "
            f"({listed(low, 4)}); raise draws"
        )
    if run.divergences:
        problems.append(f"{run.divergences} draws diverged; raise target_accept, or simplify the model")
    return tuple(problems)
