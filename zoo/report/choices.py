"""The chart of the catalogue: from the kind of data, by the kind of study, to a model and what it estimates."""

import re
import textwrap
from collections import Counter
from itertools import groupby

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.checks.weighing import purpose_of
from zoo.modelling.entry import Entry
from zoo.report.guidance import Guidance

DATA, STUDY, MODEL, FIRST_ANSWER, ANSWER_WIDTH = 0.05, 2.9, 6.75, 8.35, 0.32  # inches from the left
ROW, HEAD = 0.4, 1.55  # inches
INK, FAINT, CHOSEN, BAND = "#1b1f24", "#6a737d", "#0b62a4", "#dcecf9"


def chart(guidance: Guidance) -> Figure:
    entries = sorted((each.entry for each in guidance.standings), key=lambda entry: -purpose_of(entry).points)
    sizes = Counter(entry.schema for entry in entries)
    entries.sort(key=lambda entry: (-sizes[entry.schema], entry.schema.__name__))
    declared = Counter(answer for entry in entries if entry.purpose for answer in entry.purpose.answers)
    answers = [answer for answer, _ in declared.most_common()]
    places = {each.entry.name: place for place, each in enumerate(guidance.suited, 1)}

    width, height = FIRST_ANSWER + ANSWER_WIDTH * len(answers), HEAD + ROW * len(entries) + 0.3
    plt.get_backend()  # chosen inside rc_context, a notebook's backend would lose its settings on the way out
    with plt.rc_context({"text.parse_math": False, "font.size": 8.5}):
        figure = plt.figure(figsize=(width, height))
        ax = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height - HEAD, -HEAD))
        ax.set_axis_off()
        for x, title in ((DATA, "What did you record?"), (STUDY, "Which is your study?"), (MODEL, "Model")):
            ax.text(x, -0.1, title, weight="bold", size=10)
        for column, answer in enumerate(answers):
            ax.text(FIRST_ANSWER + ANSWER_WIDTH * column, -0.08, answer, rotation=90, ha="center", va="bottom")
        for _, rows in groupby(enumerate(entries), lambda row: row[1].schema):
            _branch(ax, list(rows), answers, places)
        note = "Shaded: the models that suit these data, numbered from the best. A dot is what a model estimates."
        ax.text(DATA, ROW * len(entries) + 0.2, note, color=FAINT)
    plt.close(figure)  # or a notebook would show it twice
    return figure


def _branch(ax: Axes, rows: list[tuple[int, Entry]], answers: list[str], places: dict[str, int]) -> None:
    """One kind of data, and its models."""
    middles = [ROW * (row + 0.5) for row, _ in rows]
    schema, centre, fork = rows[0][1].schema, sum(middles) / len(middles), STUDY - 0.2
    about = (schema.__doc__ or schema.__name__).strip().splitlines()[0].rstrip(".").replace("`", "")
    if len(textwrap.wrap(about, 44)) > 2 * len(rows):
        about = re.split(r"[:.] ", about)[0]
    ax.axhline(ROW * rows[0][0], color=FAINT, linewidth=0.4)
    ax.text(DATA, centre, _fitted(about, 44, 2 * len(rows)), va="center", color=INK, size=8)
    ax.plot([fork, fork], [middles[0], middles[-1]], color=FAINT, linewidth=0.8)
    for y, (_, entry) in zip(middles, rows, strict=True):
        purpose, place = purpose_of(entry), places.get(entry.name)
        if place:
            ax.fill_between([STUDY - 0.05, ax.get_xlim()[1]], y - ROW / 2, y + ROW / 2, color=BAND, linewidth=0)
        ax.plot([fork, STUDY - 0.07], [y, y], color=FAINT, linewidth=0.8)
        ax.text(STUDY, y, _fitted(purpose.when or entry.title, 56, 2), va="center", color=INK)
        name = f"{entry.name} ({place})" if place else entry.name
        ax.text(MODEL, y, name, va="center", family="monospace", weight="bold", color=CHOSEN if place else INK)
        across = [FIRST_ANSWER + ANSWER_WIDTH * i for i, answer in enumerate(answers) if answer in purpose.answers]
        ax.plot(across, [y] * len(across), "o", color=CHOSEN if place else FAINT, markersize=5)


def _fitted(text: str, characters: int, lines: int) -> str:
    return textwrap.fill(text[0].upper() + text[1:], characters, max_lines=lines, placeholder=" ...")
