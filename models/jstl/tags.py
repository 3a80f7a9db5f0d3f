"""The hidden Markov model of an animal's two tags: its states, how they change, and what a capture shows of them."""

from dataclasses import dataclass

import numpy as np

from zoo import Histories
from zoo.extend import MISSED, UNKNOWN, Animals, Builder, Cells, Tensor, Variable, matrix, pt, survival

WAITING, UNTAGGED, BOTH, FIRST, SECOND, NONE, DEAD = range(7)
STATES = ("not entered", "never caught", "two tags", "one tag", "one tag", "no tags", "dead")
MARKED = slice(BOTH, DEAD)  # alive, and tagged at some time
STATE_OF_CODE = np.array([NONE, FIRST, SECOND, BOTH])  # by a code of Histories.tags

# The events after MISSED. A capture that shows both tags' places has the number of the state that it reveals.
NEW = UNTAGGED
FIRST_ON, SECOND_ON, FIRST_OFF, SECOND_OFF, NEITHER_SEEN = range(NONE + 1, NONE + 6)  # of the one place that was seen

TAG, TAG_AGES = "tag", ("tag_age", "TagAge")


@dataclass(frozen=True)
class Tags:
    """By row and occasion: 1 for the first tag plus 2 for the second."""

    found: np.ndarray
    added: np.ndarray
    unseen: np.ndarray

    @staticmethod
    def of(data: Histories) -> "Tags":
        nothing = np.zeros(data.caught.shape, np.uint8)
        return Tags(
            found=data.caught.astype(np.uint8) if data.tags is None else data.tags,
            added=nothing if data.tags_added is None else data.tags_added,
            unseen=nothing if data.tags_unseen is None else data.tags_unseen,
        )

    def events(self, data: Histories) -> np.ndarray:
        """By row and occasion."""
        # By the code of the tags not seen, and then of those found.
        event = np.array(
            [STATE_OF_CODE, [SECOND_OFF, 0, SECOND_ON, 0], [FIRST_OFF, FIRST_ON, 0, 0], [NEITHER_SEEN] * 4]
        )
        events = event[self.unseen, self.found]
        events[np.arange(len(events)), data.first] = NEW
        return np.where(data.caught, events, np.where(data.sampled, MISSED, UNKNOWN))

    def released(self, data: Histories) -> np.ndarray:
        """By row and occasion: the state in which a capture leaves the animal, where that is known."""
        return np.where(data.caught & (self.unseen == 0), STATE_OF_CODE[self.found | self.added], UNKNOWN)

    def put_on(self, data: Histories) -> np.ndarray:
        """By row, occasion and tag: the occasion on which that place last got a tag, or else the first capture."""
        is_new = self.added[..., None] & np.array([1, 2], np.uint8) > 0
        when = np.where(is_new, np.arange(data.n_occasions)[:, None], data.first[:, None, None])
        return np.maximum.accumulate(when, axis=1)

    def outcomes(self, data: Histories, stop: np.ndarray) -> np.ndarray:
        """What ``zoo.compare`` tells data apart by. Saved fits hold these codes, so they must not change."""
        carried = np.array([0, 1, 1, 2])[self.found]
        fewest_yet = np.minimum.accumulate(np.where(data.caught, carried, 2), axis=1)
        shows_which = (carried == 1) & (np.roll(fewest_yet, 1, axis=1) == 2) & (not data.tags_counted)
        seen = np.where(shows_which, 4, np.array([5, 3, 2])[carried]) + 8 * self.unseen + 32 * self.added
        seen[np.arange(len(seen)), data.first] = NEW
        seen = np.where(data.caught, seen, np.where(data.sampled, MISSED, UNKNOWN))
        followed = np.arange(data.n_occasions) < stop[:, None]
        columns = np.where(followed, seen, UNKNOWN), np.where(data.caught, 4 - carried, UNKNOWN), stop
        return np.column_stack(columns).astype(np.int16)


def names_of_tags(b: Builder, data: Histories, *parameters: str) -> set[str]:
    """Those of tag, tag_age and TagAge that the parameters use. A column of the data keeps its own meaning."""
    columns = {*data.covariates, *data.occasions}
    return {TAG, *TAG_AGES}.intersection(b.names_used(*parameters)) - columns


def retention(b: Builder, name: str, animals: Animals, cells: Cells, tags: Tags) -> tuple[Tensor, Tensor]:
    """Of the first tag and of the second, by class and interval."""
    data, used = animals.data, names_of_tags(b, animals.data, name)
    if not used:
        kept = survival(b, cells, data.intervals, name)
        return kept, kept
    put_on = tags.put_on(data)[animals.examples, :-1]
    age = np.round(animals.elapsed[:-1, None] - animals.elapsed[put_on], 9)
    whole = age.astype(int) if (age % 1 == 0).all() else age
    variables = {TAG: Variable.factor([1, 2]), "tag_age": Variable.factor(whole), "TagAge": Variable(age)}
    kept = survival(b, cells.by(2, **{each: variables[each] for each in sorted(used)}), data.intervals, name)
    return kept[..., 0], kept[..., 1]


def transition(
    phi: Tensor, enters: Tensor | float, keep: tuple[Tensor, Tensor], alone: tuple[Tensor, Tensor] | None
) -> Tensor:
    """A tag is kept with the chance ``keep``; or, given ``alone``, with that chance if the other is lost."""
    k1, k2 = keep
    both, first, second, neither = k1 * k2, k1 * (1 - k2), (1 - k1) * k2, (1 - k1) * (1 - k2)
    a1, a2 = alone or keep
    if alone:
        # Either tag's odds of going too give the weight of losing both. They agree unless the tags differ.
        neither = (first * (1 - a1) * a2 + second * (1 - a2) * a1) / 2
        weights = both * a1 * a2, first * a1 * a2, second * a1 * a2, neither
        both, first, second, neither = (weight / pt.add(*weights) for weight in weights)
    dies = 1 - phi
    return matrix(
        [
            [1 - enters, enters, 0, 0, 0, 0, 0],
            [0, phi, 0, 0, 0, 0, dies],
            [0, 0, phi * both, phi * first, phi * second, phi * neither, dies],
            [0, 0, 0, phi * a1, 0, phi * (1 - a1), dies],
            [0, 0, 0, 0, phi * a2, phi * (1 - a2), dies],
            [0, 0, 0, 0, 0, phi, dies],
            [0, 0, 0, 0, 0, 0, 1],
        ]
    )


@dataclass(frozen=True)
class Views:
    """By class and occasion, the shares of the recaptures that show the place of each tag alone, or of neither."""

    first: Tensor
    second: Tensor
    neither: Tensor | float

    @property
    def whole(self) -> Tensor:
        return 1 - self.first - self.second - self.neither


def emission(p: Tensor, permanent: np.ndarray, counted: bool, views: Views | None) -> Tensor:
    """An animal is known by a tag that is seen on it, or by a ``permanent`` mark (by class). Otherwise it is missed."""
    whole = p if views is None else p * views.whole
    bare = whole * permanent[:, None]
    rows: list[list[Tensor | float]] = [
        [0, p, 0, 0, 0, 0, 0],
        [0, 0, whole, 0, 0, 0, 0],
        [0, 0, 0, whole, whole if counted else 0, 0, 0],
        [0, 0, 0, 0, 0 if counted else whole, 0, 0],
        [0, 0, 0, 0, 0, bare, 0],
    ]
    if views is None:
        return matrix([[1, 1 - p, 1 - p, 1 - p, 1 - p, 1 - bare, 1], *rows])
    first, second, neither = p * views.first, p * views.second, p * views.neither
    first_off, second_off = first * permanent[:, None], second * permanent[:, None]
    rows += [
        [0, 0, first, first, 0, 0, 0],
        [0, 0, second, 0, second, 0, 0],
        [0, 0, 0, 0, first_off, first_off, 0],
        [0, 0, 0, second_off, 0, second_off, 0],
        [0, 0, neither, neither, neither, neither, 0],
    ]
    with_first, with_second = p - second + second_off, p - first + first_off
    return matrix([[1, 1 - p, 1 - p, 1 - with_first, 1 - with_second, 1 - p * permanent[:, None], 1], *rows])


def tally(animals: Animals, states: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The animals by class, occasion and marked state, from the ``states`` in the cells ``at`` of the data."""
    row, occasion = np.nonzero(at & (states != UNKNOWN))
    found = np.zeros((animals.n, animals.data.n_occasions, DEAD - BOTH))
    np.add.at(found, (animals.of_row[row], occasion, states[row, occasion] - BOTH), animals.data.counts[row])
    return found
