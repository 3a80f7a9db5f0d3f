from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ml, rows, sample
from scipy.special import logit

import zoo
from zoo.models import age0

SHORT = {"chains": 1, "tune": 200, "draws": 300}
SMALL = {"years": 10, "mainstem_years": 5, "marked_years": 5, "july_years": 5, "summer_reaches": 6, "fall_reaches": 3}


@pytest.fixture(scope="module")
def study():
    return age0.simulate(seed=1, **SMALL)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return tmp_path_factory.mktemp("chain")


# The simulator's own, for the fish that these tests are not about.
KNOWN_RATES = {
    "phi_nursery": [0.9, 0.92, 0.95],
    "growth_mainstem": [0.03, 0.05, 0],
    "growth_nursery": [0.35, 0.15, 0],
    "back": [0.005, 0.01, 0.03],
    "leave": [0.04, 0.03, 0.03],
    "arrivals": "~ 1",
}


@pytest.fixture(scope="module")
def fits(study, saved):
    # Five years say little of the SDs of random effects, which then mix slowly. Priors about the truth make it quick.
    spread = "Gamma(8, 40)"
    second = study.settings["outmigration"]
    priors = {key: prior for key, prior in second["priors"].items() if "tau" in key} | {"phi_summer": "Beta(12, 2)"}
    priors |= {"p_mainstem_sd": spread, "p_nursery_sd": spread}
    # Far more draws than convergence usually needs, since another processor rounds its way to other chains.
    settings = study.settings | {
        "fall": study.settings["fall"] | {"priors": {"p_sd": spread}},
        "residency": study.settings["residency"] | {"draws": 6000},
        "outmigration": second | KNOWN_RATES | {"phi_summer": "~ time", "priors": priors, "target_accept": 0.95},
    }
    return run(study, settings=settings, seed=1, chains=2, tune=300, draws=3500, progress=False, out=saved)


def run(study, **changes):
    names = ("summer", "fall", "rivers", "covariates", "settings")
    return age0.run(**{**{name: getattr(study, name) for name in names}, **changes})


def draws(fit, name):
    values = fit.idata.posterior[name].to_numpy()
    return values.reshape(-1, values.shape[-1])


def test_the_full_study_has_the_papers_shape():
    study = age0.simulate(seed=1)
    summer, fall = study.summer.hauls, study.fall.hauls
    assert study.fall.year.tolist() == list(range(2000, 2021))
    assert fall["year"][fall["recaptured"].notna()].unique().tolist() == list(range(2010, 2021))
    assert summer.groupby("year")["reach"].nunique().to_dict() == {**dict.fromkeys(range(2013, 2020), 15), 2020: 5}
    assert study.rivers.year.tolist() == list(range(2009, 2021))
    assert all(data.simulated for data in (study.summer, study.fall, study.rivers))
    yearly = study.truth["yearly"]
    error = np.sqrt(yearly["residency"] * (1 - yearly["residency"]) / yearly["abundance"])
    assert (np.abs(yearly["fall"] / yearly["abundance"] - yearly["residency"]) < 4 * error).all()


def test_every_step_converges(fits):
    assert list(fits) == ["summer", "fall", "outmigration", "residency", "recruitment"]
    assert {step: fit.problems for step, fit in fits.items()} == dict.fromkeys(fits, ())


def test_the_intervals_cover_the_truth(study, fits):
    """A 95% interval may miss now and then, so the limit is on the share missed."""
    truth, covered = study.truth["yearly"], {}
    for step, name, true in [
        ("summer", "abundance", "abundance"),
        ("fall", "abundance", "fall"),
        ("outmigration", "outmigration", "outmigration"),
        ("outmigration", "residency", "residency"),
        ("residency", "abundance", "abundance"),
    ]:
        found = rows(fits[step], name).set_index("time")
        covered[step, name] = truth[true][found.index.tolist()].between(*found[["lower", "upper"]].to_numpy().T)
        assert (~covered[step, name]).sum() <= 1 + len(found) // 10, (step, name, found, truth)
    assert found["note"].str.contains("reconstructed").tolist() == [True] * 5 + [False] * 5
    effects = pd.concat([rows(fits["residency"], "a_coef"), rows(fits["recruitment"], "recruits_coef")])
    effects = pd.concat([effects, rows(fits["residency"], "M").assign(term="M")]).set_index("term")
    for name in ("M", "monsoon", "no_flood"):
        assert effects.at[name, "lower"] < study.truth[name] < effects.at[name, "upper"], name
    assert effects.at["no_flood", "upper"] < 0


def test_the_means_and_covariances_are_passed_on(fits):
    def assert_kept(values, data, **years):
        scaled = {"abundance": np.log(data.abundance), "fall": np.log(data.fall), "residency": logit(data.residency)}
        errors = {"abundance": data.abundance_se / data.abundance, "fall": data.fall_se / data.fall}
        errors["residency"] = data.residency_se / (data.residency * (1 - data.residency))
        mean, sd = (np.concatenate([each[name][at] for name, at in years.items()]) for each in (scaled, errors))
        assert mean == pytest.approx(values.mean(axis=0))
        assert data.correlated(**years) * np.outer(sd, sd) == pytest.approx(np.cov(values.T, ddof=0))

    first, second, third = fits["outmigration"].data.cohorts, fits["residency"].data, fits["recruitment"].data
    year = first.year
    assert_kept(np.log(draws(fits["summer"], "abundance")), first, abundance=year >= 2016)
    assert_kept(np.log(draws(fits["summer"], "abundance")), second, abundance=year >= 2016)
    for data in (first, second):
        assert_kept(np.log(draws(fits["fall"], "abundance")), data, fall=year > 0)
    assert np.isnan(second.residency).all()  # step 2's are drawn together, and so are no measurements
    assert_kept(np.log(draws(fits["residency"], "abundance")), third, abundance=year > 0)
    spread = np.log(draws(fits["residency"], "july")).mean()
    assert np.log(third.covariates["abundance_prior"].to_numpy()) == pytest.approx(spread)

    shrunk = age0.residency_data(fits["outmigration"], counts=False)
    both = [np.log(draws(fits["outmigration"], "abundance")), logit(draws(fits["outmigration"], "residency"))]
    assert_kept(np.hstack(both), shrunk, abundance=year >= 2016, residency=year >= 2016)
    assert "weakens the effects" in str(shrunk)


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_survival_that_goes_with_leaving_is_not_drawn_to_one_mean():
    leave = np.array([0.05, 0.4, 0.15, 0.3, 0.08, 0.22])
    truth = {"abundance": 8000, "leave_summer": leave, "phi_summer": 1 - 0.8 * leave}
    data = zoo.simulate("outmigration", **truth, years=6, fall_only=1, cv=0.06, seed=1)
    rates = {name: data.truth[name][name].tolist() for name in ("phi_mainstem", "phi_nursery", "back", "leave")}
    rates |= {"tau": data.truth["tau"], "p_mainstem": "~ size", "p_nursery": "~ size"}
    priors = {"phi_summer_sd": "HalfNormal(0.5)"}
    fit = sample("outmigration", data, **KNOWN_RATES | rates, priors=priors, chains=2, tune=300, draws=2500)
    assert rows(fit, "coupling")["upper"].item() < 0
    survival = rows(fit, "survival")  # it runs from 0.46 to 0.92, and the first year has no July estimate
    assert (np.abs(survival["estimate"] - truth["phi_summer"] ** 2) < 3 * survival["sd"]).all()
    assert np.ptp(survival["estimate"]) > 0.75 * np.ptp(truth["phi_summer"] ** 2)


def test_a_year_with_no_july_trip_takes_its_abundance_from_step_two_and_no_part_in_the_curve(fits):
    fit = fits["outmigration"]
    cohorts = fit.data.cohorts
    gap = np.where(cohorts.year == 2017, np.nan, 1)
    cohorts = replace(cohorts, abundance=cohorts.abundance * gap, abundance_se=cohorts.abundance_se * gap)
    data = age0.residency_data(replace(fit, data=replace(fit.data, cohorts=cohorts)))
    assert np.log(data.abundance[6]) == pytest.approx(np.log(draws(fit, "abundance"))[:, 1].mean())
    assert data.year[np.isnan(data.fall)].tolist() == [2017]


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_the_released_reconstruction_is_passed_on_without_its_flat_prior(fits):
    fit = sample("residency", age0.residency_data(fits["outmigration"], counts=False), defaults="0.1", **SHORT)
    logs = np.log(draws(fit, "abundance"))
    expected = np.average(logs, axis=0, weights=np.exp(-logs))[:5]
    assert np.log(age0.recruitment_data(fit).abundance[:5]) == pytest.approx(expected)


def test_saved_fits_and_written_data_carry_the_chain_on(fits, saved, tmp_path):
    data = age0.residency_data(zoo.load(saved / "outmigration.nc"))
    data.to_csv(tmp_path / "years.csv")
    again, values = zoo.read(tmp_path / "years.csv"), {"a": 0.7, "M": 15000, "process_sd": 0.2}
    values |= {"july": 9000, "july_sd": 1}
    assert again.simulated
    assert again.covariates["monsoon"].tolist() == fits["residency"].data.covariates["monsoon"].tolist()
    expected = zoo.loglik("residency", fits["residency"].data, **values)
    assert zoo.loglik("residency", again, **values) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_a_year_missing_from_the_catches_is_left_out_or_reconstructed(study, fits):
    def refit(step, year):
        hauls = getattr(study, step).hauls
        known = {"p": 0.004, "response": -0.5, "reach_cv": 0.4}
        return sample("catch", zoo.read(hauls[hauls["year"] != year]), **known, chains=1, tune=80, draws=60)

    cohorts = age0.outmigration_data(study.rivers, refit("summer", 2018), refit("fall", 2013), study.covariates).cohorts
    assert cohorts.year.tolist() == [2011, 2012, *range(2014, 2021)]
    assert cohorts.year[np.isfinite(cohorts.abundance)].tolist() == [2016, 2017, 2019, 2020]
    assert cohorts.covariates["monsoon"].tolist() == study.covariates["monsoon"].drop(2).tolist()


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_a_fall_count_above_the_ceiling_reaches_the_last_step_as_a_wide_error_and_a_note(fits):
    data = fits["residency"].data
    fall = np.where(data.year == 2012, 31000, data.fall)
    fit = sample("residency", replace(data, fall=fall, fall_se=data.fall_se / data.fall * fall), a="~ monsoon", **SHORT)
    assert rows(fit, "abundance")["upper"][1] > 90_000
    last = sample("recruitment", age0.recruitment_data(fit), **SHORT)
    assert any("2012" in note and "no upper limit" in note for note in last.notes)


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_a_step_that_did_not_converge_taints_the_later_ones(study, fits):
    with pytest.warns(zoo.FitWarning, match="outmigration, which did NOT CONVERGE"):
        data = age0.residency_data(replace(fits["outmigration"], problems=("R-hat is high",)))
    last = sample("recruitment", age0.recruitment_data(sample("residency", data, **SHORT)), **SHORT)
    assert any("outmigration, which did NOT CONVERGE" in note for note in last.notes)


def test_swapped_seasons_and_wrong_fits_are_caught(study, fits):
    assert "not swapped" in str(age0.outmigration_data(study.rivers, fits["fall"], fits["summer"]))
    for call, message in [
        (lambda: age0.outmigration_data(study.rivers, fits["fall"], fits["fall"]), "same catches"),
        (lambda: age0.residency_data(fits["fall"]), "needs a fit of outmigration, and was given a fit of catch"),
        (lambda: age0.recruitment_data(ml("residency", fits["residency"].data, starts=1)), "Use NUTS"),
    ]:
        with pytest.raises(zoo.DataError, match=message):
            call()


def shifted(catches, years):
    return replace(catches, hauls=catches.hauls.assign(year=catches.hauls["year"] + years))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"covariates": s.covariates.drop(1)}, "step residency: year 2012: monsoon is missing"),
        (lambda s: {"covariates": s.covariates.drop(columns="catfish")}, "step recruitment: Unknown covariate 'catf"),
        (lambda s: {"covariates": s.covariates.assign(year=range(10))}, "years don't match: the covariates are of 0"),
        (lambda s: {"covariates": s.covariates.assign(year=2011)}, "2011 is no year, or stands twice"),
        (lambda s: {"covariates": s.covariates.drop(columns="year")}, "need a column `year`"),
        (
            lambda s: {"summer": shifted(s.summer, -30), "fall": shifted(s.fall, -30), "covariates": None},
            "step outmigration: The years don't match: the abundances are of 1981",
        ),
        (lambda s: {"settings": {"residence": {}}}, "Did you mean 'residency'"),
        (lambda s: {"rivers": s.fall}, "rivers must be Rivers"),
    ],
)
def test_a_fault_in_any_step_is_named_before_anything_is_sampled(study, change, message, tmp_path):
    with pytest.raises(zoo.DataError, match=message):
        run(study, **change(study), out=tmp_path / "fits")
    assert not (tmp_path / "fits").exists()


def test_an_earlier_run_is_not_overwritten(study, fits, saved):
    with pytest.raises(zoo.DataError, match="earlier run"):
        run(study, out=saved)
