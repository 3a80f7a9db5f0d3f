"""Shares that sum to 1: their priors, labels and predictions."""

import numpy as np
import pandas as pd
import pytest
from helpers import ml, rows, sample
from scipy import stats

import zoo
from zoo.tape.program import Space

MOVES = zoo.simulate("multistate", start=[200] * 3, phi=0.8, p=0.6, psi=0.1 + 0.7 * np.eye(3), occasions=5, seed=1)
SHORT = {"chains": 2, "cores": 1, "tune": 300}


def entry_prior(**settings):
    """The log density of the shares, as a function of the shares, for four occasions."""
    model = zoo.build(
        "popan", zoo.simulate("popan", N=50, phi=0.8, p=0.5, occasions=4, seed=1), phi=0.8, p=0.5, **settings
    )
    space, point = Space(model), np.array([[0.3, -1, 0.5]])
    shares = space.program(model["entry"])
    jacobian = (shares(point + 1e-6 * np.eye(3)) - shares(point - 1e-6 * np.eye(3)))[:, :3] / 2e-6
    return shares(point)[0], space.program(model.logp(model.free_RVs))(point).item() - np.linalg.slogdet(jacobian)[1]


def test_the_first_entry_share_is_uniform_and_the_others_divide_the_rest():
    shares, density = entry_prior()
    later = 1 - shares[0]
    assert density == pytest.approx(stats.dirichlet.logpdf(shares[1:] / later, [1, 1, 1]) - 2 * np.log(later))


@pytest.mark.parametrize(
    ("settings", "concentrations"),
    [
        ({"defaults": "0.1"}, [1, 1, 1, 1]),
        ({"priors": {"entry": "Dirichlet(2)"}}, [2, 2, 2, 2]),
        ({"priors": {"entry": "Dirichlet([5, 1, 2, 1])"}}, [5, 1, 2, 1]),
        ({"priors": {"entry_first": "Beta(5, 3)"}}, [5, 1, 1, 1]),
    ],
)
def test_other_priors_on_entry(settings, concentrations):
    shares, density = entry_prior(**settings)
    assert density == pytest.approx(stats.dirichlet.logpdf(shares, concentrations))


def test_a_standing_population_is_not_taken_for_a_growing_one():
    entry = np.r_[0.82, [0.02] * 9]
    found = []
    for seed in range(4):
        data = zoo.simulate("popan", N=300, phi=0.95, p=0.15, entry=entry, occasions=10, seed=seed)
        first = rows(sample("popan", data, **SHORT), "abundance").loc[0]
        found.append(first["estimate"] / data.truth["abundance"][0])
    assert np.mean(found) == pytest.approx(1, abs=0.12)


def test_the_rest_has_the_labels_of_the_moves_that_it_complements():
    table = rows(ml("multistate", MOVES, psi="~ I(Time > 1)", starts=1), "psi")
    sums = table.groupby(["state", "I(Time > 1)"])["estimate"].sum()
    assert sums.index.get_level_values(1).tolist() == [False, True] * table["state"].nunique()
    assert sums.tolist() == pytest.approx([1] * len(sums))


@pytest.mark.parametrize(
    ("fit", "model", "name", "settings", "given"),
    [
        (ml, "multistate", "psi", {}, {}),
        (sample, "multistate", "psi", SHORT, {}),
        (ml, "multistate", "psi", {"psi": "~ state:to + Time"}, {"Time": [0, 1, 2]}),
        (ml, "popan", "entry", {"entry": "~ Time", "fixed": {"entry[time=3]": 0.1}}, {}),
    ],
)
def test_predicted_shares_are_the_summarys(fit, model, name, settings, given):
    fitted = fit(
        model,
        MOVES if model == "multistate" else zoo.simulate("popan", N=500, phi=0.8, p=0.5, occasions=5, seed=1),
        **settings,
    )
    predicted = fitted.predict(name, **given)
    if given:
        predicted["time"] = predicted["Time"] + 1
    keys = [key for key in ("state", "to", "time") if key in predicted]
    both = pd.merge(predicted.astype(dict.fromkeys(keys, object)), rows(fitted, name), on=keys)
    assert len(both) == len(predicted) > 3
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], rtol=1e-4)


def test_shares_at_new_values_follow_the_coefficients():
    fit = ml("multistate", MOVES, psi="~ Time", starts=1)
    odds, places = np.exp(rows(fit, "psi_coef")["estimate"] @ [1, 20]), rows(fit, "psi")["to"].nunique()
    move = fit.predict("psi", Time=20, state="A", to="B")
    assert move["estimate"].item() == pytest.approx(odds / (1 + (places - 1) * odds))
    assert "outside the data" in move["note"].item()
    with pytest.raises(zoo.DataError, match="Unknown to 'Z'"):
        fit.predict("psi", to="Z")
