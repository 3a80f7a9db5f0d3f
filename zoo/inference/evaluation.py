"""What both methods of fitting do with parameter values: check them, and work out and label the quantities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import DataError
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Chance, Draws
from zoo.parameters.variables import Quantity, dims_for
from zoo.tape.program import Space

STATISTICS = ("estimate", "sd", "lower", "upper", "ess", "r_hat", "note")


class Statistics(TypedDict):
    """One quantity's columns of the summary, by row."""

    estimate: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    note: np.ndarray  # of objects, so that a longer text fits
    ess: NotRequired[np.ndarray]
    r_hat: NotRequired[np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What a method of fitting hands back. The fields are those of Results."""

    idata: xr.DataTree
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    cautions: Mapping[str, str]
    table: pd.DataFrame
    points: pd.DataFrame
    draws: Draws
    first_loglik: float
    loglik: float | None = None
    aicc: float | None = None
    n_parameters: int | None = None


def starting_draws(b: Builder) -> Draws:
    space = Space(b.model)
    return Draws(space, space.start[None])


def check_possible(b: Builder, start: Draws) -> None:
    """Names the first observation that the fixed values rule out."""
    if np.isfinite(start(b.loglik)).all():
        return
    for part in b.likelihoods:
        if np.isfinite(start(part.total)).all():
            continue
        points = part.points(start, slice(None))[0]
        impossible = ~np.isfinite(points if part.point_of_row is None else points[part.point_of_row])
        if impossible.any():
            raise DataError(
                f"{part.name_row(int(impossible.argmax()))}: this is impossible under the model. Check the values that "
                "are fixed at 0 or 1, and any intervals of 0."
            )


class Evaluator:
    def __init__(self, b: Builder) -> None:
        self.builder = b
        self.direct = [quantity for quantity in b.quantities if quantity.tensor is not None]
        self.shown = sorted((q for q in b.quantities if q.role != "hidden"), key=lambda q: _ORDER[q.role])
        self._joined: Tensor = pt.concatenate([quantity.tensor for quantity in self.direct])

    def parameters(self, draws: Draws) -> Values:
        bounds = np.cumsum([len(quantity.labels) for quantity in self.direct])[:-1]
        return dict(zip((q.name for q in self.direct), np.split(draws(self._joined), bounds, axis=1), strict=True))

    def values_of(self, name: str) -> Callable[[Draws], np.ndarray]:
        """One direct quantity, by draw and row."""
        place = [quantity.name for quantity in self.direct].index(name)
        start = sum(len(quantity.labels) for quantity in self.direct[:place])
        rows = slice(start, start + len(self.direct[place].labels))
        return lambda draws: draws(self._joined, rows)

    def expected(self, draws: Draws) -> Values:
        """The derived quantities' means, given each draw of the parameters."""
        return self.derived(draws, Chance(np.random.default_rng(0), expected=True))

    def derived(self, draws: Draws, chance: Chance) -> Values:
        """In chunks of draws, where the model has so many values that all at once would not fit in memory."""
        cells = sum(made.design.index.size for made in self.builder.variables.values())
        most = max(1, len(draws) // self.builder.draws_at_once)
        chunks = np.array_split(draws.points, min(most, 1 + len(draws) * cells // 10**6))
        parts: list[Values] = []
        with np.errstate(all="ignore"):
            for points in chunks:
                found = [function(Draws(draws.space, points), chance) for function in self.builder.derivations]
                parts.append({name: values for each in found for name, values in each.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def notes(self, values: Values) -> tuple[str, ...]:
        remarks = [remark(values) for remark in self.builder.remarks]
        return tuple(dict.fromkeys(note for note in [*self.builder.notes, *remarks] if note))

    def table(self, statistics: Mapping[str, Statistics]) -> pd.DataFrame:
        """The summary. Labels are kept as objects, so that years stay whole numbers beside the empty cells."""
        sizes = [len(quantity.labels) for quantity in self.shown]
        total, start = sum(sizes), 0
        labels: dict[str, np.ndarray] = {}
        for quantity, size in zip(self.shown, sizes, strict=True):
            for name, cells in zip(quantity.labels, quantity.labels.to_numpy(object).T, strict=True):
                column = f"{name}_" if name in ("parameter", "role", *STATISTICS) else name
                labels.setdefault(column, np.full(total, None))[start : start + size] = np.where(
                    pd.isna(cells), None, cells
                )
            start += size

        finished = [with_own_notes(quantity, statistics[quantity.name]) for quantity in self.shown]
        columns = {
            "parameter": np.repeat([quantity.name for quantity in self.shown], sizes),
            **{name: pd.Series(labels[name], dtype=object) for name in sorted(labels, key=lambda name: name == "term")},
            **{name: np.concatenate([each[name] for each in finished]) for name in STATISTICS},
            "role": np.repeat([quantity.role for quantity in self.shown], sizes),
        }
        return pd.DataFrame(columns, copy=False)


def with_own_notes(quantity: Quantity, found: Statistics) -> dict[str, np.ndarray]:
    """The quantity's columns of the summary. A fixed value is exact, and has no other note."""
    own = np.broadcast_to(quantity.notes, len(quantity.labels))
    fixed, missing = own == "fixed", np.full(len(own), np.nan)
    notes = ["; ".join(filter(None, pair)) for pair in zip(own, found["note"], strict=True)]
    return {
        "estimate": found["estimate"] + 0.0,  # adding 0 turns -0 into 0
        "sd": np.where(fixed, 0.0, found["sd"]),
        "lower": np.where(fixed, found["estimate"], found["lower"]) + 0.0,
        "upper": np.where(fixed, found["estimate"], found["upper"]) + 0.0,
        "ess": found.get("ess", missing),
        "r_hat": found.get("r_hat", missing),
        "note": np.where(fixed, "fixed", notes),
    }


def quantiles(values: np.ndarray, *levels: float) -> np.ndarray:
    """Levels x values, of draws x values. Each is one of the draws, so a count's limits are whole."""
    with np.errstate(all="ignore"):
        return np.quantile(values, levels, axis=0, method="inverted_cdf")


_ORDER = {"parameter": 0, "derived": 1, "coefficient": 2, "contrast": 3}


def labelled(quantities: Sequence[Quantity], values: Values, leading: Mapping[str, int]) -> xr.Dataset:
    """An xarray Dataset of these quantities, their first axis split into the ``leading`` ones."""
    arrays = {}
    coords: dict[str, object] = {dim: np.arange(n) for dim, n in leading.items()}
    for quantity in quantities:
        own = dims_for(quantity.name, quantity.labels)
        shape = [*leading.values(), *map(len, own.values())]
        arrays[quantity.name] = [*leading, *own], values[quantity.name].reshape(shape)
        coords |= own
    return xr.Dataset(arrays, coords)
