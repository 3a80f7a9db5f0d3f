"""For ``jstl``: animals that lose every tag and are tagged anew, and so begin a second history.

The paper finds that they inflate N, and offers no cure. Ours keeps each history's likelihood given its first capture,
and takes the first captures on each occasion as Poisson, with mean p times the untagged animals expected to be alive,
those that have shed their tags included.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zoo import DataError
from zoo.extend import (
    ONE_ROW,
    Animals,
    Builder,
    Caution,
    Chance,
    Draws,
    Paths,
    Tensor,
    Values,
    distinct,
    pm,
    population,
    pt,
)

from .checks import MATTERS
from .tags import BOTH, DEAD, MARKED, NONE, STATE_OF_CODE, UNTAGGED, Tags, tally

IMMORTAL = 0.999  # survival over an interval from which maximum likelihood has put it on its boundary


@dataclass(frozen=True)
class Untagged:
    """By class and occasion. All but ``p`` are shares of N."""

    p: Tensor
    entry: Tensor
    fresh: Tensor  # alive, and never caught
    shed: Tensor  # alive, and not to be known again

    @property
    def begun(self) -> Tensor:
        """The histories that begin."""
        return self.p * (self.fresh + self.shed)


def observe_recycled(b: Builder, paths: Paths, p: Tensor, in_hand: Tensor, permanent: np.ndarray, given: str) -> None:
    """``paths`` is given each first capture. ``permanent`` is by class, and the tensors are by class and occasion.

    ``in_hand`` is the chance of a recapture that shows both tags' places, as retagging needs.
    """
    animals, data = paths.animals, paths.animals.data
    is_first = np.arange(data.n_occasions) == data.first[:, None]
    begun = tally(animals, paths.released, is_first).sum(axis=-1).astype(np.int64)
    untagged = _expected_untagged(paths, b.variables["entry"].tensor, p, in_hand, permanent)
    new = untagged.begun
    log_share = pt.log(new) - pt.log(new.sum(axis=1, keepdims=True))
    expected = pt.dot(1 / new.sum(axis=1), animals.sizes)
    pm.Deterministic("N_expected", expected)

    histories = paths.likelihood(given, int(data.counts @ data.caught.sum(axis=1)))
    cell = (animals.of_row * data.n_occasions + data.first)[paths.examples]  # where each distinct history begins
    used = np.flatnonzero(begun)
    total = histories.total + pt.dot(log_share.ravel()[used], begun.ravel()[used])

    def points(draws: Draws, part: slice) -> np.ndarray:
        return histories.points(draws, part) + draws(log_share, cell[part])

    # Under the 1/N prior the Poisson total drops out, and leaves these multinomial shares.
    least = int((data.counts @ data.caught).max())
    size = b.superpopulation(least, grouped=True)
    if size is None:
        _level_entry_prior(b, paths, untagged)
        b.observe(replace(histories, total=total, points=points))
    else:
        mean = size * data.n_animals / expected
        number_seen = data.n_animals * pt.log(mean) - mean
        given += ", with the Poisson number seen" if b.ml else ""
        b.observe(replace(histories, total=total + number_seen, rest=number_seen, points=points, given=given))
        population.report_size(b, size, floor=least, typical=least)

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
    _derive_numbers(b, paths, begun, permanent, untagged, None if size is None else size / expected)
    if b.variables["phi"].design.n_free and size is None:
        _caution_on_survival(b, float(np.median(data.intervals[data.intervals > 0])))


def _level_entry_prior(b: Builder, paths: Paths, untagged: Untagged) -> None:
    """Keeps the default prior on entry from favouring recycled animals over entrants.

    On the numbers that enter, a Dirichlet on k + 1 shares has a density in their total to the power -k. That hardly
    matters where the data fix the total, but here they fix it only together with the recycled animals, and it would be
    pulled far down. So each such power is cancelled by the share of that total which is truly new.
    """
    design, weights = b.variables["entry"].design, paths.animals.sizes / paths.animals.sizes.sum()
    if b.priors is None or not (design.n_free and design.saturated) or b.priors.has("entry"):
        return
    log_not_recycled = pt.log((untagged.p * untagged.fresh).sum(axis=1) / untagged.begun.sum(axis=1))
    if b.defaults == "0.1":  # one Dirichlet on all the shares
        log_factor, text = design.n_free * log_not_recycled, f"times (1 - recycled share)^{design.n_free}"
    else:  # the first share against the rest, and a Dirichlet on the rest, in each set of shares
        sets = len(np.unique(design.index, axis=0))
        carried_over = untagged.shed[:, :-1] * (1 - untagged.p[:, :-1]) * paths.transition[..., UNTAGGED, UNTAGGED]
        entrants, newly_shed = untagged.entry[:, 1:].sum(axis=1), (untagged.shed[:, 1:] - carried_over).sum(axis=1)
        log_truly_new = pt.log(entrants / (entrants + pt.maximum(newly_shed, 0)))
        log_factor = sets * log_not_recycled + (design.n_free - sets) * log_truly_new
        text = "levelled between entrants and recycled animals"
    pm.Potential("entry_prior", pt.dot(log_factor, weights))
    b.described.append(("entry", b.setting("entry"), "mlogit", "entry", text))


def _caution_on_survival(b: Builder, interval: float) -> None:
    explanation = (
        "Survival is estimated at 1, so every animal that lost its tags is taken to be there still. N is then likely "
        "to be too low, and the recycled share too high. Go by their intervals, or fit with method='nuts'."
    )

    def caution(values: Values) -> list[Caution]:
        if not b.ml:  # asked here, since a part of a joint model is built before its method is chosen
            return []
        if values["phi"][0].min() ** interval < IMMORTAL or values["recycled_share"][0, 0] < MATTERS:
            return []
        names = [name for name in ("N", "N_group", "recycled_share") if name in values]
        return [Caution(name, True, explanation, "rests on phi = 1") for name in names]

    b.caution(caution)


def _expected_untagged(paths: Paths, entry: Tensor, p: Tensor, in_hand: Tensor, permanent: np.ndarray) -> Untagged:
    """Follows the expected shares of N in each state forwards. What is done at a capture is taken as it was."""
    animals, data = paths.animals, paths.animals.data
    tagged_as, removal = _tagged_as(paths), _removal(paths)
    anew = p * ~permanent[:, None]
    stays = pt.stack([1 - p * removal] * 3 + [1 - anew - (p - anew) * removal], axis=-1)
    retagging = None if data.tags_added is None else (in_hand * (1 - removal))[..., None, None] * _retagging(paths)
    moves = paths.transition[..., MARKED, MARKED]
    uncaught = paths.transition[..., UNTAGGED, UNTAGGED] * (1 - p[:, :-1])
    kin = _cohorts_of_one_population(animals, permanent) if animals.by_cohort else None

    fresh, shed = [entry[:, 0]], [pt.zeros(animals.n)]
    marked = pt.zeros((animals.n, DEAD - BOTH))  # by class and marked state, of which the last is no tags
    for t in range(data.n_occasions - 1):
        begun = p[:, t] * fresh[t] + anew[:, t] * shed[t]
        released = marked * stays[:, t] + begun[:, None] * tagged_as[:, t]
        if retagging is not None:
            released += (marked[:, :, None] * retagging[:, t]).sum(axis=1)
        marked = (released[:, :, None] * moves[:, t]).sum(axis=1)
        fresh.append(fresh[t] * uncaught[:, t] + entry[:, t + 1])
        shed.append(marked[:, -1] if kin is None else pt.dot(kin, marked[:, -1]))
    return Untagged(p, entry, pt.stack(fresh, axis=1), pt.stack(shed, axis=1) * ~permanent[:, None])


def _tagged_as(paths: Paths) -> np.ndarray:
    """By class, occasion and marked state: the share of the new animals that were released so."""
    animals, data = paths.animals, paths.animals.data
    is_first = np.arange(data.n_occasions) == data.first[:, None]
    removed_at_once = data.lost & (data.first == data.last)
    begun = tally(animals, paths.released, is_first).sum(axis=-1, keepdims=True)
    tagged = tally(animals, paths.released, is_first & ~removed_at_once[:, None])
    overall = tagged.sum(axis=1, keepdims=True) / begun.sum(axis=1, keepdims=True)
    return np.where(begun > 0, tagged / np.maximum(begun, 1), 0 if animals.by_cohort else overall)


def _removal(paths: Paths) -> np.ndarray:
    """By class and occasion: the share of the recaptured animals that were not released."""
    animals, data, t = paths.animals, paths.animals.data, np.arange(paths.animals.data.n_occasions)
    recaptured = (data.caught & (t > data.first[:, None])) * data.counts[:, None]
    caught, removed = np.zeros((2, animals.n, data.n_occasions))
    np.add.at(caught, animals.of_row, recaptured)
    np.add.at(removed, animals.of_row, recaptured * (data.lost[:, None] & (t == data.last[:, None])))
    return removed / np.maximum(caught, 1)


def _retagging(paths: Paths) -> np.ndarray:
    """By class, occasion, state found and state released: the share that retagging moves, less 1 where it leaves."""
    animals, data, t = paths.animals, paths.animals.data, np.arange(paths.animals.data.n_occasions)
    found = STATE_OF_CODE[Tags.of(data).found]
    let_go = (t > data.first[:, None]) & ~(data.lost[:, None] & (t == data.last[:, None]))
    counts = np.stack([tally(animals, paths.released, let_go & (found == s)) for s in range(BOTH, DEAD)], axis=2)
    counts = np.where(counts.any(axis=-1, keepdims=True), counts, counts.sum(axis=1, keepdims=True))
    totals = counts.sum(axis=-1, keepdims=True)
    return (counts - totals * np.eye(DEAD - BOTH)) / np.maximum(totals, 1)


def _cohorts_of_one_population(animals: Animals, permanent: np.ndarray) -> np.ndarray:
    """Where retention depends on the time of tagging each cohort is a class, but they all feed one untagged pool."""
    if numeric := [name for name, variable in animals.covariates.items() if variable.levels is None]:
        raise DataError(
            f"With recycled=True, age or cohort can't go with the numeric covariate {numeric[0]}. Make it a factor."
        )
    columns = [column[animals.examples] for variable in animals.covariates.values() for column in variable.values.T]
    pool = distinct([*columns, permanent], animals.n)[1]
    return (pool[:, None] == pool).astype(float)


def _derive_numbers(
    b: Builder, paths: Paths, begun: np.ndarray, permanent: np.ndarray, untagged: Untagged, scale: Tensor | None
) -> None:
    """N is the histories, less those drawn as recycled, plus the animals never caught."""
    animals, data = paths.animals, paths.animals.data
    groups, survival = population.groups(animals), paths.transition[..., UNTAGGED, UNTAGGED]
    shares = pt.stack([untagged.entry, untagged.p, untagged.fresh, untagged.shed])

    def numbers(draws: Draws, chance: Chance) -> Values:
        """The arrays are by draw, class and occasion."""
        entry, p, fresh, shed = np.moveaxis(draws(shares), 1, 0)
        recycled = chance.binomial(begun, np.nan_to_num(shed / (fresh + shed)))
        seen = np.broadcast_to(animals.sizes.astype(float), p.shape[:2])
        if scale is not None:
            seen = seen * draws(scale)[:, None]
        elif not chance.expected:
            seen = chance.rng.gamma(seen)
        size = (seen / (p * (fresh + shed)).sum(axis=-1))[..., None]
        dies = np.concatenate([1 - draws(survival), np.ones_like(p[..., :1])], axis=-1)
        never_caught = chance.poisson(size * fresh * (1 - p) * dies)  # by their last occasion
        waiting, births = _backwards(begun - recycled + never_caught, entry, fresh, chance)

        # The census starts at each first capture. Its animals with no tags left include those since tagged anew.
        census = paths.census(draws, chance, np.zeros((len(draws), 0)), np.arange(animals.n))
        known = census[..., BOTH:NONE].sum(axis=-1) + census[..., NONE] * permanent[:, None]
        missed = chance.poisson(size * shed * (1 - p))
        present = np.einsum("dct,cg->dgt", waiting + recycled + missed - begun + known, groups.members)
        sizes = births.sum(axis=-1) @ groups.members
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
        labels |= {"N_group": groups.labels, "abundance_group": groups.labels.merge(time, how="cross")}
    b.derive(numbers, {}, **labels, recycled_share=ONE_ROW)


def _backwards(
    leaving: np.ndarray, entry: np.ndarray, fresh: np.ndarray, chance: Chance
) -> tuple[np.ndarray, np.ndarray]:
    """The never-caught animals present, and their births, from those ``leaving`` that state on each occasion.

    Backwards in time, each of them has either just entered or was there before.
    """
    entered = np.where(fresh > 0, entry / fresh, 1)
    present, births, earlier = np.zeros(leaving.shape), np.zeros(leaving.shape), np.zeros(leaving.shape[:-1])
    for t in reversed(range(leaving.shape[-1])):
        present[..., t] = earlier + leaving[..., t]
        births[..., t] = chance.binomial(present[..., t].clip(0, 1e18), entered[..., t])
        earlier = present[..., t] - births[..., t]
    return present, births
