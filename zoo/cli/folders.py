"""The folders that commands write to and read fits from."""

import shlex
import sys
from pathlib import Path

import zoo
from zoo.errors import DataError

FIT_FILE = "fit.nc"


def load(path: Path) -> zoo.Fit:
    return zoo.load(path / FIT_FILE if path.is_dir() else path)


def command() -> str:
    return shlex.join(["zoo", *sys.argv[1:]])


def check_folder(out: Path, overwrite: bool, *names: str) -> None:
    """Before the work, so that no time is lost on it."""
    for folder in (out, *out.parents):
        if folder.exists() and not folder.is_dir():
            raise DataError(f"--out needs a folder, and {folder} is a file.")
    for name in names:
        if (out / name).exists() and not overwrite:
            raise DataError(f"{out / name} exists already. Choose another folder, or pass --overwrite.")


def make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Can't make the folder {out}: {error.strerror}.") from error
