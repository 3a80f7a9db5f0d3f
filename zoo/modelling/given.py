"""A parameter whose values are a tensor of the user's own PyMC model."""

from dataclasses import dataclass, replace

import numpy as np

from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.lazy import Tensor, pm, pt
from zoo.parameters.cells import Cells
from zoo.parameters.design import Design
from zoo.parameters.fixed import Fix
from zoo.parameters.links import LINKS
from zoo.parameters.quantities import MOST_REPORTED, Parameter, Quantity, add_dims
from zoo.parameters.variables import UNUSED_VALUE, Variables

SUM_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Given:
    """It stands in a builder's settings where a formula would."""

    tensor: Tensor
    start: np.ndarray  # its value where the samplers start
    name: str | None  # if it is a named variable of the user's model

    def __str__(self) -> str:
        return f"the model's {self.name}" if self.name else "a tensor"


class GivenVariables(Variables):
    """The tensor is spread over the cells as a list of numbers would be, and the design is that of such a list.

    ``valid`` says whether its values are ones that the parameter can take. Elsewhere the likelihood is 0.
    """

    def __init__(self, parameter: Parameter, given: Given, fixes: list[Fix], cells: Cells) -> None:
        self.parameter, self.name, self.link = parameter, parameter.name, LINKS[parameter.link]
        self.priors, self.effects, self.with_priors, self.described, self.notes = None, [], [], [], []
        are_shares = parameter.link == "mlogit"
        self._check_shape(given.start.shape, cells)
        if are_shares and fixes:
            raise DataError(f"{self.name} is a tensor of shares, so {fixes[0].text} must be set in that tensor.")

        # Each element stands in the design as a negative number, -1 - its place; the fixed cells are not moved.
        places = np.arange(given.start.size).reshape(given.start.shape)
        self.design = design = Design(self.name, -1.0 - places, fixes, replace(cells, reference=False))
        held = np.isin(design.examples, np.flatnonzero(design.held.source))
        element = np.where(held, given.start.size + np.arange(len(held)), -1 - design.fixed).astype(int)
        values = pt.concatenate([given.tensor.ravel().astype("float64"), design.fixed])[element]
        start = np.concatenate([given.start.ravel(), design.fixed])[element]

        labels = design.labels(design.examples)
        shown = given.name is None and 0 < len(labels) <= MOST_REPORTED
        if shown:
            dims = add_dims(self.name, labels)
            values = pm.Deterministic(self.name, values if dims else values[0], dims=dims).reshape((len(labels),))
        role, notes = "parameter" if shown else "hidden", np.where(held, "fixed", "")
        self.quantities = [Quantity(self.name, labels, values, parameter.link, role, notes, parameter.typical)]
        self.tensor = pt.concatenate([values, [0.0 if are_shares else UNUSED_VALUE]])[design.index]

        self.valid = self._in_range(values, start)
        if are_shares:
            self.valid &= self._sums_to_one(np.append(start, 0.0)[design.index])

    def _check_shape(self, shape: tuple[int, ...], cells: Cells) -> None:
        # Animals are sorted into classes, in an order that the user doesn't know.
        by_class = "cohort" in cells.variables and "batch" not in cells.variables
        widest = cells.shape[1:] if by_class else cells.shape
        if len(shape) <= len(widest) and all(
            n in (1, most) for n, most in zip(shape[::-1], widest[::-1], strict=False)
        ):
            return
        remedy = f"Give one value, or a shape that broadcasts to {widest}" if widest else "Give one value"
        if cells.offers("time"):
            remedy += f"; its times are {listed(dict.fromkeys(cells.variable('time', '').shown()), 12)}"
        groups = " For groups of animals, add a part for each." if by_class else ""
        raise DataError(f"The tensor for {self.name} has the shape {shape}. {remedy}.{groups}")

    def _in_range(self, values: Tensor, start: np.ndarray) -> Tensor:
        low, high = self.link.bounds
        if bad := first(~((low <= start) & (start <= high))):
            raise DataError(
                f"{self.name} starts at {start[bad]:g}, but lies between {low:g} and {high:g}. A tensor is taken on "
                "the natural scale: pass it through pm.math.invlogit or pm.math.exp."
            )
        return pt.all((values >= low) & (values <= high))

    def _sums_to_one(self, start: np.ndarray) -> Tensor:
        used = (self.design.index >= 0).any(axis=-1)
        sums = start.sum(axis=-1)[used]
        if bad := first(np.abs(sums - 1) > SUM_TOLERANCE):
            raise DataError(
                f"The tensor for {self.name} must sum to 1 along its last axis, over the values that these data allow, "
                f"but starts at a sum of {sums[bad]:g}. Give every share, as pm.Dirichlet does."
            )
        return pt.all(pt.abs(self.tensor.sum(axis=-1) - 1) * used <= SUM_TOLERANCE)
