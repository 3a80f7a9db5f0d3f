"""What both methods of fitting do with parameter values: check them, and work out and label the quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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

    def derived(self, draws: Draws, chance: Chance) -> Values:
        """In chunks of draws, where the model has so many values that all at once would not fit in memory."""
        cells = sum(made.design.index.size for made in self.builder.variables.values())
        chunks = np.array_split(draws.points, min(len(draws), 1 + len(draws) * cells // 10**6))
        parts: list[Values] = []
        with np.errstate(all="ignore"):
            for points in chunks:
                found = [function(Draws(draws.space, points), chance) for function in self.builder.derivations]
                parts.append({name: values for each in found for name, values in each.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def notes(self, values: Values) -> tuple[str, ...]:
        remarks = [remark(values) for remark in self.builder.remarks]
        return tuple(dict.fromkeys(note for note in [*self.builder.notes, *remarks] if note))

    def table(self, statistics: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
        """The summary. Labels are kept as objects, so that years stay whole numbers beside the empty cells."""
        blocks = []
        for quantity in self.shown:
            labels = quantity.labels.rename(columns=lambda n: f"{n}_" if n in ("parameter", "role", *STATISTICS) else n)
            block = labels.assign(parameter=quantity.name, role=quantity.role, **statistics[quantity.name])
            own = np.broadcast_to(quantity.notes, len(block))
            found = block["note"] if "note" in block else [""] * len(block)
            block["note"] = [
                a if a == "fixed" else "; ".join(filter(None, [a, b])) for a, b in zip(own, found, strict=True)
            ]
            block.loc[own == "fixed", ["lower", "upper"]] = block.loc[own == "fixed", ["estimate"] * 2].to_numpy()
            block.loc[own == "fixed", "sd"] = 0.0
            blocks.append(block)
        table = pd.concat(blocks, ignore_index=True)
        names = [name for name in table if name not in ("parameter", "role", *STATISTICS)]
        names.sort(key=lambda name: name == "term")
        table[names] = table[names].astype(object).where(table[names].notna(), None)
        return table.reindex(columns=["parameter", *names, *STATISTICS, "role"])


_ORDER = {"parameter": 0, "derived": 1, "coefficient": 2, "contrast": 3}


def labelled(quantities: Sequence[Quantity], values: Values, leading: Mapping[str, int]) -> xr.Dataset:
    """An xarray Dataset of these quantities, their first axis split into the ``leading`` ones."""
    arrays = {}
    for quantity in quantities:
        coords = {**{dim: list(range(n)) for dim, n in leading.items()}, **dims_for(quantity.name, quantity.labels)}
        shape = [len(labels) for labels in coords.values()]
        arrays[quantity.name] = xr.DataArray(values[quantity.name].reshape(shape), coords, list(coords))
    return xr.Dataset(arrays)
