"""A model set's folder: what its fits have in common, and each fit as a file of its own, saved as it comes."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from zoo.api.fit import Fit, load, save_quickly
from zoo.errors import DataError
from zoo.files.write import write_text

PLAN_FILE, FITS_FOLDER = "models.json", "fits"
FORMAT = 1


class Shelf:
    """With no ``folder`` it holds nothing."""

    def __init__(self, folder: str | PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)
        self.plan: dict[str, object] = {}
        if self.folder is not None and self.folder.exists():
            try:
                self.plan = _plan_in(self.folder)
            except OSError as error:
                raise DataError(f"Can't use {folder} as a folder for the fits: {error.strerror}.") from error

    def check(self, plan: Mapping[str, object]) -> None:
        """A set may grow by formulas and options, but its fits must all be of the same data, made in the same way."""
        for name, now in plan.items():
            if self.plan and (before := self.plan.get(name)) != now:
                change = "they are of other data" if name == "data" else f"{name} was {before}, and is now {now}"
                raise DataError(
                    f"{self.folder} holds other fits: {change}. Choose another folder, or delete that one to start "
                    "again."
                )

    def begin(self, plan: Mapping[str, object]) -> None:
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not self.plan:
                write_text(json.dumps({"format": FORMAT, **plan}, indent=1), self.folder / PLAN_FILE, overwrite=False)
                self.plan = dict(plan)
            (self.folder / FITS_FOLDER).mkdir(exist_ok=True)
        except OSError as error:
            raise DataError(f"Can't make the folder {self.folder}: {error.strerror}.") from error

    def get(self, key: str) -> Fit | None:
        if self.folder is None or not (path := self.folder / FITS_FOLDER / f"{key}.nc").exists():
            return None
        try:
            return load(path)
        except DataError as error:
            raise DataError(f"{error} To have it fitted again here, delete that file.") from error

    def put(self, key: str, fit: Fit) -> None:
        if self.folder is not None:
            save_quickly(fit, self.folder / FITS_FOLDER / f"{key}.nc")


def _plan_in(folder: Path) -> dict[str, object]:
    if not (folder / PLAN_FILE).exists():
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise DataError(f"{folder} holds other files, and no set of models. Choose a new or empty folder.")
        return {}
    try:
        plan = json.loads((folder / PLAN_FILE).read_bytes())
        written_as = plan["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"{folder / PLAN_FILE} is damaged. Choose another folder.") from error
    if written_as != FORMAT:
        raise DataError(f"The models in {folder} have format {written_as}. Upgrade recapture-zoo to open them.")
    return plan
