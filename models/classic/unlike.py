"""Simulators of animals that are not all alike, to validate the remedies for that. Their data are fitted by cjs."""

import numpy as np
import pandas as pd
import scipy  # which loads each of its parts at first use

from zoo import Histories
from zoo.extend import simulation


def trap_response(
    rng: np.random.Generator, *, phi: float, p: float, p_after_capture: float, releases: int, occasions: int
) -> Histories:
    caught = _caught(rng, phi, np.full(releases * (occasions - 1), p), occasions, p_after_capture)
    return Histories(caught=caught, truth={"p": {0: p, 1: p_after_capture}})


def two_classes(
    rng: np.random.Generator, *, phi: float, shy: float, bold: float, share_bold: float, releases: int, occasions: int
) -> Histories:
    is_bold = rng.random(releases * (occasions - 1)) < share_bold
    truth = {"p": {1: shy, 2: bold}, "pi": {1: 1 - share_bold, 2: share_bold}}
    return Histories(caught=_caught(rng, phi, np.where(is_bold, bold, shy), occasions), truth=truth)


def own_effects(
    rng: np.random.Generator, *, phi: float, p: float, p_sd: float, releases: int, occasions: int
) -> Histories:
    own = scipy.special.expit(rng.normal(scipy.special.logit(p), p_sd, releases * (occasions - 1)))
    return Histories(caught=_caught(rng, phi, own, occasions))


def sex_often_unknown(
    rng: np.random.Generator, *, phi_female: float, phi_male: float, p: float, releases: int, occasions: int
) -> Histories:
    """Each capture is an even chance to tell the sex, so it is known mostly of the animals that lived long."""
    is_male = rng.random(releases * (occasions - 1)) < 0.5
    caught = _caught(rng, np.where(is_male, phi_male, phi_female)[:, None], np.full(len(is_male), p), occasions)
    is_known = rng.binomial(caught.sum(axis=1), 0.5) > 0
    sex = pd.Series(np.where(is_male, "male", "female")).where(is_known)
    truth = {"phi": {"female": phi_female, "male": phi_male}, "level_share": 0.5}
    return Histories(caught=caught, covariates=pd.DataFrame({"sex": sex}), truth=truth)


def by_mass(
    rng: np.random.Generator, *, grams: float, slope: float, p: float, releases: int, occasions: int
) -> Histories:
    """Mass is within 18% of ``grams``, in ten steps. Survival is 0.7 at the mean."""
    steps = (grams * np.linspace(0.82, 1.18, 10)).round()
    mass = rng.choice(steps, releases * (occasions - 1))
    intercept = scipy.special.logit(0.7) - slope * grams
    caught = _caught(rng, scipy.special.expit(intercept + slope * mass)[:, None], np.full(len(mass), p), occasions)
    survival = dict(zip(steps, scipy.special.expit(intercept + slope * steps), strict=True))
    truth = {"phi": survival, "phi_coef": {"Intercept": intercept, "mass": slope}}
    return Histories(caught=caught, covariates=pd.DataFrame({"mass": mass}), truth=truth)


def _caught(
    rng: np.random.Generator,
    phi: float | np.ndarray,
    p: np.ndarray,
    occasions: int,
    p_after_capture: float | None = None,
) -> np.ndarray:
    """Each animal has its own ``p``. As many are marked on each occasion but the last."""
    marked_on = np.arange(len(p)) % (occasions - 1)
    present = simulation.lives(rng, marked_on, phi, np.ones(occasions - 1))
    caught = np.arange(occasions) == marked_on[:, None]
    for t in range(1, occasions):
        chance = p if p_after_capture is None else np.where(caught[:, t - 1], p_after_capture, p)
        caught[:, t] |= present[:, t] & (rng.random(len(p)) < chance)
    return caught
