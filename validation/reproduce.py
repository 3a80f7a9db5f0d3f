"""Rebuilds docs/reproduction.md: the papers' figures beside ours, and the calibration of every entry.

The fits are kept in validation/results/, so a second run only does what is missing. Delete that folder to start afresh.
"""

import argparse
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import zoo

HERE = Path(__file__).resolve().parent
SECTIONS = ("batch_marking", "tag_loss", "antennas", "triggerfish", "calibration")
HEAD = """\
# The papers' figures beside ours

`python validation/reproduce.py` makes this page with [zoo.study](studies.md), in about 40 minutes of one core. It uses
every core, and resumes if it is stopped. All the data are simulated, but for the triggerfish counts.

A number after ± is a Monte Carlo standard error. The papers ran 100 replicates, so their figures have such errors too.
A figure of ours is in **bold** where the two differ by more than three standard errors of the difference. That takes
the paper's error to be ours, scaled to 100 replicates, and allows for its rounding. Where our replicates are few,
the errors are themselves rough; each module in `validation/reproduction/` sets its number.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SECTIONS, help="print this section, and leave the page as it is")
    parser.add_argument("--workers", type=int, help="processes: one for each core, by default")
    given = parser.parse_args()
    warnings.simplefilter("ignore", zoo.FitWarning)  # the page counts the failures

    def run(name: str, simulate: Any, **plan: Any) -> zoo.StudyResult:
        print(name, flush=True)
        return zoo.study(simulate, **plan, seed=1, out=HERE / "results" / name, workers=given.workers)

    sections = [import_module(f"reproduction.{name}").section(run) for name in SECTIONS if given.only in (None, name)]
    if given.only:
        print(*sections)
    else:
        (HERE.parent / "docs" / "reproduction.md").write_text("\n".join([HEAD, *sections]), encoding="utf-8")


if __name__ == "__main__":
    main()
