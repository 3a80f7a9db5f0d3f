"""A parameter that another one limits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zoo.errors import DataError
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.given import GivenVariables
from zoo.modelling.hooks import Caution
from zoo.parameters.cells import Cells
from zoo.parameters.limits import SOFTNESS, Limit
from zoo.parameters.quantities import MOST_REPORTED

ROUNDING = 1e-9


def limited(
    b: Builder,
    name: str,
    cells: Cells,
    limit: Limit,
    rule: str,
    *,
    prior: str | None = None,
    typical: float | None = None,
) -> Tensor:
    """As ``b.parameter``, with its ``prior`` and ``typical``. ``rule`` says the limit in words.

    Free values keep to the limit. Where a fixed value or a user's tensor breaks it, the likelihood is 0.
    """
    values = b.parameter(name, replace(cells, limit=limit), prior=prior, typical=typical)
    design = b.variables[name].design
    if (held := np.flatnonzero(design.index >= design.n_free)).size:
        kept = pt.all(limit.sign * (values - limit.by_cell).ravel()[held] <= ROUNDING)
        varies = any(made.design.n_free or isinstance(made, GivenVariables) for made in b.variables.values())
        if not varies and not _holds(kept):
            raise DataError(f"The fixed values of {name} are past their limit: {rule}. Change one of them.")
        b.require(kept)
    if not design.n_free or design.integrates or len(design.examples) > MOST_REPORTED:
        return values

    free = values.ravel()[design.examples[: design.n_free]]
    room = limit.sign * limit.unit * (limit.log_by_value(design.index, design.n_free) - pt.log(free))
    explanation = (
        f"Some values of {name} are at their limit, for {rule}. Standard errors take that as known, so go by the "
        "intervals; those of other parameters may be too narrow. Fit.profile and method='nuts' allow for it."
    )

    def at_limit(found: Values) -> Iterator[Caution]:
        if b.ml:
            rows = np.pad(found[f"{name} room"][0] < SOFTNESS / 2, (0, len(design.fixed)))
            yield Caution(name, rows, explanation, "at its limit")

    b.derive(lambda draws, _: {f"{name} room": draws(room)})
    b.caution(at_limit)
    return values


def _holds(condition: Tensor) -> bool:
    """Of one that has no variables in it."""
    from pytensor.compile import Mode

    return bool(condition.eval(mode=Mode("py", "None")))
