"""What the checks, plots and predictions share, each part worked out once and only when it is asked for."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from pytensor.graph.traversal import ancestors

from zoo.inference import influence, undetermined
from zoo.inference.estimability import Estimability
from zoo.inference.evaluation import Evaluator, Statistics, quantiles
from zoo.inference.intervals import Evaluate, Intervals
from zoo.inference.optimum import Optimum, find_optimum, optimum_near
from zoo.inference.surface import Surface, surface_of
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.parameters.variables import Quantity
from zoo.tape import native

PRIOR_DRAWS = 1000


class Examined:
    """A model with its draws. Before a fit, the one draw is the starting point."""

    def __init__(self, b: Builder, draws: Draws, seed: int = 0) -> None:
        self.builder, self.draws, self.space, self.seed = b, draws, draws.space, seed

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.builder)

    def some(self, n: int) -> Draws:
        """Draws from all along the chains. The first is kept, for under maximum likelihood it is the optimum."""
        return Draws(
            self.space, self.draws.points[np.linspace(0, len(self.draws) - 1, min(n, len(self.draws)), dtype=int)]
        )

    def interval(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The estimate and its 95% limits, from values by draw."""
        lower, median, upper = quantiles(values, 0.025, 0.5, 0.975)
        estimate = values[0] if self.builder.ml else median
        return estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)

    def estimated(self, quantity: Quantity, evaluate: Evaluate) -> Statistics:
        """The summary's columns for values that it doesn't list, such as predictions."""
        if self.builder.ml:
            return Intervals(self.estimability).of_function(quantity, evaluate)
        values = evaluate(self.draws)
        estimate, lower, upper = self.interval(values)
        note = influence.notes(quantity, values, self.draws, self._priors_on_links)
        return Statistics(estimate=estimate, sd=values.std(axis=0, ddof=1), lower=lower, upper=upper, note=note)

    @cached_property
    def _priors_on_links(self) -> dict[str, Tensor]:
        return influence.log_priors(self.builder, self.draws.space)

    @cached_property
    def fixed_effects(self) -> np.ndarray:
        """A mask of the variables that count as parameters. Under NUTS a random effect's SD is not among them."""
        if self.builder.ml:
            return surface_of(self.builder, self.space).counted
        return undetermined.fixed_effects(self.builder, self.space)

    @cached_property
    def estimability(self) -> Estimability:
        return Estimability(self.evaluator, self._surface, self.optimum)

    @cached_property
    def optimum(self) -> Optimum:
        """The likelihood's maximum. Under NUTS, random effects stay at one of their draws."""
        loglik, base, free = self._surface.loglik, self.draws.points[0], self.fixed_effects
        if self.builder.ml:
            return optimum_near(loglik, base, self.space.start)

        def whole(part: np.ndarray) -> np.ndarray:
            point = base.copy()
            point[free] = part
            return point

        def of_free(part: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = loglik(whole(part))
            return value, gradient[free]

        best = find_optimum(of_free, np.median(self.draws.points[:, free], axis=0), 1, np.random.default_rng(0))
        axes = np.eye(len(base))[:, free]
        return replace(
            best, point=whole(best.point), inside=whole(best.inside), root=axes @ best.root, flat=axes @ best.flat
        )

    @cached_property
    def _surface(self) -> Surface:
        if self.builder.ml:
            return surface_of(self.builder, self.space)
        return Surface(self.space, self.space.program(self.builder.loglik).gradient(), self.fixed_effects)

    @cached_property
    def log_prior(self) -> np.ndarray:
        """By draw. It leaves out the random effects' own normals, which are part of the model."""
        chosen = set(
            ancestors([made.tensor for made in self.builder.variables.values()])
        ) - undetermined.random_effects(self.builder)
        priors = [rv for rv in self.builder.model.free_RVs if rv in chosen] + self._potentials
        return self.draws(pt.add(0.0, *(self._log_densities[prior] for prior in priors)))

    @cached_property
    def prior_values(self) -> Values:
        """The parameters and coefficients in draws from the prior."""
        return self.evaluator.parameters(self.prior_draws)

    @cached_property
    def prior_draws(self) -> Draws:
        """By NUTS, which takes any prior and compiles nothing."""
        model, start = self.builder.model, self.space.start
        jacobians = [
            transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
            for rv in model.free_RVs
            if (transform := model.rvs_to_transforms[rv]) is not None
        ]
        program = self.space.program(pt.add(*self._log_densities.values(), *jacobians, 0.0))

        def jittered(seed: int) -> np.ndarray:
            return start + np.random.default_rng(seed).uniform(-0.5, 0.5, len(start))

        control = {"draws": PRIOR_DRAWS, "tune": 150, "chains": 1, "cores": 1, "maxdepth": 6}
        points, _ = native.sample(program, len(start), jittered, seed=self.seed, progress_bar=False, **control)
        return Draws(self.space, points[0])

    @cached_property
    def _log_densities(self) -> dict[Tensor, Tensor]:
        model = self.builder.model
        priors = [*model.free_RVs, *self._potentials]
        return dict(zip(priors, (term.sum() for term in model.logp(priors, jacobian=False, sum=False)), strict=True))

    @property
    def _potentials(self) -> list[Tensor]:
        return [potential for potential in self.builder.model.potentials if potential is not self.builder.loglik]
