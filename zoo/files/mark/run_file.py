"""A MARK run file, as RMark writes: statements that describe the data, then the records, then a model."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from zoo.errors import listed
from zoo.files.tables.text import Text

_OTHER_TYPES = {
    "occ": "occupancy data",
    "normal|poisson|resight": "mark-resight data",
    "(?<!link)barker": "Barker's live resightings and dead recoveries",
    "^ms.*dead": "dead recoveries with states",
    "^(?:bto|reldead)": "dead recoveries without the numbers marked",
}
_PAIRS = {"dead": "dead|both|brownie|recover|seber|burnham", "fates": "known"}  # by the option that reads them
_WORDS = r"proc\s+\w+|time\s+interval|glabel|strata|icovariates"
_STATEMENT = re.compile(rf"\s*+({_WORDS})\b([^;]*+);", re.IGNORECASE)


@dataclass(frozen=True)
class RunFile:
    records: str  # alone, on the lines that they had
    declared: dict[str, object]  # as options of zoo.read
    occasions: int | None


def parse(content: str, text: Text) -> RunFile:
    """A plain .inp file is a run file with no statements."""
    declared: dict[str, object] = {}
    sizes: dict[str, int] = {}
    labels: dict[int, str] = {}
    start = 0
    for statement, line in _statements(content):
        word, rest, start = " ".join(statement[1].lower().split()), statement[2], statement.end()
        words = rest.replace("=", " ").split()
        if word == "proc chmatrix":
            sizes = _sizes(rest, text, line)
            declared |= {
                name: True for name, kinds in _PAIRS.items() if re.search(rf"(?i)etype\s*=\s*\w*?(?:{kinds})", rest)
            }
        elif word == "glabel" and (label := re.fullmatch(r"\s*\(\s*([0-9]{1,6})\s*\)\s*=(.*)", rest, re.DOTALL)):
            labels[int(label[1])] = " ".join(label[2].split())
        elif word == "time interval":
            try:
                intervals = [float(interval) for interval in words]
            except ValueError:
                text.refuse(f"the time intervals {listed(words)} must be numbers.", line)
            if set(intervals) - {1}:
                declared["intervals"] = intervals
        elif word in ("strata", "icovariates"):
            declared["states" if word == "strata" else "covariates"] = words
        elif word != "proc title":
            text.refuse(f"{' '.join(statement[0].split())[:60]!r} is not understood before the histories.", line)
    if sizes.get("groups", 1) > 1:
        declared["groups"] = [labels.get(i, f"Group {i}") for i in range(1, sizes["groups"] + 1)]
    if sizes.get("icovar"):
        declared.setdefault("covariates", [f"Var{i}" for i in range(1, sizes["icovar"] + 1)])
    records = "\n" * content.count("\n", 0, start) + content[start : _end_of_records(content, start, text)]
    return RunFile(records, declared, sizes.get("occasions"))


def _statements(content: str) -> Iterator[tuple[re.Match[str], int]]:
    """Those above the records, each with its line."""
    at, line, counted = 0, 1, 0
    while found := _STATEMENT.match(content, at):
        line += content.count("\n", counted, found.start(1))
        at, counted = found.end(), found.start(1)
        yield found, line


def _sizes(chmatrix: str, text: Text, line: int) -> dict[str, int]:
    said = {name.lower(): value for name, value in re.findall(r"\b(\w+)\s*=\s*(\w+)", chmatrix)}
    for pattern, kind in _OTHER_TYPES.items():
        if re.search(pattern, said.get("etype", ""), re.IGNORECASE):
            text.refuse(f"etype={said['etype']} is {kind}, which no model here takes.", line)
    return {name: int(value) for name, value in said.items() if re.fullmatch(r"[0-9]{1,5}", value)}


def _end_of_records(content: str, start: int, text: Text) -> int:
    model = re.compile(r";\s*proc\s", re.IGNORECASE).search(content, start - 1) if start else None
    if model is None:
        return len(content)
    if re.compile(r"proc\s+chmatrix", re.IGNORECASE).search(content, model.start()):
        text.refuse("it has more than one `proc chmatrix`. Keep one set of histories in a file.")
    text.notes.append("The model in the run file (proc estimate) is not read, only its data.")
    return model.start() + 1
