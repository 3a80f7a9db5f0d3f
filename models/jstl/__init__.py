"""Jolly-Seber with tag loss: the paper's recursions for chi and psi, as a hidden Markov model of an animal's tags."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zoo import DataError, Histories
from zoo.extend import (
    MISSED,
    TAG_COUNT,
    UNKNOWN,
    Animals,
    Builder,
    Entry,
    Option,
    Parameter,
    Paths,
    first,
    matrix,
    population,
    simulation,
    unknown,
)

from .recycling import DEAD, NONE, ONE, TWO, observe_recycled, warn_of_recycling

STATES = ("not entered", "never caught", "two tags", "one tag", "no tags", "dead")
NEW, WITH_TWO, WITH_ONE, WITH_WHICH, WITH_NONE = range(1, 6)  # the events, after MISSED


def define(b: Builder, data: Histories) -> None:
    tags, permanent = _tags(b, data)
    conditional, recycled = b.option("conditional"), b.option("recycled")
    if conditional and recycled:
        raise DataError("recycled=True corrects N and entry, which conditional=True leaves out. Keep one of them.")
    animals = Animals(b, data, ["phi", "p", "retention", "retention_alone", "entry"], apart=[permanent])
    everyone = None if conditional else population.OpenPopulation(b, animals)
    # Recycling follows the tags expected to be about, and so needs their retention even where none happens to be.
    expected = np.arange(data.n_occasions - 1) >= animals.first[:, None] * animals.by_cohort
    tagged = animals.intervals(expected if recycled else animals.at_large)
    phi = b.parameter("phi", everyone.intervals if everyone else tagged) ** data.intervals
    p = b.parameter("p", everyone.occasions if everyone else animals.recaptures())
    keep = b.parameter("retention", tagged) ** data.intervals
    keep_alone = b.parameter("retention_alone", tagged) ** data.intervals if b.option("dependent") else keep
    at_start, enters = everyone.entry() if everyone else (0, 0)

    # Each tag is kept with probability keep if the other is, and keep_alone if not.
    both, one, neither = keep * keep_alone, 2 * (1 - keep) * keep_alone, (1 - keep) * (1 - keep_alone)
    pair = phi / (both + one + neither)
    transition = matrix(
        [
            [1 - enters, enters, 0, 0, 0, 0],
            [0, phi, 0, 0, 0, 1 - phi],
            [0, 0, pair * both, pair * one, pair * neither, 1 - phi],
            [0, 0, 0, phi * keep_alone, phi * (1 - keep_alone), 1 - phi],
            [0, 0, 0, 0, phi, 1 - phi],
            [0, 0, 0, 0, 0, 1],
        ]
    )
    known = p * permanent[animals.examples, None]  # without tags or a permanent mark it is never known again
    emission = matrix(
        [
            [1, 1 - p, 1 - p, 1 - p, 1 - known, 1],
            [0, p, 0, 0, 0, 0],
            [0, 0, p, 0, 0, 0],
            [0, 0, 0, p, 0, 0],
            [0, 0, 0, p / 2, 0, 0],  # the first time that it shows which of two tags is left
            [0, 0, 0, 0, known, 0],
        ]
    )

    carried = TAG_COUNT[tags]
    fewest_yet = np.minimum.accumulate(np.where(data.caught, carried, 2), axis=1)
    shows_which = (carried == 1) & (np.roll(fewest_yet, 1, axis=1) == 2) & (not data.tags_counted)
    events = np.where(shows_which, WITH_WHICH, np.array([WITH_NONE, WITH_ONE, WITH_TWO])[carried])
    events[np.arange(len(events)), animals.first] = NEW
    events = np.where(data.caught, events, np.where(data.sampled, MISSED, UNKNOWN))
    released = np.where(data.caught, np.array([NONE, ONE, TWO])[carried], UNKNOWN)
    gone = [DEAD] if permanent.any() else [NONE, DEAD]
    if everyone is None:
        paths = Paths(animals, 6, transition, emission, events, released, gone, names=STATES)
        b.observe(paths.likelihood("tag histories, given each first capture", animals.releases))
        return
    given = "tag histories, first captures included"
    if recycled:
        paths = Paths(animals, 6, transition, emission, events, released, gone, names=STATES)
        entry = b.variables["entry"].tensor
        observe_recycled(b, paths, entry, p * everyone.sampled, permanent[animals.examples], given)
        return
    initial = matrix([[1 - at_start, at_start, 0, 0, 0, 0]])[:, 0]
    everyone.observe(
        Paths(animals, 6, transition, emission, events, released, gone, initial, everyone.never, names=STATES), given
    )
    warn_of_recycling(b, animals, transition, (p - known) * everyone.sampled, released)


def _tags(b: Builder, data: Histories) -> tuple[np.ndarray, np.ndarray]:
    """The tags at each capture, and which animals have a permanent mark as well."""
    permanent = np.zeros(len(data.counts), bool)
    if column := b.option("permanent"):
        if column not in data.covariates:
            raise unknown("covariate", column, data.covariates, "for `permanent`")
        words = data.covariates[column].astype(str).str.lower().to_numpy()
        permanent = np.isin(words, ["1", "yes", "true"])
        if bad := first(~permanent & ~np.isin(words, ["0", "no", "false"])):
            data.refuse(f"{column} is {words[bad]!r}. Write yes or no, or 1 or 0.", *bad)
    if (reason := unsuited(data)) and (data.states or not (permanent.any() or np.isreal(b.setting("retention")))):
        raise DataError(reason)
    tags = data.caught.astype(np.uint8) if data.tags is None else data.tags
    if bad := first((data.caught & (tags == 0)).any(axis=1) & ~permanent):
        data.refuse("it was recognised with no tags. Name the column that marks such animals as `permanent`.", *bad)
    return tags, permanent


def unsuited(data: Histories) -> str | None:
    if data.tags is not None and (data.tags == 3).any():
        return None
    return (
        "No animal has two tags, so tag loss can't be told from death. If the file records two tags, read it with "
        "tags=2 or tags='count' (--tags); otherwise give `retention` as a number."
    )


def simulate(
    rng: np.random.Generator,
    *,
    N: int,
    phi: Any,
    p: Any,
    retention: Any,
    retention_alone: Any = None,
    entry: Any = None,
    double: float = 1.0,
    recycled: bool = False,
    counted: bool = False,
    occasions: Any = 10,
    intervals: Sequence[float] | None = None,
    removal: float = 0.0,
) -> Histories:
    """A share ``double`` get two tags. With ``recycled``, an animal caught without its tags begins a new history."""
    table, lengths = simulation.schedule(occasions, intervals)
    arrival, shares = simulation.arrivals(rng, N, entry, len(table))
    present = simulation.lives(rng, arrival, phi, lengths)
    caught = simulation.captures(rng, present, p)
    keep = simulation.probabilities("retention", retention, len(lengths)) ** lengths
    alone = keep
    if retention_alone is not None:
        alone = simulation.probabilities("retention_alone", retention_alone, len(lengths)) ** lengths
    double, removal = (float(simulation.probabilities(*given)) for given in (("double", double), ("removal", removal)))

    histories: list[np.ndarray] = []
    lost: list[bool] = []
    retagged = np.zeros(len(table), int)
    for animal in np.flatnonzero(caught.any(axis=1)):
        tags, ever_tagged = 0, False
        for t in np.flatnonzero(present[animal]):
            tags = _shed(rng, tags, keep[t - 1], alone[t - 1]) if tags else 0
            if caught[animal, t] and not tags and (recycled or not ever_tagged):
                retagged[t] += ever_tagged
                tags, ever_tagged = 3 if rng.random() < double else 1, True
                histories.append(np.zeros(len(table), np.uint8))
                lost.append(False)
            if caught[animal, t] and tags:
                histories[-1][t] = 1 if counted and tags == 2 else tags
                if rng.random() < removal:
                    lost[-1], present[animal, t + 1 :] = True, False
                    break
    codes = np.array(histories).reshape(-1, len(table))
    truth = {
        "entry": shares,
        "abundance": present.sum(axis=0),
        "births": np.bincount(arrival, None, len(table))[1:],
        "retagged": retagged,
        "recycled_share": retagged.sum() / max(1, len(codes)),
    }
    return Histories(
        caught=codes > 0,
        tags=codes,
        tags_counted=counted,
        lost=np.array(lost),
        occasions=table,
        intervals=lengths,
        truth=truth,
    )


def _shed(rng: np.random.Generator, tags: int, keep: float, alone: float) -> int:
    if tags != 3:
        return tags if rng.random() < alone else 0
    while True:  # draw the first tag as if the second stayed, the second given the first, and weigh by rejection
        one = rng.random() < keep
        two = rng.random() < (keep if one else alone)
        if keep == alone or rng.random() * max(keep, alone) < (alone if one else keep):
            return one + 2 * two


ENTRY = Entry(
    name="jstl",
    title="Jolly-Seber with tag loss",
    citation="Cowen, L. and Schwarz, C. J. (2006). The Jolly-Seber model with tag loss. Biometrics 62: 699-705; as "
    "set out in Appendix A of 'Complete tag loss in capture-recapture studies affects abundance estimates: an elephant "
    "seal case study'.",
    assumptions=[
        "Animals that lose every tag and are tagged anew (recycled) are too few to matter, unless recycled=True.",
        "Tagged and untagged animals are equally likely to be caught and to survive.",
        "An animal's two tags are equally likely to be lost, and independently unless dependent=True.",
        "Animals are independent, and sampling is brief beside the intervals.",
    ],
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, labelled by the start of the interval"),
        Parameter("p", "the chance of capture"),
        Parameter("retention", "the chance of keeping a tag per unit of time"),
        Parameter("retention_alone", "the chance of keeping a tag if the other is lost; needs dependent=True"),
        population.ENTRY,
        population.SUPERPOPULATION,
    ],
    options=[
        Option("dependent", "whether losing one tag changes the chance of losing the other", False, bool),
        Option("conditional", "whether to condition on first capture, which leaves out entry and N", False, bool),
        Option("recycled", "whether animals caught with no tags left were tagged anew, as if new", False, bool),
        Option("permanent", "the yes/no column of animals that are recognised even with no tags", None, str),
    ],
    derived={**population.DERIVED, "recycled_share": "the expected share of histories that are of recycled animals"},
    point="an animal, given that it was seen",
    define=define,
    simulate=simulate,
    example=lambda: (simulation.run(simulate, 1, N=500, phi=0.85, p=0.6, retention=0.9, occasions=7), {}),
    unsuited=unsuited,
)
