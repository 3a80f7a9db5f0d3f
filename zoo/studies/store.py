"""A study's folder: its plan, and a line for each fit, appended as it comes so that a kill loses nothing."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from zoo.errors import DataError
from zoo.files.write import replacing
from zoo.studies.replicate import Record

PLAN_FILE, RECORDS_FILE = "study.json", "replicates.jsonl"
FORMAT = 1


class Store:
    """With no ``folder`` the records are only kept in memory."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)
        self.plan: dict[str, Any] = {}
        self.records: dict[tuple[str, int, str], Record] = {}
        self._torn = False
        if self.folder is not None and self.folder.exists():
            try:
                self._read(self.folder)
            except OSError as error:
                raise DataError(f"Can't use {folder} as a study's folder: {error.strerror}.") from error

    def _read(self, folder: Path) -> None:
        if not (folder / PLAN_FILE).exists():
            if any(not path.name.startswith(".") for path in folder.iterdir()):
                raise DataError(f"{folder} holds other files, and no study. Choose a new or empty folder.")
            return
        try:
            self.plan = json.loads((folder / PLAN_FILE).read_bytes())
            written_as, _ = self.plan["format"], {**self.plan["fit"]}
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(f"{folder / PLAN_FILE} is damaged, or is not a study's. Choose another folder.") from error
        if written_as != FORMAT:
            raise DataError(f"The study in {folder} has format {written_as}. Upgrade recapture-zoo to open it.")
        text = (folder / RECORDS_FILE).read_bytes() if (folder / RECORDS_FILE).exists() else b""
        self._torn = bool(text) and not text.endswith(b"\n")
        for line in text.splitlines():
            try:
                self._keep(json.loads(line))
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill: that fit is run again

    def check(self, plan: Mapping[str, Any]) -> None:
        """A study may grow by replicates, scenarios and fits, but what is there must not change its meaning."""
        pairs = [(name, self.plan.get(name), value) for name, value in plan.items() if self.plan and name != "fit"]
        earlier = self.plan.get("fit", {})
        pairs += [(f"the fit {name!r}", earlier[name], fit) for name, fit in plan["fit"].items() if name in earlier]
        for name, before, now in pairs:
            if before != now:
                raise DataError(
                    f"{self.folder} holds another study: {name} was {str(before)[:200]}, and is now {str(now)[:200]}. "
                    "Choose another folder, or delete that one to start again."
                )

    def begin(self, plan: Mapping[str, Any]) -> None:
        self.plan = {"format": FORMAT, **plan, "fit": {**self.plan.get("fit", {}), **plan["fit"]}}
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"Can't make the folder {self.folder}: {error.strerror}.") from error
        with replacing(self.folder / PLAN_FILE, overwrite=True) as temporary:
            temporary.write_text(json.dumps(self.plan, indent=1), encoding="utf-8")

    def add(self, records: Sequence[Record]) -> None:
        if self.folder is not None:
            text = "\n" * self._torn + "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records)
            try:
                with (self.folder / RECORDS_FILE).open("ab") as file:
                    file.write(text.encode())
            except OSError as error:
                raise DataError(
                    f"Can't write to {self.folder}: {error.strerror}. Mend that, and run the study again to resume it."
                ) from error
            self._torn = False
        for record in records:
            self._keep(record)

    def _keep(self, record: Record) -> None:
        self.records[record["scenario"], record["replicate"], record["fit"]] = record
