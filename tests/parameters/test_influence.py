"""Rows that a prior drives are marked, and others are not."""

import numpy as np
import pytest
from helpers import rows, sample

import zoo
from zoo.api.fit import results_of
from zoo.inference import influence

BIRDS = zoo.simulate("cjs", phi=0.6, p=0.7, releases=80, occasions=5, seed=1)
QUICK = {"cores": 1, "tune": 300}


def marked(fit):
    table = fit.summary()
    return table[table["note"].str.contains("depends on the prior")]


def test_the_figures_are_those_of_a_normal_prior_and_likelihood():
    data = zoo.simulate("cjs", phi=0.6, p=1, releases=2000, occasions=2, seed=1)
    alone = rows(zoo.fit("cjs", data, p=1, method="ml"), "phi").loc[0]
    centre, se = np.log(alone["estimate"] / (1 - alone["estimate"])), alone["sd"] / 0.24
    fit = sample(
        "cjs", data, p=1, priors={"phi_coef[Intercept]": f"Normal({centre + 5 * se}, {se})"}, draws=4000, **QUICK
    )
    values = {"phi": results_of(fit).posterior("phi")}
    found = influence.measure(*results_of(fit).built, values)[1]["phi"]
    # The posterior lies halfway, 2.5 SE from the prior's mean, with an SD of SE / sqrt(2).
    assert found.pull[0, 0] == pytest.approx(2.5 / np.sqrt(2), rel=0.1)
    assert found.share[0, 0] == pytest.approx(0.5, abs=0.15)
    assert "phi" in marked(fit)["parameter"].tolist()


def test_confounded_rates_under_flat_priors_are_marked_everywhere():
    fit, sound = sample("cjs", BIRDS, phi="~ time", p="~ time", cores=1), sample("cjs", BIRDS, phi="~ time", **QUICK)
    table = marked(fit).query("parameter in ['phi', 'p']")
    assert table[["parameter", "time"]].to_numpy().tolist() == [["phi", 4], ["p", 5]]
    assert fit.predict("phi")["note"].tolist() == ["", "", "", "depends on the prior"]
    assert fit.check()["sensitivity"].status == "warn"
    assert "depends on the prior" in str(zoo.compare({"all": fit, "sound": sound}))
    assert marked(sound).empty
    assert sound.check()["sensitivity"].status == "pass"


def test_a_dirichlet_that_shrinks_the_first_abundance_is_named():
    data = zoo.simulate("popan", N=200, phi=0.97, p=0.15, entry=np.r_[0.93, [0.005] * 14], occasions=15, seed=1)
    flat, default = (sample("popan", data, priors=priors, **QUICK) for priors in ({"entry": "Dirichlet(1)"}, None))
    assert 1 in marked(flat).query("parameter == 'abundance'")["time"].tolist()
    assert any("the prior for entry" in note for note in flat.notes)
    assert "abundance" not in marked(default)["parameter"].tolist()


def test_a_rate_with_no_failures_is_left_alone():
    assert marked(sample("cjs", zoo.simulate("cjs", phi=1, p=1, releases=15, occasions=4, seed=1), **QUICK)).empty
