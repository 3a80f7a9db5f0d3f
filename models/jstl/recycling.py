"""For ``jstl``: animals that lose every tag and are tagged anew, and so begin a second history.

The paper finds that they inflate N, and offers no cure. Ours keeps each history's likelihood given its first capture,
and takes the first captures on each occasion as Poisson, with mean p times the untagged animals expected to be alive,
those that have shed their tags included.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo import DataError
from zoo.extend import (
    ONE_ROW,
    Animals,
    Builder,
    Chance,
    Check,
    Draws,
    Paths,
    Quantity,
    Tensor,
    Values,
    distinct,
    pm,
    population,
    pt,
)

# The two tags are lost alike, so one state serves for either alone.
WAITING, UNTAGGED, TWO, ONE, NONE, DEAD = range(6)
MARKED = slice(TWO, DEAD)  # alive, and tagged at some time
MATTERS = 0.02  # a recycled share from which the fit warns


def warn_of_recycling(b: Builder, animals: Animals, transition: Tensor, retag: Tensor, released: np.ndarray) -> None:
    """For the paper's model: the share of the histories expected to be of an animal that had lost every tag."""
    data = animals.data
    added = _tally(animals, released, data.first, data.counts)
    added -= _tally(animals, released, data.last, data.counts * data.lost)

    def share(draws: Draws) -> np.ndarray:
        moves, caught = draws(transition)[..., MARKED, MARKED], draws(retag)
        marked, recycled = np.zeros((len(draws), animals.n, 3)), np.zeros(len(draws))
        for t in range(1, data.n_occasions):
            marked = np.einsum("dci,dcij->dcj", (marked + added[:, t - 1]).clip(0), moves[:, :, t - 1])
            recycled += (marked[..., -1] * caught[..., t]).sum(axis=1)
            marked[..., -1] *= 1 - caught[..., t]
        return recycled[:, None] / data.n_animals

    def warning(expected: float) -> str | None:
        if not expected >= MATTERS:
            return None
        return (
            f"If animals that lose every tag are tagged anew, about {expected:.0%} of these histories are of animals "
            "counted before, and so is about that share of N. If so, fit with recycled=True."
        )

    def check(_: Draws, summary: pd.DataFrame) -> Check:
        expected = summary["estimate"][summary["parameter"] == "recycled_share"].item()
        message = warning(expected)
        fine = "Too few animals lose every tag for tagging them anew to inflate N."
        return Check("Recycling", "warn" if message else "pass", message or fine, {"recycled_share": expected})

    b.derive(lambda draws, _: {"recycled_share": share(draws)}, recycled_share=ONE_ROW)
    b.remark(lambda values: warning(float(np.median(values["recycled_share"]))))
    b.check(check)


def observe_recycled(b: Builder, paths: Paths, entry: Tensor, p: Tensor, permanent: np.ndarray, given: str) -> None:
    """``paths`` is given each first capture. ``permanent`` is by class, the tensors by class and occasion."""
    animals, data = paths.animals, paths.animals.data
    population.refuse_own_effects(animals, "Use conditional=True")
    begun = _tally(animals, paths.released, data.first, data.counts).sum(axis=-1).astype(np.int64)
    retag = p * ~permanent[:, None]
    fresh, shed = _expected_untagged(paths, entry, p, retag, permanent)
    new = p * fresh + retag * shed  # the histories begun, for each animal of N
    log_share = pt.log(new) - pt.log(new.sum(axis=1, keepdims=True))
    expected = pt.dot(1 / new.sum(axis=1), animals.sizes)
    pm.Deterministic("N_expected", expected)

    histories = paths.likelihood(given, int(data.counts @ data.caught.sum(axis=1)))
    assert histories.point_of_row is not None
    cell = np.zeros(histories.point_of_row.max() + 1, np.int64)
    cell[histories.point_of_row] = animals.of_row * data.n_occasions + data.first
    used = np.flatnonzero(begun)
    total = histories.total + pt.dot(log_share.ravel()[used], begun.ravel()[used])

    # Under the 1/N prior the Poisson total drops out, and leaves these multinomial shares.
    least = int((data.counts @ data.caught).max())
    size = b.superpopulation(least)
    if size is not None:
        mean = size * data.n_animals / expected
        total, given = total + data.n_animals * pt.log(mean) - mean, given + b.ml * ", with the Poisson number seen"
        fixed = "" if isinstance(b.setting("N"), str) else "fixed"
        b.quantities.append(Quantity("N", ONE_ROW, size[None], "log", notes=fixed, typical=least, floor=least))
    else:
        _level_entry_prior(b, animals, (p * fresh).sum(axis=1) / new.sum(axis=1))

    def points(draws: Draws, part: slice) -> np.ndarray:
        return histories.points(draws, part) + draws(log_share, cell[part])

    b.observe(replace(histories, total=total, points=points, given=given))
    b.replicate(
        "the histories begun",
        pd.DataFrame({"time": data.occasions.index}),
        begun.sum(axis=0),
        lambda draws, chance: chance.split(np.tile(animals.sizes, (len(draws), 1)), draws(new)).sum(axis=1),
    )
    b.notes.append(
        "recycled=True takes it that animals caught with no tags left were tagged anew. WAIC and AICc can't confirm "
        "that; only the field protocol can. The likelihood is a composite one, so its intervals are approximate."
    )
    shares = pt.stack([entry, p, fresh, shed * ~permanent[:, None]])
    _derive_numbers(b, paths, begun, permanent, shares, None if size is None else size / expected)


def _level_entry_prior(b: Builder, animals: Animals, not_recycled: Tensor) -> None:
    """Keeps the default prior on entry from favouring recycled animals over entrants.

    On the numbers that enter, a Dirichlet on k free shares has a density in N^-k. That hardly matters while N is near
    the histories seen, but here the share ``not_recycled`` is loosely known, and would be pulled far down.
    """
    design = b.variables["entry"].design
    if b.priors is not None and design.n_free and design.saturated and not b.priors.has("entry"):
        pm.Potential("entry_prior", design.n_free * pt.dot(pt.log(not_recycled), animals.sizes / animals.sizes.sum()))
        b.described.append(
            ("entry", b.setting("entry"), "mlogit", "entry", f"times (1 - recycled share)^{design.n_free}")
        )


def _tally(animals: Animals, released: np.ndarray, when: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each row's ``counts`` at one of its captures, by class, occasion and marked state."""
    tally = np.zeros((animals.n, animals.data.n_occasions, 3))
    np.add.at(tally, (animals.of_row, when, released[np.arange(len(when)), when] - TWO), counts)
    return tally


def _expected_untagged(
    paths: Paths, entry: Tensor, p: Tensor, retag: Tensor, permanent: np.ndarray
) -> tuple[Tensor, Tensor]:
    """As shares of N, by class and occasion: the animals alive and never caught, and those with no tags left.

    The shares that get one tag, get two or are not released are taken as they were on each occasion.
    """
    animals, data = paths.animals, paths.animals.data
    at_once = data.lost & (data.first == data.last)
    begun = _tally(animals, paths.released, data.first, data.counts).sum(axis=-1, keepdims=True)
    tagged = _tally(animals, paths.released, data.first, data.counts * ~at_once)
    overall = tagged.sum(axis=1, keepdims=True) / begun.sum(axis=1, keepdims=True)
    tagged_as = np.where(begun > 0, tagged / np.maximum(begun, 1), 0 if animals.by_cohort else overall)
    caught = np.zeros(begun.shape[:2])
    np.add.at(caught, animals.of_row, data.caught * data.counts[:, None])
    removed = _tally(animals, paths.released, data.last, data.counts * (data.lost & ~at_once)).sum(axis=-1)
    removal = removed / np.maximum(caught - begun[..., 0], 1)

    stays = pt.stack([1 - p * removal] * 2 + [1 - retag - (p - retag) * removal], axis=-1)
    moves, unseen = paths.transition[..., MARKED, MARKED], paths.transition[..., UNTAGGED, UNTAGGED] * (1 - p[:, :-1])
    kin = _cohorts_of_one_population(animals, permanent) if animals.by_cohort else None
    fresh, shed, marked = [entry[:, 0]], [pt.zeros(animals.n)], pt.zeros((animals.n, 3))
    for t in range(data.n_occasions - 1):
        marked = marked * stays[:, t] + (p[:, t] * fresh[t] + retag[:, t] * shed[t])[:, None] * tagged_as[:, t]
        marked = (marked[:, :, None] * moves[:, t]).sum(axis=1)
        fresh.append(fresh[t] * unseen[:, t] + entry[:, t + 1])
        shed.append(marked[:, -1] if kin is None else pt.dot(kin, marked[:, -1]))
    return pt.stack(fresh, axis=1), pt.stack(shed, axis=1)


def _cohorts_of_one_population(animals: Animals, permanent: np.ndarray) -> np.ndarray:
    """Where retention depends on the time of tagging each cohort is a class, but they all feed one untagged pool."""
    if numeric := [name for name, variable in animals.covariates.items() if variable.levels is None]:
        raise DataError(
            f"With recycled=True, age or cohort can't go with the numeric covariate {numeric[0]}. Make it a factor."
        )
    columns = [column[animals.examples] for variable in animals.covariates.values() for column in variable.values.T]
    population = distinct([*columns, permanent], animals.n)[1]
    return (population[:, None] == population).astype(float)


def _derive_numbers(
    b: Builder, paths: Paths, begun: np.ndarray, permanent: np.ndarray, shares: Tensor, scale: Tensor | None
) -> None:
    """N is the histories, less those drawn as recycled, plus the animals never caught."""
    animals, data = paths.animals, paths.animals.data
    groups, group = animals.groups()
    membership, survival = np.eye(len(groups))[group], paths.transition[..., UNTAGGED, UNTAGGED]

    def numbers(draws: Draws, chance: Chance) -> Values:
        (entry, p, fresh, shed), phi = np.moveaxis(draws(shares), 1, 0), draws(survival)
        new = p * (fresh + shed)
        recycled = chance.binomial(begun, np.nan_to_num(shed / (fresh + shed)))
        seen = np.broadcast_to(animals.sizes.astype(float), new.shape[:2])
        if scale is not None:
            seen = seen * draws(scale)[:, None]
        elif not chance.expected:
            seen = chance.rng.gamma(seen)
        size = (seen / new.sum(axis=-1))[..., None]
        # Never-caught animals by their last occasion; then backwards, each untagged animal entered or was there before.
        dies = np.concatenate([1 - phi, np.ones_like(phi[..., :1])], axis=-1)
        unseen = chance.poisson(size * fresh * (1 - p) * dies)
        entered = np.where(fresh > 0, entry / fresh, 1)
        untagged, births, earlier = np.zeros_like(new), np.zeros_like(new), 0
        for t in reversed(range(data.n_occasions)):
            untagged[..., t] = earlier + begun[:, t] - recycled[..., t] + unseen[..., t]
            births[..., t] = chance.binomial(untagged[..., t].clip(0, 1e18), entered[..., t])
            earlier = untagged[..., t] - births[..., t]
        # The census starts at each first capture. Its animals with no tags left include those since tagged anew.
        census = paths.census(draws, chance, np.zeros((len(draws), 0)), np.arange(animals.n))
        known = census[..., TWO] + census[..., ONE] + census[..., NONE] * permanent[:, None]
        missed = chance.poisson(size * shed * (1 - p))
        present = np.einsum("dct,cg->dgt", untagged + recycled + missed - begun + known, membership)
        sizes = births.sum(axis=-1) @ membership
        return {
            **({"N": sizes.sum(axis=1, keepdims=True)} if scale is None else {}),
            "abundance": present.sum(axis=1),
            "births": births.sum(axis=1)[:, 1:],
            "recycled_share": recycled.sum(axis=(1, 2))[:, None] / data.n_animals,
            "N_group": sizes,
            "abundance_group": present.reshape(len(draws), -1),
        }

    time = pd.DataFrame({"time": data.occasions.index})
    labels = {**({"N": ONE_ROW} if scale is None else {}), "abundance": time, "births": time[1:]}
    if len(groups) > 1:
        labels |= {"N_group": groups, "abundance_group": groups.merge(time, how="cross")}
    b.derive(numbers, {}, **labels, recycled_share=ONE_ROW)
