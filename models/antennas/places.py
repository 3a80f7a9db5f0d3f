"""The states of ``multistate``: sizes in places, and the moves among the places."""

from dataclasses import replace

import numpy as np

from zoo import DataError, Histories
from zoo.extend import Builder, Cells, Tensor, Variable, pt, unknown

from . import observed_states


class States:
    """A state is a size in a place. The hidden states add the unsampled reach of each partly sampled place."""

    def __init__(self, b: Builder, data: Histories, unknown_code: str | None) -> None:
        sizes, unobservable, partly = (
            observed_states.names(b, name) for name in ("sizes", "unobservable", "partly_sampled")
        )
        renamed = {str(code): str(state) for code, state in b.option("codes").items()}
        self.in_data = [renamed.get(code, code) for code in data.states or ("1",) if code != unknown_code]
        self.sizes = sizes or [""]
        self.places = list(
            dict.fromkeys([*(observed_states.names(b, "places") or ([""] if sizes else self.in_data)), *unobservable])
        )
        self.partly = [self._place(name, "in partly_sampled") for name in partly]
        self.place, self.size = np.divmod(np.arange(len(self.places) * len(self.sizes)), len(self.sizes))
        self.labels = [f"{size} {place}".strip() for place in self.places for size in self.sizes]
        self.observable = ~np.isin(np.array(self.places)[self.place], unobservable)
        self.variables = {"state": Variable.factor(self.labels, ordered=True)}
        self.variables |= {"size": Variable(self.size * 1.0, tuple(sizes))} if sizes else {}
        self.variables |= {"place": Variable(self.place * 1.0, tuple(self.places))} if len(self.places) > 1 else {}

        self.allowed = np.ones((len(self.places),) * 2, bool)
        for move in observed_states.names(b, "forbidden"):
            if move.count(">") != 1:
                raise DataError(f"Can't read the forbidden move {move!r}. Write it as 'A>B'.")
            self.allowed[tuple(self._place(name.strip(), f"in {move!r}") for name in move.split(">"))] = False
        if stuck := [place for place, row in zip(self.places, self.allowed, strict=True) if not row.any()]:
            raise DataError(f"Every move from {stuck[0]!r} is forbidden, staying included. Allow one.")

        self.of_hidden = np.concatenate([np.arange(len(self.labels)), np.flatnonzero(np.isin(self.place, self.partly))])
        self.unsampled = np.arange(len(self.of_hidden)) >= len(self.labels)

    @property
    def hidden_names(self) -> list[str]:
        names = [self.labels[k] for k in self.of_hidden]
        return [f"{name} (unsampled)" if beyond else name for name, beyond in zip(names, self.unsampled, strict=True)]

    def _place(self, name: str, where: str) -> int:
        if name not in self.places:
            raise unknown("place", name, filter(None, self.places), where)
        return self.places.index(name)

    def over(self, cells: Cells) -> Cells:
        return cells.by(len(self.labels), **self.variables)


def moves(b: Builder, states: States, intervals: Cells) -> Tensor:
    """By class, interval, state and place moved to. Staying is the rest, where it is allowed."""
    places = np.arange(len(states.places))
    if len(places) == 1:
        return pt.ones((*intervals.shape, 1))
    rest = np.where(states.allowed.diagonal(), places, states.allowed.argmax(axis=1))[states.place]
    cells = intervals.by(len(places), to=Variable.factor(states.places, ordered=True)).only(
        states.allowed[states.place]
    )
    psi = b.parameter("psi", replace(cells, reference=rest[:, None] == places, categories=("state", "to")))
    return psi + ~np.asarray(intervals.needed)[..., None] * np.eye(len(places))[states.place]


def sampled_share(b: Builder, states: States) -> Tensor:
    """By state."""
    if not states.partly:
        return pt.ones(len(states.labels))
    partly = np.isin(range(len(states.places)), states.partly)
    cells = Cells(partly.shape, {"place": Variable.factor(states.places, ordered=True)}, partly)
    return pt.switch(partly, b.parameter("tau", cells), 1.0)[states.place]
