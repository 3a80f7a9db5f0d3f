"""Markov movement of telemetered animals in and out of a site (equations 1-5 and 10-14 of the paper)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo import Telemetry
from zoo.extend import (
    Builder,
    Chains,
    Draws,
    Entry,
    Layer,
    Likelihood,
    Panel,
    Parameter,
    Prior,
    Tensor,
    log_binomial,
    over_time,
    pm,
    pt,
    simulation,
)


def observe_movement(b: Builder, data: Telemetry) -> tuple[Tensor, Tensor]:
    """Adds the telemetry's likelihood, and returns the daily exit and entry rates."""
    days = over_time(data.covariates.assign(day=data.day).set_axis(data.day), data.day, slice(None), "day")
    exit_, entry, loss = (b.parameter(name, days) for name in ("exit", "entry", "loss"))

    losses = log_binomial(data.losses, data.inside, loss)
    exits = log_binomial(data.exits, data.inside - data.losses, exit_)
    # Nobody starts outside. Those outside are lost unseen, and only then can the rest enter.
    arrivals = data.exits - data.entries
    outside = Chains(np.zeros(1, int), np.array(days.shape), 1 - loss, entry, data.entries, arrivals, removed=True)
    daily = {name: b.own_effects(name, data.day) for name in ("exit", "entry", "loss")}

    def points(draws: Draws, part: slice) -> np.ndarray:
        leaving = draws.integrated(lambda node: node(exits), daily["exit"])
        return (leaving + outside.points(draws, daily["loss"], daily["entry"], also=losses))[:, part]

    b.observe(
        Likelihood(
            total=losses.sum() + exits.sum() + outside.loglik,
            points=points,
            outcomes=np.column_stack([data.inside, data.exits, data.entries, data.losses]),
            given="daily telemetry counts, given the number released",
            sample_size=int(data.inside.sum()),
            name_row=data.place,
        )
    )
    day, stayed = pd.DataFrame({"day": data.day}), data.inside - data.losses
    b.replicate("daily exits", day, data.exits, lambda draws, chance: chance.binomial(stayed, draws(exit_)))
    b.replicate("daily entries", day, data.entries, outside.replicate)

    def tracked(draws: Draws, _: pd.DataFrame) -> Panel:
        on_site = data.inside[0] * np.cumprod(1 - draws(loss), axis=1) * _inside(draws(exit_), draws(entry))
        layers = Layer(data.day, on_site, "fitted mean", line=True), Layer(data.day, stayed - arrivals, "observed")
        return Panel("Telemetered animals on site at the end of each day", "day", "animals", layers, limits=(0, None))

    b.plot(tracked, instead_of=["on_site"])
    return exit_, entry


def _inside(exits: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """By draw and day, the chance that an animal which is not lost is inside at the day's end."""
    inside = [np.ones(len(exits))]
    for leaves, returns in zip(exits.T, entries.T, strict=True):
        inside.append(inside[-1] * (1 - leaves) + (1 - inside[-1]) * returns)
    return np.column_stack(inside[1:])


def define(b: Builder, data: Telemetry) -> None:
    exit_, entry = observe_movement(b, data)
    days = pd.DataFrame({"time": data.day})
    b.derive(lambda draws, _: {"on_site": _inside(draws(exit_), draws(entry))}, on_site=days)


@dataclass(frozen=True)
class Hierarchical(Prior):
    """Equations 12-14. Each coefficient's normal mean is integrated out, which spares NUTS a funnel."""

    def __str__(self) -> str:
        return "Normal(mean, precision), with mean ~ Normal(0, precision 1/3) and precision ~ HalfCauchy(1/3)"

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def create(self, name: str, **shape: Any) -> Tensor:
        precision = pm.HalfCauchy(f"{name}_precision", 1 / 3, **shape)
        return pm.Normal(name, 0, pt.sqrt(3 + 1 / precision), **shape)


def simulate(
    rng: np.random.Generator,
    *,
    exit: Any,
    entry: Any,
    loss: Any = 0.0,
    released: int = 30,
    days: int = 43,
    covariates: pd.DataFrame | None = None,
) -> Telemetry:
    """Each rate is a number, or a list with one for each day."""
    days = simulation.whole("days", days)
    rates = [simulation.probabilities(*given, days) for given in (("exit", exit), ("entry", entry), ("loss", loss))]
    places = np.full(simulation.whole("released", released), "in", dtype="U4")
    rows = []
    for leaves, returns, fails in zip(*rates, strict=True):
        was_in, was_out = places == "in", places == "out"
        lost, move = rng.random(len(places)) < fails, rng.random(len(places))
        left, entered = was_in & ~lost & (move < leaves), was_out & ~lost & (move < returns)
        places[left], places[entered], places[lost] = "out", "in", "lost"
        rows.append([was_in.sum(), left.sum(), entered.sum(), (was_in & lost).sum()])
    counts = dict(zip(Telemetry.COLUMNS[1:], np.transpose(rows), strict=True))
    return Telemetry(day=np.arange(1, days + 1), **counts, covariates=covariates)


def example() -> tuple[Telemetry, dict[str, Any]]:
    """At the paper's estimates, with made-up waves that peak when its two hurricanes passed."""
    day = np.arange(1, 44)
    waves = np.exp(-((day - 4) ** 2) / 3) + np.exp(-((day - 12) ** 2) / 3) + 0.05 * np.sin(day)
    z = np.round((waves - waves.mean()) / waves.std(ddof=1), 3)
    rates = {"exit": 1 / (1 + np.exp(2.70 - 1.01 * z)), "entry": 1 / (1 + np.exp(1.96 - 0.31 * z)), "loss": 0.0125}
    data = simulation.run(simulate, 1, **rates, covariates=pd.DataFrame({"waves": z}))
    return data, {"exit": "~ waves", "entry": "~ waves"}


ENTRY = Entry(
    name="movement",
    title="Markov movement in and out of a site",
    citation="Shertzer, K. W., Bacheler, N. M., Pine, W. E. III, Runde, B. J., Buckel, J. A., Rudershausen, P. J. and "
    "MacMahan, J. H. Estimating population abundance at a site in the open ocean: combining information from "
    "conventional and telemetry tags with application to gray triggerfish (Balistes capriscus). Canadian Journal of "
    "Fisheries and Aquatic Sciences, doi:10.1139/cjfas-2018-0356.",
    assumptions=[
        "Every telemetered animal inside the site is detected, and all start inside.",
        "Animals move independently, at most once a day, whatever their past.",
        "Transmitters and animals are lost at the same rate inside and outside.",
    ],
    schema=Telemetry,
    parameters=[
        Parameter("exit", "the daily chance that an animal inside leaves"),
        Parameter("entry", "the daily chance that an animal outside returns"),
        Parameter("loss", "the daily chance of death or of losing the transmitter"),
    ],
    prior_sets={
        "shertzer": {
            f"{rate}_coef{term}": Hierarchical("Hierarchical", {})
            for rate in ("exit", "entry")
            for term in ("", "[Intercept]")
        }
    },
    derived={"on_site": "the chance that a released animal, if not lost, is inside at the end of each day"},
    point="a day, given the earlier days",
    define=define,
    simulate=simulate,
    example=example,
)
