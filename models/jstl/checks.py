"""The two things that most often mislead ``jstl``: animals that are tagged anew, and tags that differ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # which loads each of its parts at first use

from zoo import Histories
from zoo.extend import MISSED, ONE_ROW, UNKNOWN, Builder, Chance, Check, Draws, Paths, Tensor, Values

from .tags import MARKED, TAG, Tags, names_of_tags, tally

MATTERS = 0.02  # a recycled share from which the fit warns
WARN_BELOW, FAIL_BELOW = 0.01, 0.001  # of the chance that equal tags would be lost so unequally


def check_recycling(b: Builder, paths: Paths, tagged_anew: Tensor) -> None:
    """For the paper's model: the share of the histories that would be of an animal that had lost every tag.

    Each history that ends did so by death, by never being caught again, or by being caught without tags, which has
    the chance ``tagged_anew`` (by class and occasion). As many histories begin by recycling as end by it.
    """
    animals, data = paths.animals, paths.animals.data
    ends = (np.arange(data.n_occasions) == data.last[:, None]) & ~data.lost[:, None]
    known = tally(animals, paths.released, ends)
    half_seen = _half_seen(paths, ends & (paths.released == UNKNOWN))
    sampled = data.sampled_for_all("the animals never caught")
    moves, missed = paths.transition[..., MARKED, MARKED], paths.emission[:, :, MISSED, MARKED]

    def share(draws: Draws, chance: Chance) -> Values:
        ending = known + half_seen(draws, chance)
        unknown_again = np.where(sampled[:, None], draws(missed), 1)
        chances = _chance_of_recycling(draws(moves), unknown_again, draws(tagged_anew))
        return {"recycled_share": chance.binomial(ending, chances).sum(axis=(1, 2, 3))[:, None] / data.n_animals}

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

    b.derive(share, recycled_share=ONE_ROW)
    b.remark(lambda values: warning(float(np.median(values["recycled_share"]))))
    b.check(check)


def _half_seen(paths: Paths, at: np.ndarray) -> Callable[[Draws, Chance], np.ndarray | float]:
    """Like ``tally``, by draw, for captures that showed one tag or none: each state is drawn given the history."""
    if not at.any():
        return lambda draws, chance: 0.0
    animals = paths.animals
    since_tagging = Paths(
        animals, paths.states, paths.transition, paths.emission, paths.events, paths.released, paths.gone
    )
    cells = np.arange(animals.n * at.shape[1]).reshape(animals.n, -1)
    count = since_tagging.catch(np.where(at, cells[animals.of_row], -1), cells.size)
    return lambda draws, chance: count(draws, chance)[..., MARKED][:, cells]


def _chance_of_recycling(moves: np.ndarray, missed: np.ndarray, tagged_anew: np.ndarray) -> np.ndarray:
    """By draw, class, occasion and marked state: that an animal which is never known again is later tagged anew."""
    never, recycled = np.ones(missed.shape), np.zeros(missed.shape)  # chi, and the part of it that is recycling
    for t in reversed(range(missed.shape[2] - 1)):
        step = moves[:, :, t]
        later = missed[:, :, t + 1] * recycled[:, :, t + 1]
        later[..., -1] += tagged_anew[:, :, t + 1] * (1 - recycled[:, :, t + 1, -1])
        recycled[:, :, t] = np.einsum("dcij,dcj->dci", step, later)
        never[:, :, t] = 1 + np.einsum("dcij,dcj->dci", step, missed[:, :, t + 1] * never[:, :, t + 1] - 1)
    return np.nan_to_num(recycled / np.maximum(never, 1e-300)).clip(0, 1)


@dataclass(frozen=True)
class LoneTags:
    """How often a pair of one age was next seen whole with only its first tag, and with only its second."""

    first: int
    second: int

    @property
    def p(self) -> float:
        return min(1.0, 2 * float(scipy.special.bdtr(min(self.first, self.second), self.first + self.second, 0.5)))


def check_tags_alike(b: Builder, data: Histories) -> None:
    """Where two tags were put on together and one is then found alone, equal tags make each as likely to be the one."""
    if data.tags is None or data.tags_counted or TAG in names_of_tags(b, data, "retention"):
        return
    lone = lone_tags(data)
    first, second, p = lone.first, lone.second, lone.p
    figures = {"only the first": first, "only the second": second, "p": p}
    if first + second == 0:
        check = Check(
            "Tags lost alike", "not applicable", "No animal was seen to have lost just one of a pair of tags."
        )
    elif p >= WARN_BELOW:
        check = Check(
            "Tags lost alike", "pass", "There is no evidence that one tag is lost more than the other.", figures
        )
    else:
        message = (
            f"One tag is lost more than the other: of the pairs found with one left, {first} had the first and "
            f"{second} the second. One retention for both makes survival too high. Fit with retention='~ tag'."
        )
        if min(first, second) == 0:
            message += (
                " But if a lone tag was always written in one place, whichever it was, write the number of tags "
                "instead and read with tags='count'."
            )
        b.notes.append(message)
        check = Check("Tags lost alike", "fail" if p < FAIL_BELOW else "warn", message, figures)
    b.check(lambda draws, summary: check)


def lone_tags(data: Histories) -> LoneTags:
    tags = Tags.of(data)
    put_on = tags.put_on(data)
    is_pair, lone = np.zeros(len(put_on), bool), np.zeros(4, np.int64)
    for t in range(data.n_occasions):
        looked_at = data.caught[:, t] & (tags.unseen[:, t] == 0)
        np.add.at(lone, tags.found[is_pair & looked_at, t], data.counts[is_pair & looked_at])
        leaves_as_pair = (tags.found[:, t] | tags.added[:, t] == 3) & (put_on[:, t, 0] == put_on[:, t, 1])
        is_pair = np.where(looked_at, leaves_as_pair, is_pair)
    return LoneTags(first=int(lone[1]), second=int(lone[2]))
