"""Which animal carries each transmitter, from when, and for how long."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from zoo.errors import listed
from zoo.files.logs import log_columns as log
from zoo.files.logs.events import Events
from zoo.files.tables.times import NEVER, NO_TIME


@dataclass(frozen=True)
class Transmitter:
    code: str
    animal: str  # the code again, where the animal has no name of its own
    released: int  # or NO_TIME
    life: int | None
    site: str  # of the release, if known


class Transmitters:
    """Made from a log's records, which it renames so that all the records of one animal have one tag."""

    def __init__(self, events: Events, found: Iterable[Transmitter]) -> None:
        self._all = [each for each in dict.fromkeys(found) if each.animal]
        if self._all:
            self._complete_signals(events)
            self._give_to_animals(events)

    def first_release(self, tags: np.ndarray) -> np.ndarray:
        """By tag, or NEVER."""
        known = [each for each in self._all if each.released != NO_TIME]
        earliest = {each.animal: each.released for each in sorted(known, key=lambda each: -each.released)}
        return np.array([earliest.get(tag, NEVER) for tag in tags], np.int64)

    def release_sites(self, tags: np.ndarray) -> list[str]:
        sites = {each.animal: each.site for each in self._all if each.site}
        return [sites.get(tag, "") for tag in tags]

    def last_end(self, tags: np.ndarray, release: np.ndarray, usual_life: int | None) -> np.ndarray:
        """By tag, when its last transmitter stops, or NEVER. ``usual_life`` is for those with none of their own."""
        own: dict[str, int] = {}
        usual: dict[str, int] = {}
        for each in self._all:
            if each.released != NO_TIME and (life := each.life or usual_life):
                ends = own if each.life else usual
                ends[each.animal] = max(each.released + life, ends.get(each.animal, NO_TIME))
        stated = usual | own
        end = np.array([stated.get(tag, NEVER) for tag in tags], np.int64)
        if usual_life:
            rest = (end == NEVER) & (release != NEVER) & (release != NO_TIME)
            end[rest] = release[rest] + usual_life
        return end

    def _complete_signals(self, events: Events) -> None:
        """A table of releases may give a signal alone, 10101, for the transmitter A69-1601-10101."""
        heard = set(events.tags[events.of_tags(events.kind != log.MARK)])
        by_signal = defaultdict(list)
        for code in sorted(heard | {each.code for each in self._all}):
            space, _, signal = code.rpartition("-")
            if space and signal.isdigit():
                by_signal[signal].append(code)
        full = {}
        for signal in sorted({each.code for each in self._all if each.code in by_signal} - heard):
            if len(by_signal[signal]) > 1:
                events.refuse(
                    f"the signal {signal} may be {listed(by_signal[signal])}. Give the releases a column code_space, "
                    "or write the transmitters in full."
                )
            full[signal] = by_signal[signal][0]
        unnamed = {each.animal for each in self._all if each.animal == each.code and each.code in full}
        names = {signal: full[signal] for signal in unnamed}
        events.rename([names.get(tag, tag) for tag in map(str, events.tags)])
        self._all = [
            replace(each, code=full.get(each.code, each.code), animal=names.get(each.animal, each.animal))
            for each in self._all
        ]

    def _give_to_animals(self, events: Events) -> None:
        """A record that names only a transmitter goes to its animal: if it was used again, the latest released."""
        named = {each.animal for each in self._all if each.animal != each.code}
        position = {tag: i for i, tag in enumerate(events.tags)}
        carriers: dict[str, dict[str, int]] = defaultdict(dict)  # by code and animal, the time of release
        for each in self._all:
            if each.animal != each.code and each.code in position and each.code not in named and each.code:
                own = carriers[each.code]
                own[each.animal] = max(each.released, own.get(each.animal, NO_TIME))
        names = {}
        for code, own in carriers.items():
            animals = sorted(own, key=own.__getitem__)
            names[code] = animals[0]
            if len(animals) == 1:
                continue
            if NO_TIME in own.values() or len(set(own.values())) < len(own):
                events.refuse(
                    f"the transmitter {code} belongs to {listed(animals)}, and some records don't say which. Give "
                    "each animal one name, and its own time of release in `releases`."
                )
            records = np.flatnonzero(events.tag == position[code])
            turn = np.searchsorted([own[animal] for animal in animals[1:]], events.time[records], "right")
            events.tag[records] = np.array([position[animal] for animal in animals])[turn]
        events.rename([names.get(tag, tag) for tag in map(str, events.tags)])
        self._all = [replace(each, animal=names.get(each.animal, each.animal)) for each in self._all]
