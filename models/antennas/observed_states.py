"""What the models with observed states share: their codes, growth, and death."""

from collections.abc import Mapping, Sequence

import numpy as np

from zoo import DataError, Histories
from zoo.extend import UNKNOWN, Builder, Cells, Option, Parameter, Tensor, first, listed, pt

GROWTH = Parameter(
    "growth", "the chance of growing out of a size in an interval, whatever its length", default="~ state"
)
SIZES = Option("sizes", "the size classes, smallest first; animals grow through them and never shrink", (), list)
MOST_GROWTH = Option(
    "most_growth", "the most size classes that an animal can advance in an interval", 1, int, (), (1, 99)
)


def names(b: Builder, option: str) -> list[str]:
    given = [str(name) for name in b.option(option) or ()]
    if twice := [name for name in given if given.count(name) > 1 or name == "dead"]:
        raise DataError(f"{option} can't hold {twice[0]!r}: each name is given once, and 'dead' is the model's own.")
    return given


def observed(
    data: Histories, allowed: Sequence[str], codes: Mapping[object, object] = {}, unknown: str | None = None
) -> np.ndarray:
    """By row and occasion, a capture's place among the states ``allowed``; UNKNOWN if it has the code ``unknown``.

    ``codes`` renames the data's states.
    """
    spelled = {str(code): str(state) for code, state in codes.items()}
    if wrong := [state for state in spelled.values() if state not in allowed]:
        raise DataError(f"codes names the state {wrong[0]!r}, but captures can only be in {listed(allowed)}.")
    place = {state: i for i, state in enumerate(allowed)} | {code: allowed.index(s) for code, s in spelled.items()}
    own = data.states or ("1",)
    state = np.zeros(data.caught.shape, np.int16) if data.state is None else data.state
    found = np.array([place.get(code, UNKNOWN) for code in own], np.int16)[state]
    is_known = np.array([code != unknown for code in own])[state]
    if bad := first(data.caught & is_known & (found < 0)):
        data.refuse(
            f"the state on occasion {data.occasions.index[bad[1]]} is {own[state[bad]]!r}. The codes allowed are "
            f"{listed(spelled or allowed)}. Correct it, or name it among the model's states.",
            bad[0],
        )
    return np.where(data.caught, found, 0)


def refuse_impossible_moves(data: Histories, state: np.ndarray, possible: np.ndarray, labels: Sequence[str]) -> None:
    """``possible[i, j]`` tells whether state j can follow state i in one interval that has a length."""
    row, at = np.nonzero(data.caught & (state != UNKNOWN))
    again, steps = row[1:] == row[:-1], np.diff(np.cumsum(np.append(0, data.intervals > 0))[at])
    was, now = state[row[:-1], at[:-1]], state[row[1:], at[1:]]
    reach = [np.eye(len(possible), dtype=bool)]
    for _ in range(steps.max(initial=0)):
        reach.append(reach[-1] @ possible)
    if bad := first(again & ~np.array(reach)[steps.clip(0), was, now]):
        i, time = bad[0], data.occasions.index
        data.refuse(
            f"it is {labels[was[i]]!r} on occasion {time[at[i]]} and {labels[now[i]]!r} on occasion {time[at[i + 1]]}, "
            "a change that the model forbids in that time. Correct the record, or allow the change.",
            row[i],
        )


def can_grow(b: Builder, sizes: int) -> np.ndarray:
    advance = np.arange(sizes) - np.arange(sizes)[:, None]
    return (advance >= 0) & (advance <= b.option("most_growth"))


def growth(b: Builder, cells: Cells, size: np.ndarray) -> Tensor:
    """On ``cells`` by class, interval and state: the chances of each size next. ``size`` is by state, in runs."""
    sizes, state = size.max() + 1, np.arange(len(size))
    if sizes == 1:
        return pt.ones((*cells.shape, 1))
    cells = cells.only(size < sizes - 1)
    grows = b.parameter("growth", cells) * np.broadcast_to(cells.needed, cells.shape)
    most = min(b.option("most_growth"), sizes - 1)
    reached, table = pt.ones_like(grows), 0.0  # the chance of advancing this far; those of stopping before
    for advance in range(most):
        goes_on = grows[..., state + np.minimum(advance, sizes - 1 - size)]
        table += (reached * (1 - goes_on))[..., None] * np.eye(sizes, k=advance)[size]
        reached = reached * goes_on
    return table + reached[..., None] * np.eye(sizes, k=most)[size]


def pick(tensor: Tensor, shape: tuple[int, ...], *index: np.ndarray) -> Tensor:
    """``tensor[..., *index]``, where ``shape`` is the tensor's, as one look-up along one axis."""
    lead, tail = shape[: -len(index)], shape[-len(index) :]
    return tensor.reshape((*lead, int(np.prod(tail))))[..., np.ravel_multi_index(np.broadcast_arrays(*index), tail)]


def or_dead(by_state: Tensor) -> Tensor:
    """A chance of being found, with a last state in which it is 0."""
    return pt.concatenate([by_state, pt.zeros_like(by_state[..., :1])], axis=-1)


def mortal(phi: Tensor, moves: Tensor, states: int) -> Tensor:
    """Transitions among the living ``states`` and a last one, dead, from survival and then the survivors' moves."""
    living = pt.concatenate([phi[..., None] * moves, 1 - phi[..., None]], axis=-1)
    return pt.concatenate([living, pt.zeros_like(living[..., :1, :]) + np.eye(states + 1)[-1]], axis=-2)
