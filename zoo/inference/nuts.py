"""Sampling by nutpie, and the verdict on its convergence."""

import sys
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from zoo.errors import DataError, listed
from zoo.inference import cautions, scores
from zoo.inference.evaluation import Evaluator, Outcome, check_possible, labelled, starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Chance, Draws
from zoo.tape import native

LARGEST_R_HAT, LEAST_ESS = 1.01, 400  # Vehtari et al. (2021)


def sample(b: Builder, seed: int, progress: bool, *, chains: int, draws: int, **control: Any) -> Outcome:
    start = starting_draws(b)
    check_possible(b, start)
    points, stats = run_chains(
        start.space, b.model.logp(), seed=seed, chains=chains, draws=draws, progress_bar=progress, **control
    )
    sampled = Draws(start.space, points.reshape(chains * draws, -1))

    evaluator = Evaluator(b)
    values = evaluator.parameters(sampled) | evaluator.derived(sampled, Chance(np.random.default_rng(seed)))
    statistics = {quantity.name: _statistics(values[quantity.name], chains) for quantity in evaluator.shown}
    posterior = labelled(evaluator.shown, values, {"chain": chains, "draw": draws})
    mixing = dict(statistics)
    for rv in b.model.free_RVs:
        if rv.name not in posterior:
            dims = b.model.named_vars_to_dims.get(rv.name)
            free = sampled(rv)
            names = dims or [f"{rv.name}_dim_{axis}" for axis in range(free.ndim - 1)]
            posterior[rv.name] = ("chain", "draw", *names), free.reshape(chains, draws, *free.shape[1:])
            posterior = posterior.assign_coords({dim: list(b.model.coords[dim]) for dim in dims or ()})
            mixing[rv.name] = _statistics(free.reshape(len(sampled), -1), chains)

    axes = {"chain": list(range(chains)), "draw": list(range(draws))}
    sample_stats = xr.Dataset({name: (list(axes), column) for name, column in stats.items()}, axes)
    raised = cautions.raised(b, values, cautions.pressing_on_bounds(b, sampled, values))
    explained = cautions.explained(raised)
    table = evaluator.table(cautions.marked(statistics, raised))
    return Outcome(
        idata=xr.DataTree.from_dict({"posterior": posterior, "sample_stats": sample_stats}),
        problems=_problems(mixing, int(stats["diverging"].sum())),
        notes=(*evaluator.notes(values), *explained),
        cautions=explained,
        table=table,
        points=scores.points(b.likelihoods, sampled),
        draws=sampled,
        first_loglik=Draws(start.space, sampled.points[:1])(b.loglik).item(),
    )


def run_chains(space: Any, logp: Any, **control: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    program = space.program(logp)

    def start(seed: int) -> np.ndarray:
        return space.start + np.random.default_rng(seed).uniform(-1, 1, len(space.start))

    if not np.isfinite(program.gradient()(space.start)[0]):
        raise DataError("The model has no probability at the middle of its priors. Check them, and the fixed values.")
    sys.stdout.flush()
    # Survival and capture are strongly correlated, which a diagonal mass matrix handles about half as well.
    control.setdefault("adaptation", "low_rank" if len(space.start) <= 100 else "diag")
    return native.sample(program, len(space.start), start, **control)


def _statistics(values: np.ndarray, chains: int) -> dict[str, np.ndarray]:
    """By column. A quantity that doesn't vary has no ESS or R-hat."""
    ess, r_hat = np.full((2, values.shape[1]), np.nan)
    with np.errstate(all="ignore"):
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
        varies = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 1e-12 * np.abs(median))
        if varies.any():
            by_chain = values.T[varies].reshape(varies.sum(), chains, -1)
            ess[varies] = array_stats.ess(by_chain)
            halves = by_chain if chains > 1 else by_chain[..., : len(values) // 2 * 2].reshape(varies.sum(), 2, -1)
            r_hat[varies] = array_stats.rhat(halves)
        sd = values.std(axis=0, ddof=1)
    return {"estimate": median, "sd": sd, "lower": lower, "upper": upper, "ess": ess, "r_hat": r_hat}


def _problems(mixing: dict[str, dict[str, np.ndarray]], divergences: int) -> tuple[str, ...]:
    r_hat = {name: np.nanmax(s["r_hat"], initial=0) for name, s in mixing.items()}
    ess = {name: np.nanmin(s["ess"], initial=np.inf) for name, s in mixing.items()}
    problems = []
    if not np.isfinite(min(ess.values())):
        problems.append("the chains did not move")
    if high := [name for name, value in r_hat.items() if value > LARGEST_R_HAT]:
        problems.append(f"R-hat reaches {max(r_hat.values()):.3f} ({listed(high, 4)}); raise draws and tune")
    if low := [name for name, value in ess.items() if value < LEAST_ESS]:
        problems.append(f"the effective sample size is only {min(ess.values()):.0f} ({listed(low, 4)}); raise draws")
    if divergences:
        problems.append(f"{divergences} draws diverged; raise target_accept, or simplify the model")
    return tuple(problems)
