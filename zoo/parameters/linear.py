"""A formula's linear predictor: coefficients and random effects, with their priors."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.lazy import Tensor, pm, pt
from zoo.parameters.design import Design
from zoo.parameters.effects import Effect
from zoo.parameters.links import Link
from zoo.parameters.priors import Prior, Priors
from zoo.parameters.quantities import Account, Parameter, add_dims


@dataclass(frozen=True)
class Scaling:
    """The variables are centred and scaled as the covariates are, so that one step size suits them all. By column."""

    continuous: np.ndarray
    mean: np.ndarray
    scale: np.ndarray

    @staticmethod
    def of(matrix: np.ndarray, centred: bool) -> "Scaling":
        continuous = ~np.isin(matrix, (0, 1)).all(axis=0)
        mean = matrix.mean(axis=0) * (continuous & centred)
        spread = np.sqrt(((matrix - mean) ** 2).mean(axis=0))
        return Scaling(continuous, mean, np.where(continuous, spread, 1.0))


@dataclass
class Linear:
    """Makes the variables in the current PyMC model."""

    parameter: Parameter
    link: Link
    design: Design
    priors: Priors | None  # None for maximum likelihood
    account: Account
    effects: list[tuple[Effect, Tensor]] = field(default_factory=list)  # with their standard normal variables

    def __post_init__(self) -> None:
        self.name, self.key = self.parameter.name, f"{self.parameter.name}_coef"
        self.typical = float(self.link.on_arrays(np.array(self.parameter.typical)))

    def predictor(self) -> Tensor:
        """By free value of the design, on the link scale."""
        matrix, coefficients = self._fixed_terms()
        eta = pt.dot(matrix, coefficients)
        sds = []
        for i, effect in enumerate(self.design.effects):
            suffix = f"_{i + 1}" if i else ""
            sd = self._sd(effect, f"{self.name}_sigma{suffix}")
            name = f"{self.name}_z{suffix}"
            dims = add_dims(name, pd.DataFrame({"level": effect.names}))
            if i == 0 and np.any(self.design.cells.information):
                variable, values = self._partly_centred(name, dims, effect, sd, matrix, coefficients)
            else:
                variable = pm.Normal(name, dims=dims)
                values = sd * variable
            sds.append(sd)
            self.effects.append((effect, variable))
            eta = eta + values[effect.level] * effect.multiplier
        if sds:
            self.account.report_terms(f"{self.name}_sd", [effect.text for effect in self.design.effects], pt.stack(sds))
        return eta

    def _fixed_terms(self) -> tuple[np.ndarray, Tensor]:
        """The centred design matrix, free values x terms, and its coefficients."""
        design = self.design
        is_intercept = np.array(design.terms) == "Intercept"
        centred = is_intercept.any() and not (self.priors and self.priors.has(f"{self.key}[Intercept]"))
        scaling = Scaling.of(design.matrix, bool(centred))
        if self.priors is None:
            scaled = pm.Flat(f"{self.name}_link", shape=len(design.terms))
            coefficients = scaled / scaling.scale + self.typical * is_intercept
        else:
            coefficients = self._with_priors(self._choose_priors(self.priors, scaling), scaling.scale)
        at_zero = coefficients - is_intercept * pt.dot(scaling.mean, coefficients)
        self.account.report_terms(self.key, design.terms, at_zero)
        return design.matrix - scaling.mean, coefficients

    def _choose_priors(self, priors: Priors, scaling: Scaling) -> list[Prior]:
        baseline = "Logistic(0, 1)" if self.link.bounds == (0, 1) else f"Normal({self.typical:.3g}, 2)"
        chosen = []
        for term, spread, continuous in zip(self.design.terms, scaling.scale, scaling.continuous, strict=True):
            key = f"{self.key}[{term}]"
            prior = priors.get(baseline, key) if term == "Intercept" else priors.get("Normal(0, 2)", key, self.key)
            at = " at the covariates' means" if term == "Intercept" and scaling.mean.any() else ""
            self.account.described.append((key, f"{prior}{at}"))
            if continuous and spread < 0.25 and not priors.has(key, self.key):
                self.account.notes.append(
                    f"{term} varies by only {spread:.2g}, so the default prior holds its effect on {self.name} near 0. "
                    f"Use scale() in the formula, or set the prior {self.key}."
                )
            chosen.append(prior)
        return chosen

    def _with_priors(self, chosen: list[Prior], scale: np.ndarray) -> Tensor:
        """By term. Those with the same prior make one variable."""
        parts, order = [], []
        for i, text in enumerate(dict.fromkeys(map(str, chosen))):
            columns = [j for j, prior in enumerate(chosen) if str(prior) == text]
            prior, name = chosen[columns[0]], f"{self.name}_beta_{i + 1}"
            if prior.distribution == "Normal":
                mu, sigma = (prior.arguments[argument] * scale[columns] for argument in ("mu", "sigma"))
                parts.append(pm.Normal(name, mu, sigma) / scale[columns])
            else:
                parts.append(prior.create(name, shape=len(columns)))
            order += columns
        return pt.concatenate(parts)[np.argsort(order)]

    def _sd(self, effect: Effect, name: str) -> Tensor:
        assert self.priors is not None
        key = f"{self.name}_sd[{effect.text}]"
        prior = self.priors.get("HalfNormal(1)", key, f"{self.name}_sd", within=(0, np.inf))
        self.account.described.append((key, str(prior)))
        return prior.create(name)

    def _partly_centred(
        self, name: str, dims: tuple[str, ...], effect: Effect, sd: Tensor, matrix: np.ndarray, coefficients: Tensor
    ) -> tuple[Tensor, Tensor]:
        """A variable, and the Normal(0, sd) effects made from it.

        Standard normals mix badly once the data pin each level down. This variable turns into the level's own value
        as that happens; the model is the same whatever information is guessed.
        """
        design, free = self.design, self.design.is_free
        by_value = np.bincount(design.index[free], np.broadcast_to(design.cells.information, free.shape)[free])
        in_level = np.arange(len(effect.names))[:, None] == effect.level  # levels x free values
        weights = in_level * by_value * (effect.multiplier == 1)
        information = weights.sum(axis=1)
        typical = pt.dot(weights @ matrix / np.maximum(information, 1e-300)[:, None], coefficients)
        spread = pt.sqrt(1 + information * sd**2)
        centre = information * sd * typical / spread
        variable = pm.Normal(name, centre, spread, dims=dims)
        return variable, sd * (variable - centre) / spread
