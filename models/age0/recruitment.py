"""The drivers of age-0 abundance: its log on covariates, with errors in both (section 3.3.3.4 of the paper)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo import Cohorts, DataError
from zoo.extend import (
    Builder,
    Chance,
    Draws,
    Entry,
    Layer,
    Likelihood,
    Observed,
    Option,
    Panel,
    Parameter,
    Purpose,
    Tensor,
    Values,
    first,
    listed,
    pt,
    simulation,
    unknown,
)

from . import errors
from .scenarios import RECRUITMENT
from .simulators.years import recruitment as simulate

SHRUNK_TO, SHRUNK_SD = "abundance_prior", "abundance_prior_sd"  # columns: a median, and the SD of the log
LEAST_LEARNT = 0.1  # the share of the prior's variance that an estimate is taken to have removed, at least


class Estimates(NamedTuple):
    """Of log abundance, by year."""

    observed: np.ndarray
    error: np.ndarray
    correlation: np.ndarray


def define(b: Builder, data: Cohorts) -> None:
    used = _years_used(b, data)
    years, n = data.year[used], int(used.sum())
    observed, error, correlation = _estimates(b, data, used)
    middle = np.median(data.abundance[used])
    recruits = pt.log(errors.scaled_parameter(b, "recruits", errors.by_year(data).only(used), middle)[used])
    design = b.variables["recruits"].design
    if design.effects or len(design.terms) >= n:
        raise DataError(
            f"The formula for recruits has random effects, or as many terms as the {n} years. Give it covariates, and "
            "fewer than there are years: each year has its own effect already, of SD process_sd."
        )
    shift, blur = _true_covariates(b, data, used)
    expected, scatter = recruits + shift, (b.parameter("process_sd") ** 2 + blur) * np.ones(n)
    covariance = correlation * np.outer(error, error)
    if independent := errors.is_diagonal(correlation):
        points = errors.log_normal(observed - expected, error**2 + scatter)
    else:
        points = errors.in_turn(observed - expected, covariance + scatter * np.eye(n), n)

    def abundance(draws: Draws, chance: Chance) -> Values:
        misfit, own = observed - draws(expected), draws(scatter)
        if not independent:
            total = covariance + own[:, None] * np.eye(n)
            return {"abundance": np.exp(observed - errors.given_misfit(chance, covariance, covariance, total, misfit))}
        gain = error**2 / (error**2 + own)
        noise = 0 if chance.expected else chance.rng.normal(0, np.sqrt(gain * own))
        return {"abundance": np.exp(observed - gain * misfit + noise)}

    def replicate(draws: Draws, chance: Chance) -> np.ndarray:
        if chance.expected:
            return draws(expected)
        true = chance.rng.normal(draws(expected), np.sqrt(draws(scatter)))
        return true + errors.normal_draws(chance.rng, covariance, len(draws))

    def plot(draws: Draws, summary: pd.DataFrame) -> Panel:
        low, high = np.exp(observed - 1.96 * error), np.exp(observed + 1.96 * error)
        layers = [
            Layer(years, np.exp(observed), "estimated", lower=low, upper=high),
            Layer(years, np.exp(draws(expected)), "from the covariates"),
        ]
        return Panel("Abundance and its drivers", "year", "age-0 fish", layers, log=True)

    b.observe(
        Likelihood(
            total=points.sum(),
            points=lambda draws, part: draws(points, part),
            outcomes=np.column_stack([years, observed, error, *errors.correlation_column(correlation, n)]),
            given="the log of yearly abundance",
            sample_size=n,
            degrees_of_freedom=n - len(design.terms),
            name_row=lambda i: data.place(np.flatnonzero(used)[i]),
            observed=Observed("log_estimate", observed, replicate),
        )
    )
    b.derive(abundance, abundance=pd.DataFrame({"time": years}))
    b.replicate("the log of abundance", pd.DataFrame({"time": years}), observed, replicate, counts=False)
    b.plot(plot, instead_of=["recruits"])


def _estimates(b: Builder, data: Cohorts, used: np.ndarray) -> Estimates:
    """As measurements. Estimates that are a posterior under a lognormal prior have it divided out.

    Left in, it would draw the years together, and so weaken every covariate's effect.
    """
    logs, error = np.log(data.abundance[used]), (data.abundance_se / data.abundance)[used]
    correlation = data.correlated(abundance=used)
    if SHRUNK_TO not in data.covariates and SHRUNK_SD not in data.covariates:
        return Estimates(logs, error, correlation)
    prior = data.covariates.reindex(columns=[SHRUNK_TO, SHRUNK_SD]).apply(pd.to_numeric, errors="coerce")[used]
    if bad := first(~((prior > 0) & np.isfinite(prior)).all(axis=1).to_numpy()):
        problem = f"{SHRUNK_TO} and {SHRUNK_SD} must both be numbers above 0. Fill them in, or remove both columns."
        data.refuse(problem, np.flatnonzero(used)[bad[0]])
    centre, sd = np.log(prior[SHRUNK_TO].to_numpy(float)), prior[SHRUNK_SD].to_numpy(float)
    b.notes.append(f"The abundances were estimated under a prior ({SHRUNK_TO}), which is divided out here.")

    # In the prior's SDs, and along the axes of the posterior, a share `left` of the prior's variance remains.
    left, axes = np.linalg.eigh(correlation * np.outer(error / sd, error / sd))
    learnt = np.maximum(1 - left, LEAST_LEARNT)
    observed = centre + sd * (axes @ (axes.T @ ((logs - centre) / sd) / learnt))
    covariance = (axes * left / learnt) @ axes.T * np.outer(sd, sd)
    error = np.sqrt(covariance.diagonal())
    return Estimates(observed, error, covariance / np.outer(error, error))


def _years_used(b: Builder, data: Cohorts) -> np.ndarray:
    option, names = b.option("leave_out"), data.year.astype(str)
    left_out = [] if option is None else [str(year) for year in np.ravel(option)]
    for year in left_out:
        if year not in names:
            raise unknown("year", year, names, "in leave_out")
    wanted = ~np.isin(names, left_out)
    used = wanted & np.isfinite(data.abundance)
    if used.sum() < 3:
        raise DataError(f"At least 3 years need an abundance, and {used.sum()} have.")
    if (wanted & ~used).any():
        b.notes.append(f"There is no abundance for {listed(data.year[wanted & ~used])}, so it has no part in the fit.")
    for name in set(b.names_used("recruits")) & set(data.covariates):
        if (gaps := used & data.covariates[name].isna().to_numpy()).any():
            data.refuse(
                f"{name} is missing for {listed(data.year[gaps])}. Fill it in, or give leave_out="
                f"{data.year[gaps | ~wanted].tolist()} to this model and to every one that it is compared with."
            )
    return used


def _true_covariates(b: Builder, data: Cohorts, used: np.ndarray) -> tuple[Tensor | float, Tensor | float]:
    """What the errors in covariates add to each year's mean and variance.

    The true terms are taken as jointly normal, with the covariance of those seen less that of the errors.
    """
    made, table = b.variables["recruits"], data.covariates[used]
    noisy = [name for name in made.design.formula.names if f"{name}_se" in table and name in table]
    if not noisy or not made.design.n_free:
        return 0.0, 0.0
    terms, seen = made.design.terms, made.design.matrix[made.design.index[used].clip(max=made.design.n_free - 1)]
    variance = np.zeros(seen.shape)
    for name in noisy:
        holding = [term for term in made.design.formula.terms if any(name in factor.names for factor in term)]
        text = holding[0][0].text
        plain = len(holding) == len(holding[0]) == 1 and text in (name, f"scale({name})", f"center({name})")
        if not plain or text not in terms or len(made.design.fixed):
            raise DataError(
                f"{name} has errors ({name}_se), so it can enter the formula once, as {name} or scale({name}), with no "
                "fixed cells. Give any other function of it as a column of its own, with its own errors."
            )
        se = pd.to_numeric(table[f"{name}_se"], errors="coerce").to_numpy(float)
        if bad := first(~(se >= 0)):
            data.refuse(f"{name}_se must be a number; 0 if {name} is known exactly.", np.flatnonzero(used)[bad[0]])
        variance[:, terms.index(text)] = se**2 * seen[:, terms.index(text)].var() / np.var(table[name].to_numpy())
    varies = np.flatnonzero(np.array(terms) != "Intercept")
    centred, variance = (seen - seen.mean(axis=0))[:, varies], variance[:, varies]
    true = centred.T @ centred / (len(seen) - 1) - np.diag(variance.mean(axis=0))
    if np.linalg.eigvalsh(true)[0] <= 0:
        raise DataError(
            f"The errors of {listed(noisy)} are as large as the spread among years that the other covariates leave, so "
            "the effect can't be estimated. Check the standard errors, or leave the covariate out."
        )
    own = variance[:, None] * np.eye(len(varies))
    gain = own @ np.linalg.inv(true + own)
    slopes = pt.as_tensor(next(q.tensor for q in made.quantities if q.name == "recruits_coef"))[varies]
    b.notes.append(f"The errors of {listed(noisy)} are integrated out; `recruits` is at the values measured.")
    blur = ((own - gain @ own) * slopes[:, None] * slopes).sum(axis=(1, 2))
    return -pt.dot((gain @ centred[..., None])[..., 0], slopes), blur


def unsuited(data: Cohorts) -> str | None:
    years = np.isfinite(data.abundance).sum()
    return None if years >= 3 else f"At least 3 years need an abundance, and {years} have."


def example() -> tuple[Cohorts, dict[str, object]]:
    """The paper's years, dry winters and effects; the catfish, the egg predators and the errors are made up."""
    years, (catfish, egg_predators) = np.arange(2000, 2021), np.random.default_rng(0).normal(size=(2, 21)).round(2)
    no_flood = np.isin(years, [2000, 2002, 2006, 2018]).astype(int)
    table = pd.DataFrame({"no_flood": no_flood, "catfish": catfish, "egg_predators": egg_predators})
    recruits = 15000 * np.exp(table.to_numpy() @ [-2.24, -0.32, 0.32])
    data = simulation.run(simulate, 1, recruits=recruits, years=years, covariates=table)
    return data, {"recruits": "~ no_flood + catfish + egg_predators"}


ENTRY = Entry(
    name="recruitment",
    title="Drivers of age-0 abundance",
    citation=errors.DZUL + "chapter 3.",
    assumptions=[
        "Each estimate of abundance is lognormal about the truth, with the errors and correlations given.",
        "The years' own effects are normal on the log scale, and independent.",
        "A covariate x with a column x_se has normal errors, and its true values are normal among years.",
    ],
    schema=Cohorts,
    parameters=[
        Parameter(
            "recruits",
            "the median abundance of a year with these covariates",
            "log",
            prior=errors.scaled_prior("recruits", "the median estimate"),
        ),
        Parameter("process_sd", "the SD of the years' own effects, on the log scale", "log", prior="HalfNormal(1)"),
    ],
    options=[Option("leave_out", "years to leave out, such as those that lack a covariate", None, (list, int))],
    derived={"abundance": "the true abundance, given the estimate and the covariates"},
    point="a year given the earlier ones, with its true abundance and covariates integrated out",
    define=define,
    simulate=simulate,
    example=example,
    unsuited=unsuited,
    purpose=Purpose("you have each year's abundance of young, and ask what drives it", ["recruitment"]),
    scenarios=RECRUITMENT,
)
