from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, ml, probability, rows, sample
from scipy import stats

import zoo
from zoo.modelling.builder import Builder
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"N": 500, "released": 100}  # for the contract test

TRIGGERFISH, RELEASE = lookup("petersen").example()


def surveys(day, seen, tagged, gear="video"):
    return zoo.Surveys(day=day, gear=[gear] * len(day), seen=seen, tagged=tagged)


def test_the_papers_intervals_without_movement():
    fit = sample("petersen", TRIGGERFISH, **RELEASE, estimator="ratio")
    found = rows(fit, "N")
    published = [[1943, 1653, 2233], [1497, 1273, 1720], [1461, 1243, 1679]]
    assert found.loc[[0, 1, 3], ["estimate", "lower", "upper"]].round().to_numpy().tolist() == published
    assert np.isnan(found["estimate"][2])
    assert "no answer" in found["note"][2]
    assert "too narrow" in str(fit)


def test_the_papers_estimates_given_its_tagged_fish_on_site():
    for row, on_site, published in ((0, 42, 1218), (1, 42, 938), (3, 49, 1068)):
        assert (
            round(rows(ml("petersen", TRIGGERFISH, released=on_site, estimator="ratio"), "N")["estimate"][row])
            == published
        )


def test_the_supplements_directed_movement_causes_no_bias():
    # Of 100 tagged, 26% leave each day, 20 of the first 26 to nearby, whence 15% return. The counts are in thousandths.
    telemetry = zoo.simulate("movement", exit=0.26, entry=0.1, days=2, seed=1)
    data = surveys([2, 3], [116_500, 126_685], [18_500, 14_440])
    rates = {"exit": 0.26, "entry": 0.15 * 20 / 26, "loss": 0}
    fit = ml("petersen", data, released=100, estimator="ratio", telemetry=telemetry, **rates)
    assert rows(fit, "tagged_on_site")["estimate"].tolist() == pytest.approx([74, 57.76])
    assert rows(fit, "N")["estimate"].tolist() == pytest.approx([466, 506.74])


@pytest.mark.parametrize("fit", [ml, sample])
def test_no_tagged_fish_gives_a_lower_bound(fit):
    traps = rows(fit("petersen", TRIGGERFISH, **RELEASE), "N").iloc[2]
    alive = np.arange(113)

    def none_tagged(size):
        return stats.binom.pmf(alive, 112, 0.6) @ (1 - alive / size) ** 173

    # At an honest lower limit, a catch with no tags has the chance 2.5%.
    assert none_tagged(traps["lower"]) == pytest.approx(0.025, abs=0.01)
    assert "only the lower bound holds" in traps["note"]
    assert traps["upper"] == np.inf if fit is ml else "prior" in traps["note"]


def test_matches_brute_force_and_sums_to_one():
    """Over which of the three tagged fish survive release, and which fish each sighting is."""
    sizes, total = [5, 4], 0
    for tagged in product(range(3), repeat=2):
        expected = 0
        for survives in product([0, 1], repeat=3):
            chance = np.prod([0.6 if lives else 0.4 for lives in survives])
            for size, k in zip(sizes, tagged, strict=True):
                chance *= np.mean(
                    [sum(fish < sum(survives) for fish in two) == k for two in product(range(size), repeat=2)]
                )
            expected += chance
        found = probability("petersen", surveys([2, 3], [2, 2], tagged), released=3, release_survival=0.6, N=sizes)
        assert found == pytest.approx(expected)
        total += found
    assert total == pytest.approx(1)


@pytest.mark.parametrize("inflation", [None, 3])
def test_counts_given_the_share_sum_to_one_with_the_stated_variance(inflation):
    k = np.arange(11)
    chances = np.array(
        [probability("petersen", surveys([2], [10], [i]), released=9, share=0.3, overdispersion=inflation) for i in k]
    )
    assert (chances.sum(), chances @ k, chances @ (k - 3) ** 2) == pytest.approx((1, 3, 2.1 * (inflation or 1)))


def test_with_telemetry_the_likelihood_is_joint():
    telemetry, rates = lookup("movement").example()[0], {"exit": 0.1, "entry": 0.2, "loss": 0.01}
    apart = zoo.loglik("petersen", TRIGGERFISH, **RELEASE, share=0.04) + zoo.loglik("movement", telemetry, **rates)
    assert zoo.loglik("petersen", TRIGGERFISH, **RELEASE, share=0.04, telemetry=telemetry, **rates) == pytest.approx(
        apart
    )


def test_gradient():
    telemetry, formulas = lookup("movement").example()
    assert_gradient("petersen", TRIGGERFISH, **RELEASE, telemetry=telemetry, **formulas, overdispersion=4)


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth_and_ignoring_movement_does_not(fit):
    rates, release = {"exit": 0.1, "entry": 0.1}, {"released": 2000, "release_survival": 0.7, "mortality": 0.01}
    data = zoo.simulate("petersen", N=[9000, 6000], days=[8, 20], seen=5000, **rates, **release, seed=1)
    telemetry = zoo.simulate("movement", **rates, loss=0.01, released=150, days=20, seed=2)
    joint = fit("petersen", data, **release, telemetry=telemetry, area=2)
    assert_recovers(joint, N=[9000, 6000], density=[4500, 3000], tagged_on_site=data.truth["tagged_on_site"], **rates)
    assert (rows(fit("petersen", data, **release), "N")["lower"] > [9000, 6000]).all()


def test_no_draw_is_below_the_animals_trapped():
    fit = sample("petersen", surveys([2], [40], [19], "trap"), released=20)
    assert fit.idata.posterior["N"].min() >= 41
    assert "held up" not in str(fit)
    assert "held up to the animals seen" in str(ml("petersen", fit.data, released=20, release_survival=0.8))


def test_gears_can_share_a_days_estimate():
    fit = ml("petersen", TRIGGERFISH, **RELEASE, share="~ day")
    assert rows(fit, "N")["estimate"].tolist() == pytest.approx([67.2 * 2928 / 129] * 2 + [67.2 * 1285 / 51] * 2)
    assert estimate(ml("petersen", surveys([2], [50], [30]), released=20), "N") == pytest.approx(100 / 3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "released=112"),
        ({"released": 112, "repeated": []}, r"day 22.*more recaptures \(122\) than the 112 released"),
        ({"released": [60, 52]}, "a release_day for each"),
        ({"released": {1: 5, 30: 107}}, r"day 22.*more recaptures \(7\) than the 5 released"),
        ({"released": 112, "exit": "~ 1"}, "needs telemetry"),
        ({"released": 112, "release_day": 30}, "before the release"),
        ({"released": 112, "telemetry": zoo.simulate("movement", exit=0.1, entry=0.1, days=30, seed=1)}, "day 1 to 30"),
        ({"released": 112, "estimator": "raito"}, "Did you mean 'ratio'"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("petersen", TRIGGERFISH, **settings)


SEINE = surveys([1], [600], [360], "seine")


@pytest.mark.parametrize("fit", [ml, sample])
def test_a_gear_that_counts_each_animal_once_has_the_hypergeometric_interval(fit):
    found = fit("petersen", SEINE, released=600)
    size = rows(found, "N").iloc[0]
    assert size[["estimate", "lower", "upper"]].tolist() == pytest.approx([1000, 962, 1044], abs=4)
    assert size["sd"] == pytest.approx(21.0, rel=0.06)  # Chapman's
    assert "name it in `repeated`" in str(found)
    assert rows(fit("petersen", SEINE, released=600, repeated=["seine"]), "N")["sd"][0] == pytest.approx(33.5, rel=0.06)


def test_pooled_catches_have_one_estimate_with_the_variance_of_both():
    found = rows(ml("petersen", surveys([1, 1], [600, 200], [360, 120], "seine"), released=600, share="~ day"), "N")
    variance = (stats.hypergeom.var(1000, 600, 600) + stats.hypergeom.var(1000, 600, 200)) * (1000 / 480) ** 2
    assert found["estimate"].tolist() == pytest.approx([1000, 1000], abs=0.1)
    assert found["sd"].tolist() == pytest.approx([np.sqrt(variance)] * 2, rel=0.06)


def test_a_catch_of_different_animals_matches_brute_force_and_sums_to_one():
    catches, total = list(combinations(range(5), 3)), 0
    for k in range(4):
        by_survivors = [np.mean([sum(fish < alive for fish in catch) == k for catch in catches]) for alive in range(4)]
        found = probability("petersen", surveys([2], [3], [k], "trap"), released=3, release_survival=0.6, N=5)
        assert found == pytest.approx(stats.binom.pmf(range(4), 3, 0.6) @ by_survivors)
        total += found
    assert total == pytest.approx(1)


@pytest.mark.parametrize(
    ("fit", "tagged", "share", "flagged"),
    [
        (sample, [10, 14, 0, 0], "~ day + gear", [2, 3]),
        (ml, [10, 14, 0, 0], "~ day + gear", [2, 3]),
        (ml, [10, 0, 12, 0], "~ day + gear", [1, 3]),
        (ml, [10, 14, 12, 0], "~ day + gear", []),
        (ml, [10, 0, 0, 12], "~ day + gear", []),
        (ml, [10, 0, 0, 0], "~ depth", [1, 2, 3]),
        (ml, [0, 10, 0, 0], "~ depth", []),
    ],
)
def test_any_formula_that_leaves_n_without_a_limit_says_so(fit, tagged, share, flagged):
    table = {"day": [10, 10, 20, 20], "gear": ["trap", "net"] * 2, "seen": [200, 300] * 2, "depth": [1, 2, 3, 4]}
    found = fit("petersen", zoo.read(pd.DataFrame(table).assign(tagged=tagged)), released=100, share=share)
    assert np.flatnonzero(rows(found, "N")["note"].str.contains("none tagged")).tolist() == flagged


def test_advice_that_is_followed_is_accepted():
    telemetry = zoo.simulate("movement", exit=0.1, entry=0.1, released=[9, 9], days=43, seed=1)
    for settings, advice, mended in [
        ({"released": 112, "repeated": []}, r"repeated=\['video'\]", {"repeated": ["video"]}),
        ({"released": [60, 52]}, r"release_day=\[1, 8\]", {"release_day": [1, 8]}),
        ({"released": {1: 112}, "release_day": 1}, "Leave out release_day", {"release_day": None}),
        ({"released": 112, "estimator": "ratio", "overdispersion": 2}, "Leave out", {"overdispersion": None}),
        ({"released": 200, "repeated": [], "overdispersion": 2}, "in `repeated`", {"repeated": ["video"]}),
        ({"released": 112, "mortality": 0.1, "N": 900}, "give `share`", {"N": None, "share": 0.1}),
    ]:
        with pytest.raises(zoo.DataError, match=advice):
            Builder(lookup("petersen"), TRIGGERFISH, settings)
        assert Builder(lookup("petersen"), TRIGGERFISH, {k: v for k, v in (settings | mended).items() if v is not None})
    for release, noted in (({"released": 112}, True), ({"released": [60, 52], "release_day": [1, 2]}, False)):
        notes = Builder(lookup("petersen"), TRIGGERFISH, {**release, "telemetry": telemetry}).notes
        assert any("list `released`" in note for note in notes) == noted


def test_pooling_gears_as_advised_passes_the_check_of_recaptures():
    def recaptures(**settings):
        checks = ml("petersen", TRIGGERFISH, **RELEASE, **settings).check()
        return next(check for check in checks if check.name == "Recaptures")

    assert "day 43 trap" in recaptures().message and "share='~ day'" in recaptures().message
    assert recaptures(share="~ day").status == "pass"


def test_n_by_group_is_that_of_each_group_alone(tmp_path):
    table = pd.DataFrame({"day": [2, 2, 5], "gear": "trap", "sex": [*"mfm"], "seen": [100, 200, 90]})
    table["tagged"] = [20, 16, 0]
    data, released = zoo.read(table), {"m": 60, "f": {1: 30, 2: 10}}
    assert "N='~ sex'" in str(ml("petersen", data, released=100))
    with pytest.raises(zoo.DataError, match="released={'m': 50, 'f': 50}"):
        zoo.build("petersen", data, released=100, N="~ sex")
    with pytest.raises(zoo.DataError, match="For groups, add N="):
        zoo.build("petersen", data, released=released)
    fit = ml("petersen", data, released=released, N="~ sex")
    apart = pd.concat(
        [rows(ml("petersen", zoo.read(table[i : i + 1]), released=n), "N") for i, n in enumerate([60, 40])]
    )
    by_sex, total = rows(fit, "N_group"), rows(fit, "N")
    assert by_sex["sex"].tolist() == [*"mfm"] and "none tagged" in by_sex["note"][2]
    np.testing.assert_allclose(by_sex[["estimate", "lower"]][:2], apart[["estimate", "lower"]], rtol=0.03)
    assert (total["day"].tolist(), total["estimate"].item()) == ([2], pytest.approx(300 + 500, abs=0.1))
    fit.save(tmp_path / "fit.nc")
    assert len(zoo.load(tmp_path / "fit.nc").check())
    one_share = rows(ml("petersen", data, released=released, N="~ sex", share="~ day"), "N_group")
    assert one_share["estimate"][:2].tolist() == pytest.approx([60 / 0.12, 40 / 0.12], abs=0.1)


def test_tags_released_on_several_days():
    rates, release = {"exit": 0.2, "entry": 0.1}, {"released": [1500, 2500], "release_day": [1, 6], "mortality": 0.02}
    data = zoo.simulate("petersen", N=9000, days=[3, 6, 9], seen=5000, **rates, **release, seed=1)
    telemetry = zoo.simulate("movement", **rates, released=[300, 0, 0, 300], days=9, seed=2)
    fit = ml("petersen", data, **release, telemetry=telemetry, loss=0)
    assert_recovers(fit, N=[9000] * 3, tagged_on_site=data.truth["tagged_on_site"], **rates)

    def left(days):
        return 0.98**days * np.linalg.matrix_power([[0.8, 0.2], [0.1, 0.9]], days)[0, 0]

    known = ml("petersen", data, released={1: 1500, 6: 2500}, mortality=0.02, telemetry=telemetry, loss=0, **rates)
    expected = [1500 * left(2), 1500 * left(5) + 2500, 1500 * left(8) + 2500 * left(3)]
    assert rows(known, "tagged_on_site")["estimate"].tolist() == pytest.approx(expected)
