"""Finished work on disk, each piece under a hash of all that it depends on."""

import hashlib
import json
import uuid
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bayescaw import __version__
from bayescaw._api.files import load
from bayescaw._comparison.rolling import Track
from bayescaw._comparison.studies.file import Study
from bayescaw._tools.writing import atomic_path

SUFFIXES = {"fit": ".nc", "figures": ".json", "backtest": ".npz"}


class Store:
    """The folder in which a study keeps each model's fit, figures and backtest."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.folder, self._run = study, folder, uuid.uuid4()
        folder.mkdir(parents=True, exist_ok=True)

    def path(self, name: str, stage: str) -> Path:
        """Return where a piece is, or will be."""
        study, (model, start, init) = self.study, self.study.entries[name]
        inputs: list[Any] = [__version__, model._to_dict(), start, init]
        inputs.append(study.sample._fingerprint())
        if not model._is_built_in:  # its class may have been redefined since any earlier run
            inputs.append(self._run)
        if study.estimator.method != "fit":
            inputs.append(study.estimator)
        if stage == "figures":
            inputs += [study.common_start, study.lags]
        elif stage == "backtest":
            assert study.evaluation is not None
            inputs += [study.data._fingerprint(), study.evaluation.plan]
        key = hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]
        return self.folder / f"{key}{SUFFIXES[stage]}"

    def get(self, name: str, stage: str) -> Any:
        """Return a piece, or None if it is missing or damaged, and so must be made again."""
        path = self.path(name, stage)
        try:
            if stage == "fit":
                return load(path)
            if stage == "figures":
                return json.loads(path.read_text(encoding="utf-8"))
            with path.open("rb") as file, np.load(file) as arrays:
                return Track(*(arrays[field] for field in Track._fields))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None

    def put(self, name: str, stage: str, value: Any) -> None:
        """Keep a piece, whole or not at all."""
        if stage == "fit":
            value.save(self.path(name, stage))
            return
        with atomic_path(self.path(name, stage)) as temporary:
            if stage == "figures":
                temporary.write_text(json.dumps(value), encoding="utf-8")
            else:
                np.savez(temporary, **value._asdict())
