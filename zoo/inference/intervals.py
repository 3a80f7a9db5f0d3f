"""Intervals under maximum likelihood: Wald's where the likelihood is near normal, and the profile's where it is not."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from zoo.inference.climbing import look
from zoo.inference.estimability import Estimability
from zoo.inference.evaluation import Statistics
from zoo.inference.optimum import WIDE
from zoo.inference.profile import Limit, Target, limit
from zoo.inference.wald import Tangent, neighbours, tangent, wald
from zoo.modelling.draws import Draws
from zoo.parameters.variables import BOUNDARY, CONFOUNDED, Quantity

PROFILED, UNBOUNDED = "profile limits", "no finite estimate"  # notes on a row
MOST_PROFILED = 30  # of one quantity's rows, unasked
SKEWED = 0.5  # a standard error on the log scale past which the likelihood may level off above
OUT = 14.0  # this far from its typical value on the link scale, a value is at the end of its range
BEYOND = 0.15  # of the width of Wald's interval: a profile that reaches so much further replaces it
FURTHEST = 3.0  # the most that a profile is guessed to reach, in Wald's margins
LEVEL = 1e-3  # a profile that drops less than this from end to end says nothing

type Evaluate = Callable[[Draws], np.ndarray]  # draws x rows


@dataclass
class Intervals:
    """Works them out, and remembers where the profiles ended: those points are as likely as any in the intervals."""

    known: Estimability
    off_boundaries: list[np.ndarray] = field(default_factory=list)  # the limits of the values on a boundary
    others: list[np.ndarray] = field(default_factory=list)

    def of_parameters(self) -> dict[str, Statistics]:
        """Of all the quantities that are not derived."""
        known, best = self.known, self.known.best
        lines, values = known.tangents, known.evaluator.values_of
        found = {name: wald(line, best, known.surface.reference, known.lost(name)) for name, line in lines.items()}
        if best.problems:
            return found
        bounded = {name: line for name, line in lines.items() if _has_bounds(line.quantity)}
        for name, line in bounded.items():
            self._mend(line, values(name), found[name])
        witnesses = np.array([*self.off_boundaries, *self.others])
        for name, line in bounded.items():
            self._try_suspects(line, values(name), found[name], witnesses)
        for name, line in lines.items():
            if line.quantity.role == "coefficient" and name not in bounded and best.flat.size:
                self._limit_one_side(line, values(name), found[name])
        return found

    def of_function(self, quantity: Quantity, evaluate: Evaluate) -> Statistics:
        """Of values that the fit doesn't list, such as predictions."""
        line = tangent(quantity, evaluate(neighbours(self.known.surface.space, self.known.best.point)))
        found = wald(line, self.known.best, self.known.surface.reference, self.known.lost_of(quantity, evaluate))
        if _has_bounds(quantity) and not self.known.best.problems:
            self._mend(line, evaluate, found)
        return found

    def limits(self, line: Tangent, evaluate: Evaluate, row: int, boundary: bool) -> tuple[Limit, Limit]:
        """The lower and the upper, on the link scale."""
        surface, best, quantity = self.known.surface, self.known.best, line.quantity
        eta, se = line.eta[row], max(line.errors(best)[row], 1e-8)
        if quantity.link == "identity":
            unit, ends = se, (eta - 1000 * se, eta + 1000 * se)
        elif quantity.link == "log" and not boundary:
            unit, ends = min(se, 1.0), (eta - OUT, eta + OUT)
        else:
            unit, ends = 1.0 if boundary else min(se, 1.0), (line.typical - OUT, line.typical + OUT)
            if not boundary:
                ends = min(ends[0], eta - 5), max(ends[1], eta + 5 * unit)

        def on_link_scale(points: np.ndarray) -> np.ndarray:
            return line.link.on_arrays(evaluate(Draws(surface.space, points))[:, row] - quantity.floor)

        def towards(side: int) -> Limit:
            if boundary and side * (eta - line.typical) > 0:
                return Limit(side * np.inf, best.point, 0.0)
            return limit(surface, best, Target(on_link_scale, unit, ends), side)

        with np.errstate(all="ignore"):
            return towards(-1), towards(1)

    def _mend(self, line: Tangent, evaluate: Evaluate, found: Statistics) -> None:
        """Profiles the values that are on a boundary, or so near one that Wald's limits are nearly the whole range."""
        free = np.asarray(line.quantity.notes) != "fixed"
        boundary = (found["note"] == BOUNDARY) & free
        wide = (found["note"] == "") & (line.errors(self.known.best) > WIDE) & free
        endless = boundary & line.endless(self.known.best)
        found["estimate"] = np.where(endless, np.nan, found["estimate"])
        found["note"][endless] = f"{BOUNDARY}; {UNBOUNDED}"
        for row in _some(boundary | wide):
            lower, upper = self.limits(line, evaluate, row, boundary[row])
            if lower.drop < LEVEL and upper.drop < LEVEL and np.isinf([lower.value, upper.value]).all():
                found["note"][row] = CONFOUNDED
                found["sd"][row] = found["lower"][row] = found["upper"][row] = np.nan
                continue
            _put(found, line, row, lower, upper)
            (self.off_boundaries if boundary[row] else self.others).extend([lower.point, upper.point])
        # A share of a total that is not estimable has no limits to show, but the count behind it has.
        if line.quantity.link == "mlogit":
            for row in _some((found["note"] == CONFOUNDED) & line.on_boundary(self.known.best) & free):
                self.others.extend(each.point for each in self.limits(line, evaluate, row, True))

    def _limit_one_side(self, line: Tangent, evaluate: Evaluate, found: Statistics) -> None:
        """A coefficient that is infinite, as when all at one site survive, still has a limit on its other side."""
        surface, best = self.known.surface, self.known.best
        for row in _some(self.known.running_off(line.quantity.name)):

            def values(points: np.ndarray, row: int = row) -> np.ndarray:
                return evaluate(Draws(surface.space, points))[:, row]

            unit, middle = float(np.linalg.norm(line.jacobian[row])), values(surface.space.start[None]).item()
            side = 1 if line.eta[row] < middle else -1
            end = limit(surface, best, Target(values, unit, (middle - OUT * unit, middle + OUT * unit)), side).value
            if np.isfinite(end):
                found["lower"][row], found["upper"][row] = sorted([end, -side * np.inf])
                found["note"][row] = BOUNDARY

    def _try_suspects(self, line: Tangent, evaluate: Evaluate, found: Statistics, witnesses: np.ndarray) -> None:
        """Wald's limits take a value on a boundary as known, and can't see a likelihood that levels off.

        Where either may matter the profile is found, and it is used if it reaches well beyond them.
        """
        best, reference = self.known.best, self.known.surface.reference
        se = line.errors(best)
        margin = reference.quantile * reference.inflation * se
        suspect = (se > SKEWED) & (line.quantity.link == "log")
        made = self.known.evaluator.builder.variables.get(line.quantity.name)
        if made is not None and made.design.cells.limit is not None and not best.is_regular:
            suspect = se > 0  # a value at the limit that another sets is on a boundary that its link doesn't show
        if len(witnesses):
            with np.errstate(all="ignore"):
                seen = line.link.on_arrays(evaluate(Draws(self.known.surface.space, witnesses)) - line.quantity.floor)
                suspect = suspect | (np.abs(seen - line.eta).max(axis=0) > 0.8 * margin)
        plain = (found["note"] == "") & (se > 0)
        bent = [row for row in _some(plain & ~suspect) if self._is_bent(line, found, row, margin[row])]
        for row in [*_some(plain & suspect), *bent]:
            lower, upper = self.limits(line, evaluate, row, False)
            further = max(line.eta[row] - lower.value, upper.value - line.eta[row]) > 1.25 * margin[row]
            ends = line.natural(np.array([lower.value, upper.value]))
            if (further and suspect[row]) or _well_beyond(found, row, ends):
                _put(found, line, row, lower, upper)
                self.others.extend([lower.point, upper.point])

    def _is_bent(self, line: Tangent, found: Statistics, row: int, margin: float) -> bool:
        """Whether the profile may reach well beyond Wald's limits, to judge by one gradient at each.

        Survival and temporary emigration, say, trade off along a curve that the curvature at the maximum can't see.
        """
        surface, best = self.known.surface, self.known.best
        reference, along = surface.reference, line.jacobian[row] @ best.root
        errors = reference.quantile * reference.inflation
        along /= np.linalg.norm(along)  # in these coordinates the errors are independent, with SD 1
        for side in (-1, 1):
            if not _well_beyond(found, row, line.natural(line.eta[row] + side * FURTHEST * margin)):
                continue
            there = look(surface.loglik, best.point + side * errors * best.root @ along)
            across = there.slope @ best.root
            across -= along * (along @ across)
            drop = best.loglik - there.height - across @ across / 2  # after a step of Newton's, with the value held
            stretch = reference.drop / max(drop, reference.drop / FURTHEST)  # as if the drop went on in a straight line
            if _well_beyond(found, row, line.natural(line.eta[row] + side * stretch * margin)):
                return True
        return False


def _well_beyond(found: Statistics, row: int, values: np.ndarray) -> bool:
    """On the natural scale, where a limit of 0.999 is no news beside one of 0.99."""
    lower, upper = found["lower"][row], found["upper"][row]
    return bool(np.maximum(lower - values, values - upper).max() > BEYOND * (upper - lower))


def _has_bounds(quantity: Quantity) -> bool:
    return quantity.link != "identity"


def _some(wanted: np.ndarray) -> np.ndarray:
    """The rows of this mask or, if there are too many, an even spread of them."""
    rows = np.flatnonzero(wanted)
    return rows if len(rows) <= MOST_PROFILED else rows[np.linspace(0, len(rows) - 1, MOST_PROFILED, dtype=int)]


def _put(found: Statistics, line: Tangent, row: int, lower: Limit, upper: Limit) -> None:
    found["lower"][row], found["upper"][row] = line.natural(np.array([lower.value, upper.value]))
    found["note"][row] = found["note"][row] or PROFILED
