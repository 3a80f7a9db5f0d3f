"""What the checks, plots and predictions share, each part worked out once and only when it is asked for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from zoo.inference import ml
from zoo.inference.evaluation import Evaluator
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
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
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
        estimate = values[0] if self.builder.ml else median
        return estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)

    @cached_property
    def fixed_effects(self) -> np.ndarray:
        """Which coordinates maximum likelihood could vary: not random effects, their SDs, or a model's own latents."""
        b = self.builder
        if b.ml:
            return np.ones(len(self.space.start), bool)
        sds = [q.tensor for q in b.quantities if q.name in {f"{name}_sd" for name in b.variables} - set(b.variables)]
        free = np.zeros(len(self.space.start), bool)
        for rv in self._behind(made.tensor for made in b.variables.values()) - self._behind(sds) - self._effects:
            free[self.space.slices[rv]] = True
        return free

    @cached_property
    def optimum(self) -> ml.Optimum:
        """The likelihood's maximum. Random effects stay at one of their draws."""
        loglik = self.space.program(self.builder.loglik).gradient()
        if self.builder.ml:
            return ml.settle(loglik, self.draws.points[0])
        free, base = self.fixed_effects, self.draws.points[0]
        axes = np.eye(len(base))[:, free]

        def whole(part: np.ndarray) -> np.ndarray:
            point = base.copy()
            point[free] = part
            return point

        def partial(part: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = loglik(whole(part))
            return value, gradient[free]

        middle = np.median(self.draws.points[:, free], axis=0)
        best = ml.find_optimum(partial, middle, 1, np.random.default_rng(0))
        return replace(best, point=whole(best.point), root=axes @ best.root, flat=axes @ best.flat)

    @cached_property
    def log_prior(self) -> np.ndarray:
        """By draw. It leaves out the random effects' own normals, which are part of the model."""
        chosen = set(ancestors([made.tensor for made in self.builder.variables.values()])) - self._effects
        priors = [rv for rv in self.builder.model.free_RVs if rv in chosen] + self._potentials
        return self.draws(pt.add(0.0, *(self._log_densities[prior] for prior in priors)))

    @cached_property
    def prior_values(self) -> Values:
        """The parameters and coefficients in draws from the prior. NUTS takes any prior, and compiles nothing."""
        model, start = self.builder.model, self.space.start
        jacobians = [
            transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
            for rv in model.free_RVs
            if (transform := model.rvs_to_transforms[rv]) is not None
        ]
        program = self.space.program(pt.add(*self._log_densities.values(), *jacobians, 0.0))
        control: dict[str, Any] = {"draws": PRIOR_DRAWS, "tune": 150, "chains": 1, "cores": 1, "maxdepth": 6}
        points, _ = native.sample(
            program, len(start), lambda _: start + 0.1, seed=self.seed, progress_bar=False, **control
        )
        return self.evaluator.parameters(Draws(self.space, points[0]))

    @cached_property
    def _log_densities(self) -> dict[Tensor, Tensor]:
        model = self.builder.model
        priors = [*model.free_RVs, *self._potentials]
        return dict(zip(priors, (term.sum() for term in model.logp(priors, jacobian=False, sum=False)), strict=True))

    @property
    def _potentials(self) -> list[Tensor]:
        return [potential for potential in self.builder.model.potentials if potential is not self.builder.loglik]

    @property
    def _effects(self) -> set[Tensor]:
        return {z for made in self.builder.variables.values() for _, z in made.effects}

    def _behind(self, tensors: Iterable[Tensor | None]) -> set[Tensor]:
        """The free variables that the tensors are made of, without those of their priors."""
        free = self.builder.model.free_RVs
        behind = set(ancestors([tensor for tensor in tensors if tensor is not None], blockers=free))
        return {rv for rv in free if rv in behind}
