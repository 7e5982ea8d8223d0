"""A study on disk: ``study.json`` for its settings, and a JSON file in ``results`` for each finished batch.

Every file appears whole or not at all, and none is ever changed. docs/simulation.md describes the format.
"""

import json
import math
import os
import uuid
from pathlib import Path
from typing import Any

from ._replicate import Row

FORMAT, VERSION = "sklearn-cace study", 1
NUMBERS = ("truth", "effect", "stderr", "lower", "upper")
UNFINISHED = ".part"


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._manifest, self._results = self.folder / "study.json", self.folder / "results"

    def settings(self) -> dict[str, Any] | None:
        """None for a folder that is yet to be used."""
        if not self._manifest.exists():
            in_use = self.folder.is_file() or any(path.suffix != UNFINISHED for path in self.folder.glob("[!.]*"))
            if in_use:
                raise ValueError(f"{self.folder} holds something other than a study. Give a new or empty folder.")
            return None
        manifest = _read(self._manifest, "Restore it from a copy, or start again in a new folder.")
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise ValueError(f"{self._manifest} is not a study of sklearn-cace. Give a new or empty folder.")
        if manifest["version"] > VERSION:
            raise ValueError(
                f"{self.folder} is in format {manifest['version']}, and this release reads up to {VERSION}. "
                "Upgrade sklearn-cace."
            )
        return manifest["settings"]

    def has_results(self) -> bool:
        return any(self._results.glob("*.json"))

    def begin(self, settings: dict[str, Any]) -> None:
        _write(self._manifest, {"format": FORMAT, "version": VERSION, "settings": settings})

    def add(self, rows: list[Row]) -> None:
        columns = dict(zip(Row._fields, zip(*rows, strict=True), strict=True))
        for name in NUMBERS:
            # JSON has no NaN or infinity.
            columns[name] = tuple(value if math.isfinite(value) else str(value) for value in columns[name])
        _write(self._results / f"{uuid.uuid4().hex}.json", columns)

    def rows(self) -> list[Row]:
        """Each stored row once, even if two runs at the same time both computed it."""
        found = {}
        for path in sorted(self._results.glob("*.json")):
            cure = "Delete that file, and its replicates will be run again."
            columns = _read(path, cure)
            try:
                columns.update({name: [float(value) for value in columns[name]] for name in NUMBERS})
                rows = [Row(*values) for values in zip(*(columns[name] for name in Row._fields), strict=True)]
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise ValueError(f"{path} is damaged. {cure}") from error
            found.update({row[:4]: row for row in rows})
        return list(found.values())


def _read(path: Path, cure: str) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged. {cure}") from error


def _write(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(uuid.uuid4().hex + UNFINISHED)
    with unfinished.open("w", encoding="utf-8") as file:
        file.write(json.dumps(content, allow_nan=False))
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)
