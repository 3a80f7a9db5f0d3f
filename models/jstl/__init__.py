"""Jolly-Seber with tag loss: the paper's recursions for chi and psi, as a hidden Markov model of an animal's tags."""

from dataclasses import replace

import numpy as np

from zoo import DataError, Histories
from zoo.extend import (
    MARKING,
    Animals,
    Builder,
    Cells,
    Entry,
    Option,
    Parameter,
    Paths,
    Purpose,
    Tensor,
    first,
    hidden,
    matrix,
    population,
    simulation,
    survival,
    unknown,
)

from .checks import check_recycling, check_tags_alike
from .recycling import observe_recycled
from .simulator import SCENARIOS, simulate
from .tags import DEAD, NONE, STATES, TAG, TAG_AGES, Tags, Views, emission, names_of_tags, retention, transition

RETENTIONS = ("retention", "retention_alone")
VIEWS = ("unseen", "unseen_first", "unseen_both")


def define(b: Builder, data: Histories) -> None:
    conditional, recycled = b.option("conditional"), b.option("recycled")
    if conditional and recycled:
        raise DataError("recycled=True corrects N and entry, which conditional=True leaves out. Keep one of them.")
    tags, permanent = Tags.of(data), _permanent(b, data)
    _check_data(b, data, tags, permanent)
    animals = _classes(b, data, tags, permanent)
    permanent = permanent[animals.examples]
    everyone = None if conditional else population.OpenPopulation(b, animals)

    # Recycling follows the tags expected to be about, and so needs their retention even where none happens to be.
    expected = np.arange(data.n_occasions - 1) >= animals.first[:, None] * animals.by_cohort
    at_large = expected if recycled else animals.at_large
    tagged = animals.intervals(at_large)
    phi = survival(b, _of_all(everyone.intervals) if everyone else tagged, data.intervals)
    p = b.parameter("p", _of_all(everyone.occasions) if everyone else animals.recaptures())
    keep = retention(b, "retention", animals, tagged, tags)
    keep_alone = retention(b, "retention_alone", animals, tagged, tags) if b.option("dependent") else None
    views = _views(b, animals, at_large, permanent) if tags.unseen.any() else None
    at_start, enters = everyone.entry() if everyone else (0, 0)

    from_start = everyone is not None and not recycled
    paths = Paths(
        animals,
        len(STATES),
        transition(phi, enters, keep, keep_alone),
        emission(p, permanent, data.tags_counted, views),
        tags.events(data),
        tags.released(data),
        [DEAD] if permanent.any() else [NONE, DEAD],
        matrix([[1 - at_start, at_start, 0, 0, 0, 0, 0]])[:, 0] if from_start else None,
        everyone.never if everyone and from_start else None,
        names=STATES,
    )
    check_tags_alike(b, data)
    if everyone is None:
        b.observe(paths.likelihood("tag histories, given each first capture", animals.releases))
    else:
        _observe_everyone(b, paths, everyone, p * everyone.sampled, views, permanent)
    b.likelihoods[-1] = replace(b.likelihoods[-1], outcomes=tags.outcomes(data, animals.stop))


def _observe_everyone(
    b: Builder, paths: Paths, everyone: population.OpenPopulation, p: Tensor, views: Views | None, permanent: np.ndarray
) -> None:
    population.refuse_own_effects(paths.animals, "Use conditional=True")
    given, has_hidden_classes = "tag histories, first captures included", bool(paths.animals.unknowns)
    if b.option("recycled"):
        if has_hidden_classes:
            raise DataError("recycled=True can't go with a mixture or an effect of each animal. Leave out one of them.")
        observe_recycled(b, paths, p, p * views.whole if views else p, permanent, given)
        return
    everyone.observe(paths, given)
    if has_hidden_classes:
        b.notes.append("If animals that lose every tag are tagged anew, N is too high; a simpler fit says by how much.")
    else:
        check_recycling(b, paths, p * ~permanent[:, None])


def _of_all(cells: Cells) -> Cells:
    return cells.without(f"{population.BEFORE_MARKING}. Fit with conditional=True, which leaves out N", *MARKING)


def _classes(b: Builder, data: Histories, tags: Tags, permanent: np.ndarray) -> Animals:
    """Where retention depends on a tag's age, animals are alike only if their tags were put on at the same times."""
    by_age = not names_of_tags(b, data, *RETENTIONS).isdisjoint(TAG_AGES)
    apart = [permanent, data.first, *tags.added.T] if by_age else [permanent]
    animals = Animals(b, data, ["phi", "p", *RETENTIONS, *VIEWS, "entry", "N"], apart=apart)
    animals.by_cohort |= by_age
    return animals


def _views(b: Builder, animals: Animals, at_large: np.ndarray, permanent: np.ndarray) -> Views:
    """How much of an animal a recapture shows, laid out as ``p`` is."""
    data = animals.data
    recaptures = np.pad(at_large, ((0, 0), (1, 0))) & data.sampled
    occasions = slice(1 if b.option("conditional") else 0, None)
    cells = animals.occasions(recaptures[:, occasions], occasions)
    neither: Tensor | float = 0.0
    if (Tags.of(data).unseen == 3).any():
        neither = b.parameter("unseen_both", cells.only(permanent[:, None])) * permanent[:, None]
    one = b.parameter("unseen", cells) * (1 - neither)
    without_first = one * b.parameter("unseen_first", cells)
    return Views(first=one - without_first, second=without_first, neither=neither)


def _permanent(b: Builder, data: Histories) -> np.ndarray:
    """By row, whether the animal has a permanent mark as well."""
    column = b.option("permanent")
    if not column:
        return np.zeros(len(data.counts), bool)
    if column not in data.covariates:
        raise unknown("covariate", column, data.covariates, "for `permanent`")
    words = data.covariates[column].astype(str).str.lower().to_numpy()
    permanent = np.isin(words, ["1", "yes", "true"])
    if bad := first(~permanent & ~np.isin(words, ["0", "no", "false"])):
        data.refuse(f"{column} is {words[bad]!r}. Write yes or no, or 1 or 0.", *bad)
    return permanent


def _check_data(b: Builder, data: Histories, tags: Tags, permanent: np.ndarray) -> None:
    """Refuses what these data can't tell."""
    is_known = not isinstance(b.setting("retention"), str)
    if (reason := unsuited(data)) and (data.states or not (permanent.any() or is_known)):
        raise DataError(reason)
    if bad := first((data.caught & (tags.found == 0)).any(axis=1) & ~permanent):
        data.refuse("it was recognised with no tags. Name the column that marks such animals as `permanent`.", *bad)
    used, retagged = names_of_tags(b, data, *RETENTIONS), bool(tags.added.any())
    by_age = retagged and not used.isdisjoint(TAG_AGES)
    if data.tags_counted and (TAG in used or by_age):
        raise DataError(
            f"{min(used)!r} can't be used: these tags are only counted, so it isn't known which of two was lost. "
            "Record a character for each tag, and read with tags=2."
        )
    if by_age and b.option("recycled"):
        raise DataError(
            "recycled=True can't follow the ages of tags that are replaced. Leave it out: the rates are still right, "
            "and recycled_share says by what share N is too high."
        )
    if retagged and {"age", "Age"}.intersection(b.names_used(*RETENTIONS)):
        b.notes.append(
            "Age runs from an animal's first capture, and some animals were retagged. For the time since each tag "
            "was put on, use tag_age or TagAge."
        )


def unsuited(data: Histories) -> str | None:
    if data.tags_released is not None and (data.tags_released == 3).any():
        return None
    return (
        "No animal has two tags, so tag loss can't be told from death. If the file records two tags, read it with "
        "tags=2 or tags='count' (--tags); otherwise give `retention` as a number."
    )


def _suggested(data: Histories, wanted: object) -> dict[str, str]:
    """Animals recognised with no tags have another mark. Its column is the one that says yes for them all."""
    bare = (data.caught & (Tags.of(data).found == 0)).any(axis=1)
    says_yes = data.covariates[bare].astype(str).map(str.lower).isin(["1", "yes", "true"]).all()
    return {"permanent": says_yes.idxmax()} if bare.any() and says_yes.sum() == 1 else {}


ENTRY = Entry(
    name="jstl",
    title="Jolly-Seber with tag loss",
    citation="Cowen, L. and Schwarz, C. J. (2006). The Jolly-Seber model with tag loss. Biometrics 62: 699-705; as "
    "set out in Appendix A of 'Complete tag loss in capture-recapture studies affects abundance estimates: an elephant "
    "seal case study'.",
    assumptions=[
        "Animals that lose every tag and are tagged anew (recycled) are too few to matter, unless recycled=True.",
        "Tagged and untagged animals are equally likely to be caught and to survive.",
        "An animal's two tags are lost alike, unless retention='~ tag', and independently, unless dependent=True.",
        "Which side of an animal is seen doesn't depend on its tags, and one that shows no tag is not recognised.",
        "Animals are independent, and sampling is brief beside the intervals.",
    ],
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, labelled by the start of the interval"),
        Parameter("p", "the chance of capture"),
        Parameter("retention", "the chance of keeping a tag per unit of time; formulas know tag, tag_age and TagAge"),
        Parameter("retention_alone", "the chance of keeping a tag if the other is lost; needs dependent=True"),
        Parameter("unseen", "the chance that a recapture shows only one tag's place; needs codes such as 1u"),
        Parameter("unseen_first", "the share of those in which the first is not seen; needs codes such as 1u"),
        Parameter("unseen_both", "the chance that a permanent mark is read and neither tag; needs the code uu"),
        population.ENTRY,
        population.SUPERPOPULATION,
        hidden.PI,
    ],
    options=[
        Option("dependent", "whether losing one tag changes the chance of losing the other", False, bool),
        Option("conditional", "whether to condition on first capture, which leaves out entry and N", False, bool),
        Option("recycled", "whether animals caught with no tags left were tagged anew, as if new", False, bool),
        Option("permanent", "the yes/no column of animals that are recognised even with no tags", None, str),
        hidden.MIXTURE,
        hidden.NODES,
        hidden.CARRY,
    ],
    derived={**population.DERIVED, "recycled_share": "the expected share of histories that are of recycled animals"},
    point="an animal, given that it was seen",
    define=define,
    simulate=simulate,
    example=lambda: (simulation.run(simulate, 1, N=500, phi=0.85, p=0.6, retention=0.9, occasions=7), {}),
    unsuited=unsuited,
    purpose=Purpose(
        "animals carry two tags, and some tags fall off",
        ["tag loss", "survival", "abundance", "recruitment"],
        weighs={"two tags": 3, "lost tags": 1},
        remedies={"set releases": {"conditional": True}},
        arguments=_suggested,
    ),
    scenarios=SCENARIOS,
)
