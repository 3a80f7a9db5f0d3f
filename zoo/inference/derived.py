"""Derived quantities under maximum likelihood.

The estimate is the expected value at the maximum. The interval comes from draws of the parameters from their normal
approximation, each with the chance in the quantity itself, such as the number of animals missed.
"""

import numpy as np

from zoo.inference.evaluation import Statistics, quantiles
from zoo.inference.intervals import UNBOUNDED, Intervals
from zoo.inference.optimum import WIDE, Optimum
from zoo.inference.surface import Surface
from zoo.inference.wald import neighbours, tangent
from zoo.modelling.builder import Values
from zoo.modelling.draws import Chance, Draws
from zoo.parameters.variables import BOUNDARY, CONFOUNDED, Quantity

WIDENED = "widened for a boundary"  # a note on a row
MOST_PROFILED = 2  # a derived quantity with more rows than this is not profiled unasked, as that is slow
CHANCE_DRAWS = 2000


def plausible(surface: Surface, best: Optimum, rng: np.random.Generator, draws: int) -> Draws:
    """The normal approximation, held back where the likelihood falls away much faster than it does.

    A share of 0.001 may have a standard error of 10 on the link scale, yet the data rule out a share of 0.5.
    """
    errors = surface.reference.errors(rng, draws, best.root.shape[1])  # draws x directions
    points, steps = best.point + errors @ best.root.T, np.geomspace(1e-3, 5, 40)
    for column, z in zip(best.root.T, errors.T, strict=True):
        for side in (-1, 1) if draws and np.abs(column).max() > WIDE else ():
            along = np.array([surface.loglik(best.point + side * step * column)[0] for step in steps])
            drop = np.nan_to_num(best.loglik - along, nan=1e6).clip(0, 1e6)
            as_normal = np.maximum.accumulate(np.maximum(np.sqrt(2 * drop), steps))
            far = np.maximum(side * z, 0)
            excess = far - np.interp(far, [0, *as_normal], [0, *steps])
            points -= side * np.outer(excess, column * (np.abs(column) > WIDE / 2))
    for levels, log_sd in surface.effects:
        # The data hold an effect, which is its SD times its variable, so it is the product that is near normal.
        change = points[:, log_sd] - best.point[log_sd]
        points[:, levels] = (points[:, levels] + best.point[levels] * change) * np.exp(-change)
    return Draws(surface.space, points)


def of_derived(intervals: Intervals, simulated: Values, seed: int) -> dict[str, Statistics]:
    """``intervals`` has been through the parameters, and ``simulated`` has the quantities in the plausible draws."""
    known = intervals.known
    off_boundaries, others = _at(intervals, intervals.off_boundaries), _at(intervals, intervals.others)
    statistics = {}
    for quantity in known.evaluator.shown:
        if quantity.tensor is not None:
            continue
        name = quantity.name
        with np.errstate(all="ignore"):
            found = _from_draws(known.expected[name], simulated[name], has_flat=bool(known.best.flat.size))
            swayed = _widen(found, off_boundaries.get(name), others.get(name))
        lost = known.lost_derived[name]
        endless = known.unbounded_derived[name] & ~lost
        _leave_out(found, lost, CONFOUNDED)
        _leave_out(found, endless, f"{BOUNDARY}; {UNBOUNDED}")
        found["estimate"][endless], found["upper"][endless] = np.nan, np.inf
        if len(lost) <= MOST_PROFILED and not known.best.problems:
            for row in np.flatnonzero(endless | (swayed & ~lost)).tolist():
                _reach_to(found, row, derived_limits(intervals, quantity, row, seed))
        statistics[name] = found
    return statistics


def _reach_to(found: Statistics, row: int, limits: tuple[float, float] | None) -> None:
    if limits is None:
        return
    before = found["upper"][row] - found["lower"][row]
    found["lower"][row] = np.fmin(found["lower"][row], limits[0])
    found["upper"][row] = np.fmax(found["upper"][row], limits[1])
    if not found["note"][row] and found["upper"][row] - found["lower"][row] > 1.1 * before:
        found["note"][row] = WIDENED


def _at(intervals: Intervals, points: list[np.ndarray]) -> Values:
    known = intervals.known
    return known.evaluator.expected(Draws(known.surface.space, np.array(points))) if points else {}


def _from_draws(estimate: np.ndarray, values: np.ndarray, has_flat: bool) -> Statistics:
    lower, upper = quantiles(values, 0.025, 0.975)
    found: Statistics = {
        "estimate": estimate + 0.0,
        "sd": np.where(np.isinf(estimate), np.nan, values.std(axis=0, ddof=1)),
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
        "note": np.full(len(estimate), "", object),
    }
    _leave_out(found, has_flat & np.isfinite(estimate) & (upper - lower <= 1e-6 * np.abs(estimate)), BOUNDARY)
    return found


def _leave_out(found: Statistics, rows: np.ndarray, note: str) -> None:
    found["sd"][rows] = found["lower"][rows] = found["upper"][rows] = np.nan
    found["note"][rows] = note


def _widen(found: Statistics, off_boundaries: np.ndarray | None, others: np.ndarray | None) -> np.ndarray:
    """Takes in the quantity's values at the ends of the parameters' profiles, each given as points x rows.

    The draws hold a value on a boundary still, so its doubt is a separate part, and the margins add as squares. The
    other profiles are of values that the draws do vary, if too little, so the limits need only reach theirs.
    Returns a mask of the rows that those values sway much, whose limits are therefore rough.
    """
    estimate, pinned = found["estimate"], found["note"] == BOUNDARY
    moved, swayed = np.zeros((2, len(estimate)), bool)
    margins = []
    for side, end in ((-1, found["lower"]), (1, found["upper"])):
        drawn = np.where(pinned, 0.0, side * (end - estimate))
        held, reached = (_reach(values, estimate, side) for values in (off_boundaries, others))
        margin, longest = np.maximum(np.hypot(drawn, held), reached), np.maximum.reduce([drawn, held, reached])
        if side < 0:  # no sum of squares may take a count below 0
            margin = np.where(estimate - longest >= -1e-9, np.minimum(margin, estimate), margin)
        else:  # nor a share above 1; and a profile that ran to its end has no limit
            margin = np.where(estimate + longest <= 1, np.minimum(margin, 1 - estimate), margin)
            margin = np.where(margin > 1000 * np.maximum(np.abs(estimate) + drawn, 1e3), np.inf, margin)
        moved |= margin > 1.2 * drawn + 1e-6 * np.abs(estimate)
        swayed |= np.maximum(held, 2 * reached) > 0.6 * drawn + 1e-6 * np.abs(estimate)
        margins.append(margin)
    usable = np.isfinite(estimate) & (moved | ~pinned)
    found["lower"] = np.where(usable, estimate - margins[0], found["lower"])
    found["lower"][usable & pinned & (np.abs(found["lower"]) < 1e-3 * margins[1])] = 0.0
    found["upper"] = np.where(usable, estimate + margins[1], found["upper"])
    found["note"][usable & moved & ~pinned] = WIDENED
    return usable & swayed


def _reach(values: np.ndarray | None, estimate: np.ndarray, side: int) -> np.ndarray:
    if values is None:
        return np.zeros(len(estimate))
    return np.fmax.reduce(side * (values - estimate), axis=0, initial=0.0)


def derived_limits(intervals: Intervals, quantity: Quantity, row: int, seed: int) -> tuple[float, float] | None:
    """The profile limits of its expected value, widened by the chance about that: the margins add as squares.

    None where no parameter moves that value.
    """
    known, name = intervals.known, quantity.name
    space, estimate = known.surface.space, float(known.expected[name][row])

    def expected(draws: Draws) -> np.ndarray:
        return known.evaluator.expected(draws)[name]

    def by_chance(point: np.ndarray) -> np.ndarray:
        """The distances from the expected value to its 95% limits, with the parameters known."""
        repeated = Draws(space, np.tile(point, (CHANCE_DRAWS, 1)))
        values = known.evaluator.derived(repeated, Chance(np.random.default_rng(seed)))[name][:, [row]]
        return np.abs(quantiles(values, 0.025, 0.975)[:, 0] - expected(Draws(space, point[None]))[0, row])

    near, inside = expected(neighbours(space, known.best.point)), expected(Draws(space, known.best.inside[None]))
    endless, typical = bool(known.unbounded_derived[name][row]), float(inside[0, row])
    at_zero = not endless and 0 <= estimate < 1e-3 * typical
    scale = "log" if typical > 0 and estimate >= 0 else "identity"
    line = tangent(Quantity(name, quantity.labels, link=scale, typical=typical), near)
    if not np.isfinite(estimate) or not line.jacobian[row].any():
        return None
    lower, upper = intervals.limits(line, expected, row, endless or at_zero)
    low, high = line.natural(np.array([lower.value, upper.value])).tolist()
    if endless:
        return low, np.inf
    here = by_chance(known.best.point)
    below, above = (here[0] + by_chance(lower.point)[0]) / 2, (here[1] + by_chance(upper.point)[1]) / 2
    low = estimate - float(np.hypot(estimate - low, below))
    return max(low, 0.0) if scale == "log" else low, estimate + float(np.hypot(high - estimate, above))
