"""Rebuilds the pages of docs/reproduction/: each paper's figures beside ours, and the calibration.

The fits are kept in validation/results/, so a second run only does what is missing. Delete that folder to start afresh.
"""

import argparse
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import zoo

HERE = Path(__file__).resolve().parent
PAGES = ("batch-marking", "tag-loss", "recycling", "antennas", "triggerfish", "calibration")
FOOT = """
Made by `python validation/reproduce.py {page}`. See [how to read the tables](../reproduction.md#reading-the-tables).
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", choices=PAGES, help="by default, all")
    parser.add_argument("--workers", type=int, help="processes: one for each core, by default")
    given = parser.parse_args()
    warnings.simplefilter("ignore", zoo.FitWarning)  # the pages count the failures

    def run(name: str, simulate: str | Callable[..., object], **plan: Any) -> zoo.StudyResult:
        print(name, flush=True)
        return zoo.study(simulate, **plan, seed=1, out=HERE / "results" / name, workers=given.workers)

    for page in given.pages or PAGES:
        text = import_module(f"reproduction.{page.replace('-', '_')}").section(run) + FOOT.format(page=page)
        (HERE.parent / "docs" / "reproduction" / f"{page}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
