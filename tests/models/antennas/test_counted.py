"""``closed`` on counts without histories, and the studies that have no estimate."""

from itertools import product
from math import comb, lgamma

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, histories, ml, rows, sample

import zoo
from zoo.modelling import simulation
from zoo.models.antennas import classical, simulators

P, C = [0.2, 0.5, 0.3], [0.5, 0.6, 0.1]
PASSES = ["first", "second", "third", "fourth"]


def test_counts_have_the_likelihood_of_any_histories_that_give_them():
    animals = histories("111", "101", "110", "100", "011", "010", "001", freq=[2, 3, -1, 5, 4, -2, 6])
    counts = zoo.Samples(caught=[11, 9, 15], recaptured=[0, 3, 9], released=[11, 6, 15])
    for size in {}, {"N": 40}:
        expected = zoo.loglik("closed", animals, p=P, c=C, **size)
        assert zoo.loglik("closed", counts, p=P, c=C, **size) == pytest.approx(expected)


def test_the_counts_of_two_animals_sum_to_one():
    total = 0
    for u1, u2, u3, m2, m3 in product(range(3), repeat=5):
        if u1 + u2 + u3 == 2 and m2 <= u1 and m3 <= u1 + u2:
            data = zoo.Samples(caught=[u1, u2 + m2, u3 + m3], recaptured=[0, m2, m3])
            ways = comb(2, u1) * comb(2 - u1, u2) * comb(u1, m2) * comb(u1 + u2, m3)
            total += ways * np.exp(zoo.loglik("closed", data, p=P, c=C))
    assert total == pytest.approx(1)


def test_removals_are_geometric(read_text):
    expected = lgamma(21) - lgamma(6) + np.log([0.5, 0.25, 0.125, 0.125]) @ [8, 5, 2, 5]
    assert zoo.loglik("closed", read_text("catch\n8\n5\n2\n"), p=0.5, N=20) == pytest.approx(expected)


def test_gradient():
    assert_gradient("closed", zoo.Samples(caught=[30, 25, 28], recaptured=[0, 9, 14]), p="~ Time + recapture")


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    data = simulation.run(simulators.samples, 1, N=3000, p=[*P, 0.2, 0.1], removal=0.1)
    result = fit("closed", data)
    assert_recovers(result, N=3000, p=[*P, 0.2, 0.1])
    assert result.check()["the catches"].status == "pass"
    assert_recovers(fit("closed", simulation.run(simulators.samples, 1, N=3000, p=[0.3] * 4, removal=1)), N=3000, p=0.3)


def test_the_check_finds_a_falling_p_and_effort_explains_it(read_text):
    data = read_text("pass,effort,catch\n1,4,520\n2,1,60\n3,4,220\n4,1,24\n")
    assert ml("closed", data).check()["the catches"].status == "fail"
    assert ml("closed", data, p="~ effort").check()["the catches"].status != "fail"


@pytest.mark.parametrize(
    ("counts", "figures"),
    [("948,421,167", ["Chapman's 2383", "Petersen's 2390"]), ("500,149,7", ["Chapman's 9393", "SE 3022"])],
)
def test_two_samples_match_the_textbooks(read_text, counts, figures):
    fit = ml("closed", read_text(f"marked,caught,recaptured\n{counts}\n"), conditional=True)
    marked, caught, recaptured = map(int, counts.split(","))
    assert estimate(fit, "N") == pytest.approx(marked * caught / recaptured, rel=1e-5)
    assert all(figure in " ".join(fit.notes) for figure in figures)


def test_rodli_tarn(public):
    fit = ml("closed", zoo.read(public("families/rodli.csv")), p="~ time", conditional=True)
    assert estimate(fit, "N") == pytest.approx(338.47, abs=0.005)
    assert "Chapman's 336.6" in " ".join(fit.notes)


def test_sunfish(public):
    data = zoo.read(public("families/sunfish.csv"))
    assert list(classical.estimates(data).values()) == pytest.approx([447.5, 430, 423], abs=0.5)
    assert "Schnabel's 447.5" in " ".join(ml("closed", data).notes)


def test_brook_trout_match_morans_estimates(public):
    table = pd.read_csv(public("families/brook_trout_removal.csv"))
    for row in table.index:
        fit = ml("closed", zoo.read(pd.DataFrame({"catch": table.loc[row, PASSES].astype(int)})))
        assert estimate(fit, "N") == pytest.approx(table["Moran.N"][row], abs=0.06)
        assert estimate(fit, "p") == pytest.approx(table["Moran.p"][row], abs=0.006)


def test_removals_at_several_sites_may_share_p(read_text):
    data = read_text("site,first,second\nupper,60,20\nlower,30,25\n", columns={"catch": PASSES[:2]})
    fit = ml("closed", data, N="~ site", conditional=True)
    assert estimate(fit, "p") == pytest.approx(0.5)
    assert rows(fit, "N_group").set_index("site")["estimate"].to_dict() == pytest.approx(
        {"upper": 80 / 0.75, "lower": 55 / 0.75}
    )


@pytest.mark.parametrize("conditional", [False, True])
def test_a_removal_whose_catches_do_not_fall_has_no_estimate(conditional):
    animals = histories("100", "010", "001", freq=[31, 35, 33])
    for data, settings in (animals, {"c": 0}), (zoo.Samples(caught=[31, 35, 33]), {}):
        fit = ml("closed", data, **settings, conditional=conditional)
        size = rows(fit, "N").iloc[0]
        assert "no estimate" in size["note"]
        assert not np.isfinite(size["estimate"]) and not np.isfinite(size["upper"])
        assert "don't fall (31, 35, 33)" in " ".join(fit.notes)
        assert conditional or size["lower"] == pytest.approx(193, abs=1)


def test_only_the_site_that_failed_is_marked(read_text):
    data = read_text("site,a,b,c\ngood,60,20,8\nbad,10,11,12\n", columns={"catch": ["a", "b", "c"]})
    notes = rows(ml("closed", data, p="~ site", conditional=True), "N_group").set_index("site")["note"]
    assert "no estimate" in notes["bad"] and notes["good"] == ""


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_no_recaptures_give_no_estimate_and_the_advice_does():
    data = histories("100", "010", "001", freq=[60, 30, 15])
    assert "No marked animal was recaptured" in " ".join(ml("closed", data).notes)
    assert "prior" in rows(sample("closed", data, draws=100, tune=100, chains=1), "N")["note"].item()
    assert estimate(ml("closed", data, c=0, conditional=True), "N") == pytest.approx(120)


def test_each_form_is_read_and_written_back(read_text, tmp_path):
    for text in (
        "Caught;Recaps;Released\n10;0;10\n20;4;19\n15;6;15\n",
        "day,caught,recaptured,marked\n1,10,0,0\n2,20,4,10\n5,15,6,25\n",
    ):
        data = read_text(text)
        assert (data.unmarked.tolist(), data.at_large.tolist()) == ([10, 16, 9], [0, 10, 25])
    for data in read_text(text), read_text("pass,catch,effort\n1,9,1.5\n2,4,1\n"):
        data.to_csv(tmp_path / "out.csv", overwrite=True)
        pd.testing.assert_frame_equal(zoo.read(tmp_path / "out.csv").to_frame(), data.to_frame())
        assert zoo.suggest(data).query("suits").index.tolist() == ["closed"]
    ml("closed", data).save(tmp_path / "fit.nc")
    assert "<svg" in zoo.load(tmp_path / "fit.nc").report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("caught,recaptured\n10,2\n20,4\n", "line 2, sample 1: 2 recaptured, but 0 marked"),
        ("caught,recaptured\n10,0\n3,4\n", "line 3.*4 recaptured, but 3 caught"),
        ("caught,recaptured,released\n10,0,10\n5,2,13\n", "line 3.*13 released, but 5 caught"),
        ("caught,recaptured\n10,0\n", "two samples"),
        ("marked,caught,recaptured\n100,50,9\n80,40,7\n", "line 2: marked is 100"),
        ("site,pass,catch\na,1,9\na,2,4\nb,1,7\nb,2,2\n", "line 4: pass is '1'.*several sites"),
        ("catch\n9\n-1\n", "line 3.*the catch is -1"),
    ],
)
def test_refusals(read_text, text, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(text)


def test_counts_cannot_show_a_mixture():
    with pytest.raises(zoo.DataError, match="need each animal's history"):
        zoo.build("closed", zoo.Samples(caught=[9, 4]), mixture=2)
