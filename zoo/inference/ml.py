"""A fit by maximum likelihood: the maximum, what the data determine, the intervals, and the notes on them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from zoo.errors import listed
from zoo.inference import cautions, scores
from zoo.inference.derived import WIDENED, of_derived, plausible
from zoo.inference.estimability import Estimability
from zoo.inference.evaluation import Evaluator, Outcome, Statistics, check_possible, labelled, starting_draws
from zoo.inference.intervals import PROFILED, UNBOUNDED, Intervals
from zoo.inference.optimum import Optimum, find_optimum
from zoo.inference.surface import surface_of
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.hooks import Caution
from zoo.parameters.variables import BOUNDARY, CONFOUNDED

SIMULATIONS, DRAWS_KEPT = 4000, 1000
LOOSE_SD = 3.0  # a random effect's SD is loosely known if its upper limit is so many times its estimate


@dataclass(frozen=True)
class Estimates:
    known: Estimability
    statistics: dict[str, Statistics]  # by quantity
    aicc: float
    plausible: Draws  # from the normal approximation
    values: Values  # what remarks see: the estimates, then the quantities in those draws
    cautions: dict[str, str]

    @property
    def best(self) -> Optimum:
        return self.known.best


@np.errstate(all="ignore")  # the search goes where probabilities underflow
def estimate(b: Builder, seed: int, starts: int, with_derived: bool = True) -> Estimates:
    """The numbers alone, for studies of many fits."""
    start, rng = starting_draws(b), np.random.default_rng(seed)
    check_possible(b, start)
    surface, evaluator = surface_of(b, start.space), Evaluator(b)
    best = find_optimum(surface.loglik, start.space.start, starts, rng)
    known = Estimability(evaluator, surface, best)
    intervals = Intervals(known)
    statistics = intervals.of_parameters()

    # A model's cautions may judge by the spread, and must say the same in a study as in a single fit.
    draws = plausible(surface, best, rng, SIMULATIONS if with_derived or b.cautions else 0)
    values = evaluator.derived(draws, Chance(rng)) if len(draws) else {}
    if with_derived:
        statistics |= of_derived(intervals, values, seed)
    if len(draws) and (b.cautions or b.remarks):
        first = known.expected | {name: line.value for name, line in known.tangents.items()}
        values |= evaluator.parameters(draws)
        values = {name: np.concatenate([first[name][None], drawn]) for name, drawn in values.items()}

    for found in statistics.values():  # the search can only come near a boundary
        at_zero = (found["note"] == BOUNDARY) & (found["lower"] == 0) & (found["estimate"] < 1e-3 * found["upper"])
        found["estimate"] = np.where(at_zero & (found["estimate"] < 1e-4), 0.0, found["estimate"])
    raised = cautions.raised(b, values, _shrunk_too_far(b, statistics))
    aicc = -2 * best.loglik + penalty(known.n_parameters, sum(part.sample_size for part in b.likelihoods))
    return Estimates(known, cautions.marked(statistics, raised), aicc, draws, values, cautions.explained(raised))


def _shrunk_too_far(b: Builder, statistics: Mapping[str, Statistics]) -> Iterator[Caution]:
    """The levels' intervals are for an SD near its estimate, which may be far too small."""
    for name, made in b.variables.items():
        sd = statistics.get(f"{name}_sd")
        if made.effects and sd and not (sd["upper"] < LOOSE_SD * sd["estimate"]).all():
            explanation = (
                f"{name}_sd may be well above its estimate. The values of {name} would then differ more than is shown, "
                "and their intervals would be too narrow. method='nuts' allows for that."
            )
            yield Caution(name, True, explanation, "may be shrunk too far")


def maximise(b: Builder, seed: int, starts: int) -> Outcome:
    found = estimate(b, seed, starts)
    evaluator, statistics, best = found.known.evaluator, found.statistics, found.best
    estimates = labelled(evaluator.shown, {name: each["estimate"] for name, each in statistics.items()}, {})
    errors = estimates.copy(
        data={str(name): statistics[str(name)]["sd"].reshape(v.shape) for name, v in estimates.items()}
    )
    idata = xr.DataTree()
    idata.children = {"estimate": xr.DataTree(estimates), "se": xr.DataTree(errors)}  # the constructor would copy them
    return Outcome(
        idata=idata,
        problems=best.problems,
        notes=(
            *evaluator.notes(found.values),
            *best.notes,
            *_explain(found.known, statistics),
            *found.cautions,
            *found.plausible.space.notes,
        ),
        cautions=found.cautions,
        loglik=best.loglik,
        n_parameters=found.known.n_parameters,
        aicc=found.aicc,
        table=evaluator.table(statistics),
        points=scores.points(b.likelihoods, None),
        draws=Draws(found.plausible.space, np.vstack([best.point, found.plausible.points[:DRAWS_KEPT]])),
        first_loglik=Draws(found.plausible.space, best.point[None])(b.loglik).item(),
    )


def penalty(k: int, n: int) -> float:
    """AICc's, for ``k`` parameters and a sample of ``n``."""
    return 2 * k + (2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf)


def _explain(known: Estimability, statistics: Mapping[str, Statistics]) -> list[str]:
    """A note for each kind of mark on the rows."""
    said = {
        q.name: set(statistics[q.name]["note"][np.broadcast_to(q.notes, len(q.labels)) != "fixed"])
        for q in known.evaluator.shown
        if q.role != "contrast"
    }

    def marked(mark: str) -> list[str]:
        return [name for name, notes in said.items() if any(mark in note for note in notes)]

    notes, reference = [], known.surface.reference
    if names := marked(BOUNDARY):
        notes.append(
            f"Estimates of {listed(names)} are on a boundary. They have no standard error, and their limits are from "
            "the profile likelihood. The other standard errors take them as known."
        )
    if names := marked(UNBOUNDED):
        notes.append(
            f"There is no finite estimate of {listed(names)}: the likelihood goes on rising as it grows. These data "
            "give only a lower limit."
        )
    if names := marked(PROFILED):
        notes.append(
            f"The likelihood is far from normal for the values of {listed(names)} marked {PROFILED!r}. Go by their "
            "limits, not by their standard errors."
        )
    if names := marked(WIDENED):
        notes.append(
            f"The limits of {listed(names)} marked {WIDENED!r} allow for values that are on or near one, which their "
            "standard errors don't."
        )
    count = f"AICc counts {known.n_parameters} of the {known.total} parameters."
    if names := marked(CONFOUNDED):
        text = f"The data don't determine the values of {listed(names)} marked {CONFOUNDED!r}: don't use them."
        notes.append(f"{text} {count}" if known.n_parameters < known.total else text)
    elif known.n_parameters < known.total:
        notes.append(f"{count} Only the boundaries tell the others apart.")
    if not known.surface.counted.all():
        notes.append("The random effects are integrated out by Laplace's approximation. AICc counts their SDs alone.")
    if reference.df is not None:
        notes.append(f"Intervals are from Student's t with {reference.df} degrees of freedom.")
    return notes
