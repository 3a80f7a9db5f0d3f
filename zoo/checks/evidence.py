"""What capture histories show before any model is fitted: the signs that entries weigh, each with its evidence."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from zoo.arrays import distinct
from zoo.checks import closure, components
from zoo.checks.closure import Sightings
from zoo.errors import listed
from zoo.schemas.histories import TAG_COUNT, Histories

CLEAR, DOUBTFUL = 0.01, 0.05  # p-values. Several tests are made at once, so a sign needs the stricter one.
FEW_RECAPTURED, FEW_AN_OCCASION = 20, 3
MOST_GROUPS = 10
DAYS_IN_A_MONTH, DAYS_IN_A_YEAR = 31, 366
LEAST_NEW_EXPECTED = 7  # to find none by chance is then a one in a thousand


@dataclass(frozen=True)
class Finding:
    sign: str | None  # as in zoo.modelling.purpose.SIGNS; None if it was looked for and not found
    text: str


def findings(data: Histories) -> list[Finding]:
    factors = _factors(data)
    session = np.cumsum(np.append(0, data.intervals > 0))
    has_sessions = 0 < session[-1] < data.n_occasions - 1
    period = session if has_sessions else np.arange(data.n_occasions)
    seen = _sightings(data, data.caught if data.heard is None else data.caught | data.heard, period, factors)
    caught = seen if data.heard is None else _sightings(data, data.caught, period, factors)

    found = [_span(data), *_design(data, session, has_sessions), _recaptures(data), *_set_releases(caught)]
    is_open = has_sessions or any(each.sign in ("years", "set releases") for each in found)
    found.append(_losses(seen, is_open))
    is_open = is_open or found[-1].sign == "losses"
    if not any(each.sign == "set releases" for each in found):
        found += _arrivals(caught)
    if not has_sessions:
        is_open = is_open or any(each.sign == "arrivals" for each in found)
        found += _differences(data, caught, factors) if is_open else _differences_if_closed(caught)
    return found


def _factors(data: Histories) -> pd.DataFrame:
    """The labels within which animals are compared: as many columns as leave few groups."""
    chosen: list[str] = []
    for name, column in data.covariates.items():
        is_label = not pd.api.types.is_numeric_dtype(column) and column.nunique() > 1
        if is_label and len(data.covariates[[*chosen, name]].drop_duplicates()) <= MOST_GROUPS:
            chosen.append(str(name))
    return data.covariates[chosen]


def _sightings(data: Histories, seen: np.ndarray, period: np.ndarray, factors: pd.DataFrame) -> Sightings:
    """With a session's passes as one occasion."""
    removed = data.lost[:, None] & (np.arange(data.n_occasions) > data.last[:, None])
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    seen, looked_for = (np.logical_or.reduceat(each, starts, axis=1) for each in (seen, data.sampled & ~removed))
    group = distinct([pd.factorize(column)[0] for _, column in factors.items()], len(factors))[1]
    return Sightings(np.asfortranarray(seen), np.asfortranarray(looked_for), data.lost, data.counts, group.astype(int))


def _span(data: Histories) -> Finding:
    table = data.occasions
    columns = [column for name, column in table.items() if str(name).strip().lower() in ("date", "start", "year")]
    for labels in (table.index, *columns):
        days = [_day(str(label)) for label in labels]
        if all(days):
            known = sorted(filter(None, days))
            span, is_dated = (known[-1][0] - known[0][0]).days, known[0][1]
            ends = f"from {labels.tolist()[0]} to {labels.tolist()[-1]}"
            if span > DAYS_IN_A_YEAR:
                return Finding("years", f"The study spans {span / 365.25:.2g} years, {ends}.")
            if is_dated:
                return Finding("days" if span <= DAYS_IN_A_MONTH else None, f"The study spans {span} days, {ends}.")
            return Finding(None, f"The study runs {ends}.")
    if not data.intervals.any():
        return Finding("days", "No time passes between the occasions: they are passes of one session.")
    return Finding(None, "The occasions have no dates or years, so the study's length is unknown (give `occasions`).")


def _day(label: str) -> tuple[date, bool] | None:
    """The day on which a label such as 1981, 1981/82 or 2021-07-15 begins, and whether it names that very day."""
    if not (year := re.search(r"(?<!\d)(1[89]|2[01])\d\d(?!\d)", label)):
        return None
    try:
        return date.fromisoformat(label[year.start() :][:10]), True
    except ValueError:
        return date(int(year[0]), 1, 1), False


def _design(data: Histories, session: np.ndarray, has_sessions: bool) -> Iterator[Finding]:
    if has_sessions:
        yield Finding("sessions", f"The {data.n_occasions} occasions are the passes of {session[-1] + 1} sessions.")
    if len(data.states) > 1:
        yield Finding("states", f"Each capture has a state: {listed(data.states, 8)}.")
    if data.heard is not None and data.heard.any():
        yield Finding("antennas", f"There are {data.counts @ data.heard.sum(axis=1)} detections by antennas.")
    if data.tags is None or data.tags_released is None or not (double := (data.tags_released == 3).any(axis=1)).any():
        return
    yield Finding("two tags", f"{data.counts[double].sum()} of the {data.n_animals} animals had two tags.")
    present = data.tags if data.tags_unseen is None else data.tags | data.tags_unseen
    had_two = np.cumsum(data.tags_released == 3, axis=1) > (data.tags_released == 3)
    lost = data.counts @ (had_two & data.caught & (TAG_COUNT[present] < 2)).any(axis=1)
    yield Finding("lost tags" if lost else None, f"{lost or 'None'} of them came back with a tag missing.")


def _recaptures(data: Histories) -> Finding:
    again = (data.caught if data.heard is None else data.caught | data.heard).sum(axis=1) - 1
    animals, total = data.counts @ (again > 0), data.counts @ again
    if not animals:
        return Finding("no recaptures", f"None of the {data.n_animals} animals was seen again.")
    text = f"{animals} of the {data.n_animals} animals were seen again, {total} times in all"
    if animals < FEW_RECAPTURED or total < FEW_AN_OCCASION * (data.n_occasions - 1):
        return Finding("sparse", f"Only {text}: the tests here can miss much, and rates by time would be guesses.")
    return Finding(None, f"{text}.")


def _set_releases(animals: Sightings) -> Iterator[Finding]:
    """New animals that stop abruptly were released to a plan. Those of a closed population dwindle."""
    ever, catch = animals.seen.any(axis=1), animals.counts @ animals.seen
    new = np.bincount(animals.first[ever], animals.counts[ever], len(catch))[catch > 0]
    if not new.any() or (end := int(np.flatnonzero(new)[-1])) == len(new) - 1:
        return
    catch = catch[catch > 0]
    share = new / catch  # of each catch, the unmarked
    decline = min(share[end] / share[end - 1], 1) if end and new[end - 1] else 1
    if end and catch[end] > new[end]:
        # Numbers released, unlike a catch, don't fall as the marked animals mount up.
        decline = max(decline, min(new[end] / max(new[end - 1], 1), 1))
    if catch[end + 1 :].sum() and catch[end + 1] * share[end] * decline >= LEAST_NEW_EXPECTED:
        yield Finding(
            "set releases",
            f"New animals stop at once, from {new[end]:.0f} to none, while recaptures go on: the unmarked were not "
            "sampled throughout, so the data don't tell how many there are.",
        )


def _losses(animals: Sightings, is_open: bool) -> Finding:
    z = closure.losses(animals)
    if z is None:
        text = "There are too few occasions or recaptures to test whether animals die or leave."
        return Finding(None if is_open else "closure", text)
    figures, p = f"(test of closure: {_figures(z)})", _p(z)
    if p < CLEAR:
        return Finding("losses", f"Marked animals die or leave {figures}.")
    if p < DOUBTFUL:
        return Finding(None, f"Marked animals may be dying or leaving {figures}.")
    caution = "" if is_open else " Slow losses escape the test: go by the study's length too."
    return Finding(None if is_open else "closure", f"No sign that marked animals die or leave {figures}.{caution}")


def _arrivals(animals: Sightings) -> Iterator[Finding]:
    if (z := closure.arrivals(animals)) is None:
        return
    if _p(z) >= CLEAR:
        yield Finding(None, f"No clear sign that new animals arrive ({_figures(z)}).")
    else:
        yield Finding("arrivals", f"New animals arrive ({_figures(z)}).")


def _differences_if_closed(animals: Sightings) -> Iterator[Finding]:
    yield from _unequal_capture(animals, is_open=False)
    if (z := closure.trap_response(animals)) is None:
        return
    figures = f"({_figures(z, sides=2)})"
    if _p(z, sides=2) >= CLEAR:
        yield Finding(None, f"No clear sign that a first capture changes the chance of others {figures}.")
    elif z > 0:
        yield Finding("trap response", f"Animals are easier to catch once caught, unless new ones arrive {figures}.")
    else:
        yield Finding("trap response", f"Animals are harder to catch once caught {figures}.")


def _unequal_capture(animals: Sightings, is_open: bool) -> list[Finding]:
    if (z := closure.unequal_capture(animals, is_open)) is None:
        return []
    if _p(z) < CLEAR:
        return [Finding("unequal capture", f"Some animals are easier to catch than others ({_figures(z)}).")]
    return [Finding(None, f"No clear sign that some animals are easier to catch ({_figures(z)}).")]


def _differences(data: Histories, animals: Sightings, factors: pd.DataFrame) -> Iterator[Finding]:
    unequal = _unequal_capture(animals, is_open=True)
    yield from unequal
    explained = any(each.sign for each in unequal)  # unequal capture makes both tests positive
    table = components.table_of(data, factors)
    for test, sign, sides in (("3.SR", "transients", 1), ("2.CT", "trap dependence", 2)):
        if (rows := table[table["test"] == test]).empty:
            continue
        z = components.signed(rows)
        figures = f"(Test {test}: {_figures(z, sides)})"
        if _p(z, sides) >= CLEAR:
            yield Finding(None, f"No clear sign of {sign} {figures}.")
        elif explained and z > 0:
            yield Finding(None, f"What looks like {sign} {figures} may come from the unequal capture.")
        elif sign == "transients":
            yield Finding(sign, f"Newly marked animals are seen again less often: transients, or young {figures}.")
        else:
            yield Finding(sign, f"Animals just caught are trap-{'happy' if z > 0 else 'shy'} {figures}.")


def _p(z: float, sides: int = 1) -> float:
    return math.erfc(z / math.sqrt(2)) / 2 if sides == 1 else math.erfc(abs(z) / math.sqrt(2))


def _figures(z: float, sides: int = 1) -> str:
    p = _p(z, sides)
    return f"z = {z:.1f}, p {'< 0.001' if p < 0.001 else f'= {p:.2g}'}"
