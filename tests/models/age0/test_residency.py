from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, ml, pointwise, rows, sample
from scipy.special import expit, logit
from scipy.stats import multivariate_normal, norm

import zoo
from zoo.extend import Builder, Chance, Draws
from zoo.inference import ml as estimates
from zoo.inference.evaluation import starting_draws
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"a": 0.6, "M": 9000}  # for the contract test

pytestmark = pytest.mark.filterwarnings("ignore::zoo.FitWarning")  # most chains here are short

SHORT = {"chains": 1, "tune": 200, "draws": 500}
SPREAD = {"july": 9000, "july_sd": 0.8}
DATA = zoo.Cohorts(
    year=[1, 2, 3],
    abundance=[3000, 12000, 30000],
    abundance_se=[1500, 2000, 3000],
    residency=[0.5, 0.4, 0.2],
    residency_se=[0.03, 0.05, 0.04],
)
CURVES = {
    "type2": ({"M": 9000}, lambda eta: 0.7 / (1 + 0.7 * eta / 9000)),
    "logit": ({"density": -0.5}, lambda eta: expit(logit(0.7) - 0.5 * (eta - 15000) / np.std(DATA.abundance, ddof=1))),
    "none": ({}, lambda eta: 0.7 + 0 * eta),
}


@pytest.mark.parametrize("response", CURVES)
def test_the_released_likelihood_matches_brute_force(response):
    """A plain double sum over each year's true abundance and its process error."""
    values, curve = CURVES[response]
    eta, process = np.arange(5, 60000, 10.0)[:, None], np.linspace(-2, 2, 201)
    expected = 0
    for estimate, se, r, r_se in zip(DATA.abundance, DATA.abundance_se, DATA.residency, DATA.residency_se, strict=True):
        weight = norm.pdf(estimate, eta, se) * norm.pdf(process, 0, 0.2)
        density = norm.pdf(logit(r), logit(curve(eta)) + process, r_se / (r * (1 - r)))
        expected += np.log((weight * density).sum() / weight.sum())
    found = zoo.loglik("residency", DATA, response=response, a=0.7, process_sd=0.2, **values, defaults="0.1")
    assert found == pytest.approx(expected, abs=1e-5)


def year_by_brute_force(curve, july=None, residency=None, fall=None):
    """The log-density of a year's estimates, each given with its SE, summed over log abundance and process error."""
    logs, process = np.arange(3, 15, 0.02)[:, None], np.linspace(-2, 2, 101)
    stays = expit(logit(curve(np.exp(logs))) + process)
    density = norm.pdf(logs, np.log(9000), 0.8) * norm.pdf(process, 0, 0.2)
    for pair, true in ((july, logs), (fall, logs + np.log(stays + 1e-300))):
        if pair:
            density = density * norm.pdf(np.log(pair[0]), true, pair[1] / pair[0])
    if residency:
        density = density * norm.pdf(
            logit(residency[0]), logit(stays), residency[1] / residency[0] / (1 - residency[0])
        )
    return np.log(density.sum() * 0.02 * 0.04)


def by_brute_force(data, curve):
    total = 0
    for year in data.to_frame().itertuples():
        given = {"july": (year.abundance, year.abundance_se), "residency": (year.residency, year.residency_se)}
        if np.isnan(year.residency):
            given["fall"] = year.fall, year.fall_se
        total += year_by_brute_force(curve, **{name: pair for name, pair in given.items() if pair[0] > 0})
    return total


@pytest.mark.parametrize("response", CURVES)
def test_matches_brute_force(response):
    values, curve = CURVES[response]
    found = zoo.loglik("residency", DATA, response=response, a=0.7, process_sd=0.2, **values, **SPREAD)
    assert found == pytest.approx(by_brute_force(DATA, curve), abs=1e-4)


# A year of each kind: with a residency, with both counts (in year 2 the fall's is the larger), and with one count.
MIXED = zoo.Cohorts(
    year=[1, 2, 3, 4, 5, 6],
    abundance=[12000, 1000, 30000, 5000, np.nan, np.nan],
    abundance_se=[2000, 200, 3000, 500, np.nan, np.nan],
    residency=[0.4, *[np.nan] * 5],
    residency_se=[0.05, *[np.nan] * 5],
    fall=[np.nan, 1100, 6000, np.nan, 2500, 8000],
    fall_se=[np.nan, 150, 700, np.nan, 300, 1200],
)


def test_counts_match_brute_force():
    """A count's process error is taken as normal on the log scale, with the right mean and variance."""
    data = zoo.read(MIXED.to_frame()[:4])
    found = zoo.loglik("residency", data, a=0.7, M=9000, process_sd=0.2, **SPREAD)
    assert found == pytest.approx(by_brute_force(data, CURVES["type2"][1]), abs=0.1)


def test_a_year_with_only_a_fall_count_informs_the_spread_and_not_the_curve():
    """The three other years lie exactly on a curve, so that one is the rough curve."""
    curve, early = CURVES["type2"][1], pd.DataFrame({"year": [0], "fall": [8000], "fall_se": [1200]})
    data = zoo.read(pd.concat([early, replace(DATA, residency=curve(DATA.abundance)).to_frame()]))
    scores = np.linspace(-6, 6, 241)
    july = 9000 * np.exp(0.8 * scores)
    logs, weights = np.log(july * curve(july)), norm.pdf(scores)
    mean, variance = np.average(logs, weights=weights), np.cov(logs, aweights=weights, ddof=0)
    for a, ceiling in [(0.7, 9000), (0.2, 50000)]:
        found = pointwise("residency", data, a=a, M=ceiling, process_sd=0.2, **SPREAD)[-1]
        assert found == pytest.approx(norm.logpdf(np.log(8000), mean, np.sqrt(variance + 0.15**2)), abs=1e-3)


def test_years_with_only_a_fall_count_widen_the_spread():
    """Otherwise poor years of the past would be drawn up towards the rich ones that were seen."""
    july = [300, 500, 400, 9000, 12000, 15000, 8000, 11000, 20000, 10000]
    data = zoo.simulate("residency", a=0.7, M=12000, abundance=july, years=10, fall_only=3, seed=1)
    fit = ml("residency", data, a=0.7, starts=1)
    spread = rows(fit, "july_sd").iloc[0]
    assert np.log(july[3:]).std() < spread["lower"] < np.log(july).std() < spread["upper"]
    assert rows(fit, "abundance")["estimate"][:3].to_numpy() == pytest.approx(july[:3], rel=0.4)


def test_each_kind_of_estimate_has_a_density_that_integrates_to_one():
    def total(part, step, **columns):
        n = len(next(iter(columns.values())))
        table = pd.DataFrame({"year": np.arange(n) + 10, **columns})
        data = zoo.read(pd.concat([DATA.to_frame(), table]))
        points = pointwise("residency", data, a=0.7, M=9000, process_sd=0.2, **SPREAD)
        return np.exp(points[3 : 3 + n] if part == "july" else points[-n:]).sum() * step

    r, fish = expit(np.arange(-4, 3, 0.1)), np.exp(np.arange(4, 14, 0.1))
    july = {"abundance": 9000, "abundance_se": 3000}
    assert total("july", 0.1, abundance=fish, abundance_se=0.3 * fish) == pytest.approx(1)
    assert total("last", 0.1, residency=r, residency_se=0.2 * r * (1 - r), **july) == pytest.approx(1)
    assert total("last", 0.1, fall=fish, fall_se=0.2 * fish, **july) == pytest.approx(1)
    assert total("last", 0.1, fall=fish, fall_se=0.2 * fish) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("response", CURVES)
def test_gradient(response):
    data, settings = lookup("residency").example()
    assert_gradient("residency", data, response=response, **settings)


def test_gradient_with_counts():
    assert_gradient("residency", MIXED)
    assert_gradient("residency", with_correlation(MIXED, {(0, 1): 0.3, (0, 6): -0.5, (13, 14): 0.4}))


@pytest.mark.parametrize("residency_error", [0.15, None])
def test_recovers_truth(residency_error):
    truth = {"M": 12000, "process_sd": 0.25, "july": 10000, "july_sd": 0.9}
    drivers = {"covariates": {"monsoon": np.random.default_rng(0).normal(size=100)}, "effects": {"monsoon": -1.14}}
    design = {"years": 100, "fall_only": 3, "cv": 0.08, "residency_error": residency_error}
    data = zoo.simulate("residency", a=expit(0.5), **truth, **drivers, **design, seed=1)
    fit = ml("residency", data, a="~ monsoon", starts=1)
    assert_recovers(fit, a_coef=[0.5, -1.14], abundance=data.truth["abundance"], **truth)


def test_recovers_the_logit_response():
    data = zoo.simulate("residency", a=0.4, density=-0.35, years=60, seed=1)
    assert_recovers(ml("residency", data, response="logit", starts=1), a=0.4, density=-0.35, process_sd=0.2)


def test_error_in_july_abundance_does_not_flatten_the_curve():
    """With a flat prior on the true abundances it does, however many years there are."""
    data = zoo.simulate("residency", a=0.7, M=12000, july=12000, july_sd=0.5, cv=0.3, years=100, seed=1)
    builders = (
        Builder(lookup("residency"), data, {"defaults": release, "process_sd": 0.2}, ml=True)
        for release in ("0.2", "0.1")
    )
    fitted, flat = (estimates.estimate(b, 0, 1, 0).statistics["a"] for b in builders)
    assert fitted["lower"] < 0.7 < fitted["upper"]
    assert flat["upper"] < 0.65


@pytest.mark.parametrize("defaults", ["0.1", "0.2"])
@pytest.mark.parametrize(("fall", "se", "sd"), [(3000, 300, 0.3), (3000, 30, 0.3), (6000, 900, 0.02), (9500, 900, 0.2)])
def test_reconstruction_matches_a_plain_sum(fall, se, sd, defaults):
    early = pd.DataFrame({"year": [0], "fall": [fall], "fall_se": [se]})
    data = zoo.read(pd.concat([early, DATA.to_frame()]))
    released = defaults == "0.1"
    values = {"a": 0.7, "M": 9000, "process_sd": sd, **({"defaults": "0.1"} if released else SPREAD)}
    drawn, median = derived(data, 1000, **values)[:, 0], derived(data, 1, expected=True, **values)[0, 0]

    eta, process = np.geomspace(100, 100_000 if released else 10**6, 3000)[:, None], np.linspace(-5, 5, 401)
    residents = eta * expit(logit(CURVES["type2"][1](eta)) + sd * process)
    if released:
        mass = norm.pdf(fall, residents, se) * eta
    else:
        mass = norm.pdf(np.log(fall), np.log(residents), se / fall) * norm.pdf(np.log(eta / 9000), 0, 0.8)
    below = np.cumsum(mass @ norm.pdf(process))
    reached = np.interp([*np.quantile(drawn, [0.025, 0.5, 0.975]), median], eta[:, 0], below / below[-1])
    assert reached == pytest.approx([0.025, 0.5, 0.975, 0.5], abs=0.02)


def test_a_fall_count_above_the_ceiling_says_little():
    data = zoo.example("residency")
    fall = np.array([1500, 16000, *data.fall[2:]])
    fit = sample("residency", replace(data, fall=fall, fall_se=0.1 * fall), a="~ monsoon", **SHORT)
    low, high = rows(fit, "abundance").iloc[:2].itertuples()
    assert high.upper > 90_000
    assert high.upper - high.lower > 10 * (low.upper - low.lower)
    assert low.note.endswith("reconstructed")
    assert high.note.endswith("reconstructed; depends on the prior")
    assert any("2001" in note and "no upper limit" in note for note in fit.notes)


def test_a_bound_that_cuts_a_reconstruction_off_is_named():
    data = zoo.example("residency")
    fit = ml("residency", data, a="~ monsoon", july_min=4000, starts=1)
    assert rows(fit, "abundance")["lower"][2] >= 4000 > data.truth["abundance"][2]
    assert any("2002" in note and "presses on july_min" in note for note in fit.notes)
    lowered = ml("residency", data, a="~ monsoon", july_min=500, starts=1)
    assert rows(lowered, "abundance")["lower"][2] < data.truth["abundance"][2]
    assert "presses on" not in " ".join(lowered.notes)


def test_the_logit_response_keeps_the_poorest_years_poor():
    """Far beyond the years seen, its number of residents falls back through every fall count."""
    data = zoo.example("residency")
    found = rows(sample("residency", data, a="~ monsoon", response="logit", **SHORT), "abundance")
    assert found["estimate"][[2, 4]].to_numpy() == pytest.approx(data.truth["abundance"][[2, 4]], rel=0.5)
    assert found["estimate"][[2, 4]].max() < found["estimate"][1] / 3


def times(data, factor):
    return replace(
        data,
        **{name + end: getattr(data, name + end) * factor for name in ("abundance", "fall") for end in ("", "_se")},
    )


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_no_default_depends_on_the_size_of_the_population(factor):
    """The same unconstrained draws, but for a shift in the numbers of fish, have the same posterior and results."""
    found = []
    for scale in (1, factor):
        b = Builder(lookup("residency"), times(zoo.example("residency"), scale), {"a": "~ monsoon"})
        start = starting_draws(b)
        points = start.points + np.random.default_rng(0).uniform(-1, 1, (5, len(start.space.start)))
        for name, fish in (("M", 12000), ("july", 9000)):
            points[:, start.space.slices[b.model[name]]] = np.log(fish * scale * np.linspace(0.8, 1.3, 5))[:, None]
        draws = Draws(start.space, points)
        abundance = b.derivations[0](draws, Chance(np.random.default_rng(0)))["abundance"] / scale
        found.append((draws(b.model.logp()), abundance))
    assert found[1][0] == pytest.approx(found[0][0], abs=0.01)  # the priors' centres are rounded
    assert found[1][1] == pytest.approx(found[0][1], rel=1e-5)  # the reconstruction is in single precision


@pytest.fixture(scope="module")
def larger_river():
    data = zoo.simulate("residency", a=0.7, M=60000, july=50000, seed=1)
    return {priors or "ours": sample("residency", data, priors=priors, **SHORT) for priors in (None, "paper")}


def test_the_papers_prior_says_when_it_decides_a_larger_rivers_answer(larger_river):
    ours, papers = (rows(fit, "M").iloc[0] for fit in larger_river.values())
    assert ours["lower"] < 60000 < ours["upper"]
    assert "prior" not in ours["note"]
    assert papers["upper"] < 30000
    assert "prior" in papers["note"]


@pytest.mark.parametrize(("ceiling", "best"), [(8000, "type2"), (None, "none")])
def test_waic_picks_the_true_model(ceiling, best):
    data = zoo.simulate("residency", a=0.6, M=ceiling, years=21, seed=1)
    fits = {response: sample("residency", data, response=response, **SHORT) for response in CURVES}
    assert zoo.compare(fits).drop("logit").index[0] == best
    assert ("levelling off" in " ".join(fits["type2"].notes)) == (best == "none")


def test_a_bound_that_drives_a_fit_is_in_the_checks_and_the_comparison(larger_river):
    assert "at its prior's bound" in " ".join(zoo.compare(larger_river).loc[["paper"], "note"])
    assert "prior's upper bound, 30000" in str(larger_river["paper"].check())


def test_a_parameter_of_another_response_is_refused():
    with pytest.raises(zoo.DataError, match="M has no part"):
        zoo.build("residency", DATA, response="none", M=5000)


def with_correlation(data, pairs):
    """``pairs`` are of places: the years' abundances, then their residencies, then their falls."""
    matrix = np.eye(3 * len(data.year))
    for (one, other), value in pairs.items():
        matrix[one, other] = matrix[other, one] = value
    return replace(data, correlation=matrix)


PAIRS = {(0, 1): 0.4, (1, 2): 0.3, (3, 4): 0.5, (4, 5): 0.3, (0, 3): -0.5, (1, 4): -0.6, (2, 5): -0.5, (0, 4): -0.3}
CORRELATED = with_correlation(replace(DATA, abundance_se=[600, 2000, 3000]), PAIRS)


def derived(data, draws=4000, expected=False, **values):
    """Draws of abundance, with every parameter given."""
    b = Builder(lookup("residency"), data, values)
    same = Draws(starting_draws(b).space, np.empty((draws, 0)))
    return b.derivations[0](same, Chance(np.random.default_rng(1), expected))["abundance"]


@pytest.mark.parametrize("own", [SPREAD, {"defaults": "0.1"}])
@pytest.mark.parametrize("response", CURVES)
def test_correlated_errors_match_a_sum_over_all_the_years_abundances(response, own):
    values, curve = CURVES[response]
    scores = np.stack(np.meshgrid(*[np.linspace(-5, 5, 31)] * 3), axis=-1).reshape(-1, 3)
    cv = CORRELATED.abundance_se / CORRELATED.abundance
    eta = CORRELATED.abundance * np.exp(scores * cv)
    scale = np.concatenate([np.ones(3), DATA.residency_se / (DATA.residency * (1 - DATA.residency))])
    covariance = CORRELATED.correlation[:6, :6] * np.outer(scale, scale) + np.diag([0, 0, 0, 0.04, 0.04, 0.04])
    errors = np.hstack([-scores, logit(DATA.residency) - logit(curve(eta))])  # each is the estimate less the truth
    weights = multivariate_normal.pdf(errors, cov=covariance)
    if own is SPREAD:
        weights *= norm.pdf(np.log(eta / 9000), 0, 0.8).prod(axis=1)
    settings = {"response": response, "a": 0.7, "process_sd": 0.2, **values, **own}
    # The likelihood is a normal approximation. The logit curve is eight SDs from these data, and out there it is worse.
    exact = pytest.approx(np.log(weights.sum() / 27), abs=0.07 if response == "logit" else 0.02)
    assert zoo.loglik("residency", CORRELATED, **settings) == exact
    if response == "type2":
        drawn = np.log(derived(CORRELATED, **settings))
        assert drawn.mean(axis=0) == pytest.approx(np.average(np.log(eta), axis=0, weights=weights), abs=0.01)
        assert np.cov(drawn.T) == pytest.approx(np.cov(np.log(eta).T, aweights=weights), abs=0.003)


def test_the_correlations_of_counts_and_residencies_keep_their_years():
    """With no density dependence and no process error, all is jointly normal."""
    data = replace(MIXED, residency=np.roll(MIXED.residency, 3), residency_se=np.roll(MIXED.residency_se, 3))
    data = zoo.read(data.to_frame()[:4])
    data = with_correlation(data, {(0, 1): 0.3, (3, 7): -0.5, (9, 10): 0.4, (2, 10): 0.2})
    places = [0, 1, 2, 3, 7, 9, 10]  # four Julys, the last residency, and two falls
    sds = np.array([*(data.abundance_se / data.abundance), 0.05 / 0.24, *(data.fall_se / data.fall)[1:3]])
    of_year = np.vstack([np.eye(4), np.zeros(4), np.eye(4)[1:3]])
    covariance = data.correlation[np.ix_(places, places)] * np.outer(sds, sds) + 0.64 * of_year @ of_year.T
    misfit = [*np.log(data.abundance / 9000), logit(0.4) - logit(0.5), *np.log(data.fall[1:3] / 4500)]
    found = zoo.loglik("residency", data, response="none", a=0.5, process_sd=1e-6, **SPREAD)
    assert found == pytest.approx(multivariate_normal.logpdf(misfit, cov=covariance))


def test_gradient_with_correlated_errors():
    assert_gradient("residency", CORRELATED)


def test_reconstructions_share_the_errors_of_their_fall_counts():
    early = pd.DataFrame({"year": [4, 5], "fall": [2000, 3000], "fall_se": [200, 300]})
    data = zoo.read(pd.concat([early, DATA.to_frame()]))
    known = {"a": 0.7, "process_sd": 0.01, "M": 9000, **SPREAD}
    alone, together = (derived(each, **known)[:, 3:] for each in (data, with_correlation(data, {(13, 14): 0.8})))
    assert [np.corrcoef(drawn.T)[0, 1] for drawn in (alone, together)] == pytest.approx([0, 0.8], abs=0.05)
    levels = [0.05, 0.5, 0.95]
    assert np.quantile(together, levels, axis=0) == pytest.approx(np.quantile(alone, levels, axis=0), rel=0.02)
