"""What a fish shows in spring and in fall (equations 1.2 to 1.6), and its state at first capture (1.7 to 1.9)."""

from dataclasses import dataclass, replace

import numpy as np

from zoo.extend import Animals, Builder, Cells, Start, Tensor, Variable, distinct, pt

from ..observed_states import or_dead, pick
from .records import FALL, SPRING, Records
from .states import DEAD, HOME, LEVELS, MIGRANT, RESIDENT, SAMPLED, SEX, SIZE, STRATEGY, TRIBUTARY, by, parameter

SEASONS = ("spring", "fall")
# A capture's code in spring: which of the four passes, the size, and ripeness (-1 for none, or the sex).
_PATTERN, _SIZE, _RIPE = np.add(np.unravel_index(np.arange(90), (15, 2, 3)), [[1], [0], [-1]])
CODES = 91  # with 0 for not caught. An event is the code, and this many more if the fish was heard


def events(records: Records) -> np.ndarray:
    fall = np.arange(records.place.shape[1]) % 2 == FALL
    in_spring = ((records.pattern - 1) * 2 + records.size) * 3 + records.ripe + 1
    code = np.where(fall, 2 * (records.place != TRIBUTARY) + records.size, in_spring.clip(0))
    followed = np.arange(len(fall)) > records.histories.first[:, None]
    return np.where(records.place >= 0, code + 1, 0) + CODES * (records.heard & followed)


class Observation:
    """Its chances are by class, year and living state."""

    def __init__(self, b: Builder, records: Records, animals: Animals) -> None:
        self.builder, self.records, self.animals = b, records, animals
        effort = records.effort
        springs, falls = (records.cells(animals, slice(season, None, 2), SEASONS) for season in (SPRING, FALL))
        self.shape = springs.shape

        on_trips = np.column_stack([effort[trip] for trip in LEVELS["trip"]])
        trips = records.with_surveys(by(springs, "trip"), *LEVELS["trip"])
        trips = replace(trips, variables={**trips.variables, "season": Variable(np.eye(3)[2], SEASONS)})
        repeats = np.stack([on_trips > 0, (on_trips > 1) & [True, True, False]], axis=-1)
        cells = replace(by(trips, "size", "recapture"), information=self._recaptures()[..., None] * [0.6, 0])
        p = parameter(b, "p", cells, repeats[:, :, None])
        self.passes = self._passes(springs, p, on_trips)
        self.ripe = parameter(b, "ripe", by(Cells(), "size", "sex"))
        tagged = np.arange(self.shape[1]) > animals.first.min() // 2
        self.array = parameter(b, "p_array", records.with_surveys(springs, "array"), tagged & (effort["array"] > 0))

        # In fall a migrant is still in the tributary, or back in its reach of the mainstem.
        surveyed = (effort["fall"] + effort["mainstem"] + effort["antenna"] > 0)[:, None, None]
        lingers = pick(parameter(b, "lingers", by(falls, "size", "sex"), surveyed), (*self.shape, 2, 2), SIZE, SEX)
        self.in_tributary = lingers * (STRATEGY == MIGRANT) + (STRATEGY == RESIDENT)
        self.p_fall = (1 - (1 - p[:, :, 2, :, 0]) ** effort["fall"][:, None])[..., SIZE]
        by_size = {name: by(records.with_surveys(falls, name), "size") for name in ("mainstem", "antenna")}
        per_trip = parameter(b, "p_mainstem", by_size["mainstem"], effort["mainstem"][:, None] > 0)
        self.p_mainstem = (1 - (1 - per_trip) ** effort["mainstem"][:, None])[..., SIZE]
        self.p_antenna = parameter(b, "p_antenna", by_size["antenna"], effort["antenna"][:, None] > 0)[..., SIZE]

    def _recaptures(self) -> np.ndarray:
        """By class, year, trip and size: the fish caught that were known to be there. They are what informs p."""
        records, found = self.records, np.zeros((*self.shape, 3, 2))
        fish, t = np.nonzero(records.place == TRIBUTARY)
        pattern, old = records.pattern[fish, t], t > self.animals.first[fish]
        known = [(pattern & bits > 0) & (old | (np.bitwise_count(pattern) > 1)) for bits in (3, 12)]
        for trip, counted in enumerate([*known, old & (t % 2 == FALL)]):
            np.add.at(found[:, :, trip], (self.animals.of_row[fish], t // 2, records.size[fish, t]), counted)
        return found

    def _passes(self, springs: Cells, p: Tensor, effort: np.ndarray) -> Tensor:
        """By class, year, pattern of captures and state: the open robust design of equations 1.2 to 1.5."""
        first, none = p[:, :, :2, :, 0], np.eye(4)[0]
        later = 1 - (1 - p[:, :, :2]) ** np.maximum(effort[:, :2, None, None] - 1, 0)
        anew, again = later[..., 0], later[..., 1]
        trip = pt.stack([(1 - first) * (1 - anew), first * (1 - again), (1 - first) * anew, first * again], axis=-1)
        may, april = np.divmod(np.arange(16), 4)
        in_april, in_may = trip[:, :, 0][..., april], trip[:, :, 1][..., may]
        given = pt.stack([in_april * in_may, in_april * none[may], none[april] * in_may], axis=-2)

        cells = by(springs.only(effort[:, :2].any(axis=1)), "size", "sex", "trips")
        cells = replace(cells, reference=np.arange(4) == 3, categories=("trips",))
        available = pick(
            self.builder.parameter("available", cells), cells.shape, SIZE[:, None], SEX[:, None], np.arange(3)
        )
        available = available * (STRATEGY == MIGRANT)[:, None] + np.outer(STRATEGY == RESIDENT, [1.0, 0, 0])
        absent = 1 - available.sum(axis=-1, keepdims=True)
        return ((available[..., None] * given[:, :, SIZE]).sum(axis=-2) + absent * np.eye(16)[0]).swapaxes(-1, -2)

    def _ripeness(self, ripe: np.ndarray) -> Tensor:
        """By observation and state."""
        chance = pick(self.ripe, (2, 2), SIZE, SEX)
        return chance * (ripe[:, None] == SEX) + (1 - chance) * (ripe[:, None] < 0)

    def emission(self) -> Tensor:
        caught = self.passes[:, :, _PATTERN] * (self._ripeness(_RIPE) * (_SIZE[:, None] == SIZE))
        table = pt.concatenate([self.passes[:, :, :1], caught], axis=2)
        heard = self.array[..., None, None] * (STRATEGY == MIGRANT)
        spring = pt.concatenate([table * (1 - heard), table * heard], axis=2)

        def in_codes(chance: Tensor, *codes: int) -> Tensor:
            """Under the one code, or under that of the state's size."""
            return chance[:, :, None] * np.eye(2 * CODES)[:, np.array(codes)[SIZE % len(codes)]]

        tributary, in_reach = self.in_tributary * self.p_fall, (1 - self.in_tributary) * (HOME == SAMPLED)
        net, antenna = self.p_mainstem, self.p_antenna
        fall = (
            in_codes(1 - tributary - in_reach * (1 - (1 - net) * (1 - antenna)), 0)
            + in_codes(tributary, 1, 2)
            + in_codes(in_reach * net * (1 - antenna), 3, 4)
            + in_codes(in_reach * (1 - net) * antenna, CODES)
            + in_codes(in_reach * net * antenna, CODES + 3, CODES + 4)
        )
        living = pt.stack([spring, fall], axis=2).reshape((self.shape[0], 2 * self.shape[1], 2 * CODES, DEAD))
        return or_dead(living) + np.outer(np.eye(2 * CODES)[0], np.eye(DEAD + 1)[DEAD])

    def start(self, tau: Tensor) -> Start:
        """Equations 1.7 to 1.9. The chances are by kind of first capture and living state."""
        first = _FirstCaptures.of(self.records, self.animals)
        female, migrant = self._shares(first)
        at_home = first.place[:, None] == HOME
        visits = (first.place[:, None] == TRIBUTARY) & (STRATEGY == MIGRANT)
        reach = at_home + visits * pt.switch(HOME == SAMPLED, tau, 1 - tau)
        chance = pt.switch(STRATEGY == MIGRANT, migrant, 1 - migrant) * reach * (first.size[:, None] == SIZE)
        chance *= pt.switch(SEX == 0, female, 1 - female)

        # In spring, which passes caught it and whether it was ripe say more of its state.
        passes, informs = self.passes.reshape((-1, DEAD)), (first.pattern > 0)[:, None] & (at_home | visits)
        missed = 16 * (first.of_class * self.shape[1] + first.season // 2)  # the row of the pattern with no capture
        given_caught = passes[missed + first.pattern] / pt.switch(informs, 1 - passes[missed], 1.0)
        chance *= pt.switch(informs, given_caught * self._ripeness(first.ripe), 1.0)

        total = chance.sum(axis=1)
        loss = (self.builder.parameter("tag_loss") * first.is_new)[:, None]
        return Start(pt.concatenate([(1 - loss) * chance / total[:, None], loss], axis=1), first.of_fish, pt.log(total))

    def _shares(self, first: "_FirstCaptures") -> tuple[Tensor, Tensor]:
        """Of females and of migrants, among the fish first caught as each kind was."""
        cells = by(self.records.cells(self.animals, slice(None), SEASONS), "river", "size")
        where = first.of_class, first.season, (first.place != TRIBUTARY).astype(int), first.size
        needed = np.zeros(cells.shape, bool)
        needed[where] = True
        female = pick(parameter(self.builder, "female", cells, needed), cells.shape, *where)[:, None]

        cells, doubtful = by(cells, "sex", "reared"), ~first.is_migrant
        needed = np.zeros(cells.shape, bool)
        needed[(*(part[doubtful] for part in where), slice(None), first.reared[doubtful])] = True
        index = *(part[:, None] for part in where), SEX, first.reared[:, None]
        migrant = pick(parameter(self.builder, "migrant", cells, needed), cells.shape, *index)
        return female, pt.switch(first.is_migrant[:, None], 1.0, migrant)


@dataclass(frozen=True)
class _FirstCaptures:
    """The kinds of first capture that occur: all but ``of_fish`` are by kind."""

    of_fish: np.ndarray
    of_class: np.ndarray
    season: np.ndarray  # counted through the study
    place: np.ndarray
    size: np.ndarray
    ripe: np.ndarray
    pattern: np.ndarray
    is_migrant: np.ndarray  # for sure
    reared: np.ndarray  # 1 for the tributary's own subadults
    is_new: np.ndarray  # the tag

    @classmethod
    def of(cls, records: Records, animals: Animals) -> "_FirstCaptures":
        first, t = animals.first, np.arange(records.heard.shape[1])
        fish = np.arange(len(first))
        in_tributary = records.place[fish, first] == TRIBUTARY
        # Only migrants cross the array, and a fish that has lived in the mainstem is never a resident again.
        heard_so_far = (records.heard & (t <= first[:, None])).any(axis=1)
        this_spring = records.heard[fish, first // 2 * 2]
        is_migrant = np.where(in_tributary, heard_so_far | (records.subadult == 1), this_spring)
        reared = (in_tributary & (records.subadult == 0)).astype(int)
        is_new = (records.subadult < 0) & ~(records.heard & (t < first[:, None])).any(axis=1)
        shown = [values[fish, first] for values in (records.place, records.size, records.ripe, records.pattern)]
        by_fish = [animals.of_row, first, *shown, is_migrant, reared, is_new]
        kinds, of_fish = distinct(by_fish, len(first))
        return cls(of_fish, *(values[kinds] for values in by_fish))
