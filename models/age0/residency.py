"""Density-dependent residency of age-0 fish (equations 3.9-3.11 of the paper), and July abundance from fall counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zoo import Cohorts, DataError
from zoo.extend import (
    Builder,
    Caution,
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
    Values,
    listed,
    pt,
    simulation,
)

from . import errors
from .curve import LOGIT, Correlated, Curve, Independent, Measures
from .july import Spread, flat_july, observe_july
from .reconstruction import Reconstruction
from .scenarios import RESIDENCY
from .simulators.years import residency as simulate

RECONSTRUCTED = "reconstructed"
Z = 1.96


def define(b: Builder, data: Cohorts) -> None:
    released = b.defaults == "0.1"  # it had no spread among years, and used no fall estimate beside a July one
    has_july = np.isfinite(data.abundance)
    fitted = has_july & np.isfinite(data.residency) if released else _with_both(data)
    rebuilt = ~has_july & np.isfinite(data.fall)
    if reason := _too_few(fitted):
        raise DataError(reason)
    measures = Measures(data, fitted)
    curve = _curve(b, measures, rebuilt)

    correlation = measures.correlation(fitted if released else has_july)
    independent = errors.is_diagonal(correlation)
    july, spread = (flat_july(data, independent), None) if released else observe_july(b, data)
    years = (Independent if independent else Correlated)(measures, july, curve)
    _observe(b, measures, years, correlation)
    earlier = _reconstruction(b, data, rebuilt, curve, spread)
    earlier.observe(b, measures)
    _derive(b, measures, years, earlier)
    _add_notes(b, measures, curve, rebuilt)
    b.plot(lambda draws, _: _plot(draws, measures, curve), instead_of=["gamma"])


def _curve(b: Builder, measures: Measures, rebuilt: np.ndarray) -> Curve:
    response = b.option("response")
    a = b.parameter("a", errors.by_year(measures.data).only(measures.fitted | rebuilt))
    if response == "type2":
        strength = errors.scaled_parameter(b, "M", None, about=2 * _most_residents(measures))
    else:
        strength = b.parameter("density") if response == "logit" else pt.as_tensor(0.0)
    return Curve(
        response=response,
        a=a,
        strength=strength,
        process_sd=b.parameter("process_sd"),
        centre=measures.july.mean(),
        spread=measures.july.std(ddof=1) or 1.0,
    )


def _most_residents(measures: Measures) -> float:
    return (measures.july * measures.residency).max()


def _observe(b: Builder, measures: Measures, years: Independent | Correlated, correlation: np.ndarray) -> None:
    data, fitted, counted = measures.data, measures.fitted, measures.counted
    columns = [data.year[fitted], measures.july, measures.july_se, measures.residency, measures.error]
    coefficients = sum(len(b.variables[name].design.terms) for name in ("a", "M", "density") if name in b.variables)
    b.observe(
        Likelihood(
            total=years.points.sum(),
            points=lambda draws, part: draws(years.points, part),
            outcomes=np.column_stack([*columns, *errors.correlation_column(correlation, measures.n)]),
            given="yearly residency, given the estimates of abundance",
            sample_size=measures.n,
            degrees_of_freedom=max(measures.n - coefficients, 1),
            name_row=lambda i: data.place(np.flatnonzero(fitted)[i]),
            own_effects=b.own_effects("a", data.year) if isinstance(years, Independent) else (),
            observed=Observed("measure", measures.observed, years.replicate),
        )
    )

    def add_check(title: str, which: np.ndarray) -> None:
        def replicate(draws: Draws, chance: Chance) -> np.ndarray:
            return years.replicate(draws, chance)[:, which]

        if which.any():
            labels = pd.DataFrame({"time": data.year[fitted][which]})
            b.replicate(title, labels, measures.observed[which], replicate, counts=False)

    add_check("logit residency", ~counted)
    add_check("the log of the fall count", counted)


def _reconstruction(
    b: Builder, data: Cohorts, rebuilt: np.ndarray, curve: Curve, spread: Spread | None
) -> Reconstruction:
    least, most = (100, 100_000) if spread is None else (0, np.inf)
    least, most = b.option("july_min") or least, b.option("july_max") or most
    return Reconstruction(data=data, years=rebuilt, curve=curve, spread=spread, least=least, most=most)


def _derive(b: Builder, measures: Measures, years: Independent | Correlated, earlier: Reconstruction) -> None:
    data, fitted = measures.data, measures.fitted
    shown = measures.has_july | earlier.years

    def yearly(draws: Draws, chance: Chance) -> Values:
        abundance = np.empty((len(draws), len(data.year)))
        abundance[:, measures.has_july] = years.abundance(draws, chance)
        abundance[:, earlier.years], so_low = earlier.draw(draws, chance)
        gamma = LOGIT.back(earlier.curve.drawn(draws, np.flatnonzero(fitted), abundance[:, fitted]))
        return {"abundance": abundance[:, shown], "gamma": gamma, "fall_so_low": so_low}

    labels, notes = pd.DataFrame({"time": data.year}), np.where(earlier.years, RECONSTRUCTED, "")
    b.derive(yearly, {"abundance": notes[shown]}, abundance=labels[shown], gamma=labels[fitted])
    b.caution(lambda values: earlier.cautions(values, shown))


def _add_notes(b: Builder, measures: Measures, curve: Curve, rebuilt: np.ndarray) -> None:
    data, has_july = measures.data, measures.has_july
    if (alone := ~has_july & np.isfinite(data.residency)).any():
        b.notes.append(f"The residency of {listed(data.year[alone])} is not used: there is no abundance to go with it.")
    if (bare := ~has_july & ~rebuilt).any():
        b.notes.append(f"There is no abundance for {listed(data.year[bare])}: there is no July or fall estimate.")
    if curve.response == "logit":
        b.notes.append(
            f"density is the change in logit residency per {curve.spread:.0f} fish above {curve.centre:.0f}."
        )

    def no_ceiling(values: Values) -> Iterator[Caution]:
        """At ten times the most residents seen, the curve bends by a tenth."""
        if np.quantile(values["M"], 0.975) > 10 * _most_residents(measures):
            explanation = (
                "These years don't show the number of residents levelling off, so the upper limit of M, and in part "
                "its estimate, are the prior's. Compare response='none'."
            )
            yield Caution("M", True, explanation)

    if curve.response == "type2" and b.variables["M"].design.n_free and not b.ml:
        b.caution(no_ceiling)


def _plot(draws: Draws, measures: Measures, curve: Curve) -> Panel:
    """The years differ in ``a``, so the curve is drawn for the middle one, and for the two extremes."""
    july, reach = measures.july, Z * measures.july_se
    grid, by_a = np.linspace(0, (july + reach).max(), 60), np.median(draws(curve.a)[:, measures.fitted], axis=0)
    order = np.flatnonzero(measures.fitted)[np.argsort(by_a)]
    layers = [Layer(grid, LOGIT.back(curve.drawn(draws, [order[measures.n // 2]], grid)), "a middling year", line=True)]
    if np.ptp(by_a) > 1e-9:
        for year, name in [(order[-1], "highest"), (order[0], "lowest")]:
            line = np.median(LOGIT.back(curve.drawn(draws, [year], grid)), axis=0)
            layers.append(Layer(grid, line, f"the year of {name} a ({measures.data.year[year]})", line=True))

    def limit(z: float) -> np.ndarray:
        of_ratio = measures.residency * np.exp(z * np.hypot(measures.error, measures.july_se / july))
        return np.where(measures.counted, of_ratio, LOGIT.back(measures.observed + z * measures.error))

    bars = {"lower": limit(-Z), "upper": limit(Z), "x_lower": (july - reach).clip(0), "x_upper": july + reach}
    layers.append(Layer(july, measures.residency, "yearly estimates", line=False, **bars))
    top = max(1, 1.05 * measures.residency.max())
    return Panel("Residency and density", "July abundance", "residency", layers, limits=(0, top))


def _with_both(data: Cohorts) -> np.ndarray:
    return np.isfinite(data.abundance) & (np.isfinite(data.residency) | np.isfinite(data.fall))


def _too_few(fitted: np.ndarray) -> str | None:
    if fitted.sum() >= 3:
        return None
    return f"At least 3 years need both an abundance and a residency or a fall estimate, and {fitted.sum()} have."


def unsuited(data: Cohorts) -> str | None:
    return _too_few(_with_both(data))


def example() -> tuple[Cohorts, dict[str, object]]:
    """The paper's years and effect of monsoon; the monsoons, M and the errors are made up."""
    monsoon = np.random.default_rng(0).normal(size=21).round(2)
    design = {"years": range(2000, 2021), "fall_only": 9, "covariates": pd.DataFrame({"monsoon": monsoon})}
    return simulation.run(simulate, 1, a=1 / (1 + np.exp(1.14 * monsoon - 0.5)), M=12000, **design), {"a": "~ monsoon"}


ENTRY = Entry(
    name="residency",
    title="Type-II residency of age-0 fish",
    citation=errors.DZUL + "chapter 3.",
    assumptions=[
        "Each estimate of abundance is lognormal about the truth, and each of residency is normal on the logit scale.",
        "The true July abundances are lognormal among years, the reconstructed years included.",
        "The years' process errors are independent, and so are the estimates' errors unless correlations are given.",
        "The same curve holds in the years that are reconstructed, where the fall count is the residents.",
    ],
    schema=Cohorts,
    parameters=[
        # The data can't tell a = 0.95 from 0.999, and a wider prior on the effects puts many years out there.
        Parameter("a", "residency at low density; in the other responses, at mean density", effect_sd=1),
        Parameter(
            "M",
            "the most residents that the nursery holds, in type2",
            "log",
            prior=errors.scaled_prior("M", "twice the most residents seen"),
        ),
        Parameter("density", "the effect of one SD of abundance, in the logit response", "identity", typical=0),
        Parameter("process_sd", "the years' scatter about the curve, in logits", "log", prior="HalfNormal(1)"),
        Parameter(
            "july",
            "the median of July abundance among years",
            "log",
            prior=errors.scaled_prior("july", "the middling estimate"),
        ),
        Parameter("july_sd", "the SD of its log among years", "log", prior="HalfNormal(2)"),
    ],
    prior_sets={"paper": {"M": "Uniform(0, 30000)", "a_coef": "Normal(0, 2)", "a_coef[Intercept]": "Normal(0, 2)"}},
    options=[
        Option("response", "how residency depends on density", "type2", str, ("type2", "logit", "none")),
        Option("july_min", "a known least July abundance, in reconstruction", None, float, bounds=(1, np.inf)),
        Option("july_max", "a known greatest July abundance, in reconstruction", None, float, bounds=(1, 1e15)),
    ],
    derived={
        "abundance": "the true July abundance, reconstructed for the years with only a fall estimate",
        "gamma": "the residency that the curve gives each year",
    },
    point="a year's July estimate; its residency, with its true abundance and process error integrated out",
    define=define,
    simulate=simulate,
    example=example,
    unsuited=unsuited,
    purpose=Purpose(
        "you have each year's abundance and the share that stayed", ["density dependence", "abundance"], points=1
    ),
    scenarios=RESIDENCY,
)
