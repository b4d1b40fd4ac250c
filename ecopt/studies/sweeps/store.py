"""Finished points on disk, each named by all that decides its answer."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.case import Case
from ecopt.case.state import case_state
from ecopt.errors import InputError
from ecopt.files.scenario.reader import Scenario
from ecopt.files.stored.arrays import fingerprint
from ecopt.files.stored.groups import damaged_heap
from ecopt.files.writing import require_writable, write_text
from ecopt.studies.sweeps.answer import Answer
from ecopt.studies.sweeps.dataset import write_dataset

_LAYOUT = 2  # of a point's files; a point in another is solved again


class Store:
    """A folder with a .json file for each point, and a .nc file for its kept variables."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.failed = folder, False
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made a folder for the points: {error.strerror}") from None
        require_writable(folder / "point.json")

    def read(self, name: str) -> Answer | None:
        """A point that is damaged counts as missing, and is solved again."""
        try:
            stored = json.loads((self._folder / f"{name}.json").read_bytes())
            kept = xr.Dataset()
            if stored["kept"]:
                if damaged_heap((path := self._folder / f"{name}.nc").read_bytes()) is not None:
                    return None
                kept = xr.load_dataset(path, engine="netcdf4")
            answer = Answer(stored["summary"], kept)
            return answer if stored["sha256"] == _seal(answer) else None
        except (OSError, LookupError, RuntimeError, TypeError, ValueError):
            return None

    def write(self, name: str, answer: Answer) -> None:
        """The store only serves to resume, so a sweep goes on where it fails."""
        stored = {"summary": answer.summary, "kept": bool(answer.kept), "sha256": _seal(answer)}
        try:
            if answer.kept:
                write_dataset(answer.kept, self._folder / f"{name}.nc")
            write_text(self._folder / f"{name}.json", json.dumps(stored))
        except InputError as error:
            if not self.failed:
                logging.getLogger("ecopt").warning("warning: %s; the sweep goes on, but cannot resume", error)
            self.failed = True


def name_of(scenario: Scenario, *asked: Any) -> str:
    """A point's name: a digest of its data and not of its files' names, so that an edited file changes it."""
    stated = scenario.case, scenario.formulation, scenario.options, scenario.uncertainty
    code = [scenario.code.sha256] if scenario.code else []
    return _digest([version("ecopt"), _LAYOUT, *stated, *code, *filter(None, [scenario.forecast]), *asked])


def _seal(answer: Answer) -> str:
    return _digest([json.dumps(answer.summary), {name: each.values for name, each in answer.kept.items()}])


def _digest(value: Any) -> str:
    return hashlib.sha256("\n".join(_words(value)).encode(errors="replace")).hexdigest()[:32]


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, Case):
        value = {name: each for name, each in case_state(value).items() if name != "warnings"}
    elif is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    elif isinstance(value, xr.Dataset):
        value = [value.attrs, {name: (each.dims, each.values) for name, each in value.variables.items()}]
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda pair: str(pair[0]))
    if isinstance(value, list | tuple):
        yield f"{len(value)} items"
        for each in value:
            yield from _words(each)
    elif isinstance(value, np.ndarray | pd.Index):
        array = np.asarray(value)
        yield f"{array.shape} {fingerprint(array.astype(str) if array.dtype.kind == 'O' else array)}"
    else:
        yield repr(value)
