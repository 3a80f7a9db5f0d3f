"""Which checks a fit gets, and the two that need nothing but the fit's own figures."""

import numpy as np
import pandas as pd

from zoo.checks import contingency, identifiability, predictive, prior_influence
from zoo.checks.verdict import CONVERGENCE, Checks
from zoo.inference.evaluation import check_possible, starting_draws
from zoo.inference.examined import Examined
from zoo.inference.optimum import DISAGREE
from zoo.inference.ranking import LARGEST_P_WAIC, largest_pareto_k
from zoo.inference.results import Results
from zoo.modelling.builder import Builder
from zoo.modelling.hooks import FAIL, NOT_APPLICABLE, PASS, WARN, Check

MOST_POINTS_NAMED = 100


def after_fitting(fit: Results) -> Checks:
    examined = fit.examined
    with np.errstate(all="ignore"):
        (goodness, simulated), (tests, c_hat) = predictive.checks(examined), contingency.checks(examined.builder)
        own = [function(examined.draws, fit.table.drop(columns="role")) for function in examined.builder.checks]
        found = (
            _convergence(fit),
            *goodness,
            *tests,
            c_hat or simulated,
            identifiability.check(examined),
            _cautions(fit),
            prior_influence.overlap(fit),
            prior_influence.sensitivity(fit),
            _criteria(fit),
            *own,
        )
    return Checks(tuple(filter(None, found)))


def before_fitting(b: Builder) -> Checks:
    examined = Examined(b, starting_draws(b))
    check_possible(b, examined.draws)
    with np.errstate(all="ignore"):
        tests, c_hat = contingency.checks(b)
        return Checks(tuple(filter(None, (identifiability.check(examined), *tests, c_hat))))


def _convergence(fit: Results) -> Check:
    if fit.method == "ml":
        figures = {"log-likelihood": f"{fit.loglik:.4f}", "starts": fit.options["starts"]}
        fine = "The estimates are at a maximum of the likelihood, and no start stopped at another."
    else:
        divergences = int(fit.idata.sample_stats["diverging"].sum())
        figures = {"R-hat": fit.table["r_hat"].max(), "ESS": fit.table["ess"].min(), "divergences": divergences}
        fine = "The chains agree, and are long enough for the estimates and their intervals."
    if fit.problems:
        return Check(CONVERGENCE, FAIL, f"Don't use these estimates: {'; '.join(fit.problems)}.", figures)
    disagree = [note for note in fit.notes if note.startswith(DISAGREE)]
    return Check(CONVERGENCE, WARN if disagree else PASS, disagree[0] if disagree else fine, figures)


def _cautions(fit: Results) -> Check | None:
    if not fit.cautions:
        return None
    return Check("Estimates with a caution", WARN, " ".join(fit.cautions))


def _criteria(fit: Results) -> Check:
    name = "WAIC and LOO"
    if fit.method == "ml":
        return Check(name, NOT_APPLICABLE, "They need draws from NUTS. Fits by maximum likelihood are ranked by AICc.")
    points, counts = fit.points, fit.points["count"].to_numpy()
    largest_k = largest_pareto_k(len(fit.draws))
    shaky_waic, shaky_loo = ~(points["p_waic"] <= LARGEST_P_WAIC), ~(points["pareto_k"] <= largest_k)
    waic, loo = (-2 * counts @ values.to_numpy() for values in (points["lppd"] - points["p_waic"], points["elpd_loo"]))
    figures = {"WAIC": f"{waic:.2f}", "LOO": f"{loo:.2f}", "points": int(counts.sum())}
    figures |= {"largest p_waic": points["p_waic"].max(), "largest Pareto k": points["pareto_k"].max()}

    rows = [(part, row) for part in fit.built[0].likelihoods for row in range(len(part.outcomes))]
    worst = points[shaky_waic | shaky_loo].sort_values(["pareto_k", "p_waic"], ascending=False)[:MOST_POINTS_NAMED]
    names = pd.Series([rows[i][0].name_row(rows[i][1]) for i in worst.index], worst.index, object, "point")
    table = pd.concat([names, worst[["count", "p_waic", "pareto_k"]]], axis=1).reset_index(drop=True)
    over = f"p_waic is over {LARGEST_P_WAIC} at {counts[shaky_waic].sum()} of {counts.sum()} points"
    if shaky_loo.any():
        status = WARN
        message = (
            f"Pareto k is over {largest_k:.2g} at {counts[shaky_loo].sum()} of {counts.sum()} points, which each "
            "sway the fit too much for WAIC or LOO to say how well they would be predicted. Don't rank models on "
            "small differences; the estimates are not affected. Look at these points, or simplify the model."
        )
    elif shaky_waic.any() and abs(waic - loo) > 1:
        status, message = WARN, f"{over}, so WAIC flatters this model. LOO is sound: compare with by='loo'."
    else:
        status = PASS
        message = f"{over}, but WAIC is within 1 of LOO, which is sound." if shaky_waic.any() else "Both are sound."
    return Check(name, status, message, figures, table if len(table) else None)
