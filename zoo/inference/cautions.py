"""Rows whose numbers can't be taken as they stand: those that a model names, and those held by a prior's bound."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from pymc.logprob.transforms import IntervalTransform

from zoo.inference.evaluation import Statistics
from zoo.lazy import pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.modelling.hooks import Caution
from zoo.parameters.links import LINKS
from zoo.parameters.variables import Quantity

NEAR_BOUND = 0.05  # a limit within this share of its interval's width from a bound, on the link scale, is held by it


def raised(b: Builder, values: Values, others: Iterable[Caution] = ()) -> list[Caution]:
    """The model's cautions, then the ``others``."""
    with np.errstate(all="ignore"):
        found = [caution for function in b.cautions for caution in function(values)]
    return checked(b, [*found, *others])


def checked(b: Builder, cautions: Iterable[Caution]) -> list[Caution]:
    """Each with a mask of its rows. One that names no row that is shown and free is dropped."""
    shown, kept = {quantity.name: quantity for quantity in b.quantities if quantity.role != "hidden"}, []
    for caution in cautions:
        if quantity := shown.get(caution.quantity):
            named = np.broadcast_to(np.asarray(caution.rows, bool), len(quantity.labels))
            rows = named & (np.asarray(quantity.notes) != "fixed")
            if rows.any():
                kept.append(replace(caution, rows=rows))
    return kept


def marked(statistics: Mapping[str, Statistics], cautions: Sequence[Caution]) -> dict[str, Statistics]:
    """The statistics with each caution's note on its rows."""
    result = {name: columns.copy() for name, columns in statistics.items()}
    for caution in cautions:
        if (columns := result.get(caution.quantity)) is None:
            continue
        columns["note"] = np.where(caution.rows, [_with(n, caution.note) for n in columns["note"]], columns["note"])
        if caution.no_interval:
            for key in ("sd", "lower", "upper"):
                columns[key] = np.where(caution.rows, np.nan, columns[key])
    return result


def _with(notes: str, note: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, [*notes.split("; "), note])))


def explained(cautions: Sequence[Caution]) -> dict[str, str]:
    """Each explanation, with a few words for it such as "a, M: depends on the prior". A fit keeps these."""
    grouped: dict[str, list[Caution]] = {}
    for caution in cautions:
        grouped.setdefault(caution.explanation, []).append(caution)
    return {
        explanation: f"{', '.join(dict.fromkeys(each.quantity for each in alike))}: {alike[0].note}"
        for explanation, alike in grouped.items()
    }


def pressing_on_bounds(b: Builder, draws: Draws, values: Values) -> Iterator[Caution]:
    """Where a prior has a bound inside the parameter's natural range, and the posterior reaches it."""
    for quantity in b.quantities:
        if quantity.tensor is None or quantity.role != "parameter":
            continue
        link = LINKS[quantity.link]
        for side, bound in _prior_bounds(b, quantity, draws).items():
            with np.errstate(all="ignore"):
                lower, upper = link.on_arrays(np.quantile(values[quantity.name], [0.025, 0.975], axis=0))
                gap = np.abs((lower if side == "lower" else upper) - link.on_arrays(np.array(bound)))
            explanation = (
                f"{quantity.name} reaches its prior's {side} bound, {bound:g}, so its {side} limit is the prior's. Its "
                "estimate, the values tied to it and any ranking of models may be too. Give it a wider prior."
            )
            yield Caution(quantity.name, gap < NEAR_BOUND * (upper - lower), explanation, "at its prior's bound")


def _prior_bounds(b: Builder, quantity: Quantity, draws: Draws) -> dict[str, float]:
    """By side, "lower" or "upper"."""
    least, most = LINKS[quantity.link].bounds
    first, bounds = Draws(draws.space, draws.points[:1]), {}
    for rv in b.model.free_RVs:
        transform = b.model.rvs_to_transforms[rv]
        if rv.name in (quantity.name, f"{quantity.name}_free") and isinstance(transform, IntervalTransform):
            for side, tensor in zip(("lower", "upper"), transform.args_fn(*rv.owner.inputs), strict=True):
                if tensor is not None:
                    bounds[side] = float(first(pt.as_tensor(tensor)).flat[0])
    return {side: bound for side, bound in bounds.items() if least + quantity.floor < bound < most}
