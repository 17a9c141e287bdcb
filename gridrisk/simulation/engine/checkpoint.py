"""A run's sums on disk, so that it can go on after a stop."""

import logging
import os
import zipfile
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.simulation.engine.allowance import Logbook
from gridrisk.simulation.engine.cause_sums import CauseSums
from gridrisk.simulation.engine.tally import Tally

_FORMAT = 4
_SPARSE_PARTS = "data", "indices", "indptr", "shape"
_AFRESH = "Run without --resume to start afresh"
_UNREADABLE = (ValueError, KeyError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile)


class Stored(NamedTuple):
    """A checkpoint's contents: the sums of the first `batches`, and the step at which time ran out in each phase."""

    batches: int
    tally: Tally
    cut_short: dict[str, int]
    max_minutes: float


@dataclass(frozen=True)
class Checkpoint:
    """A file for a run's state. `fingerprint` names everything that the numbers depend on, by a hash or a value.

    If it `outlasts_run`, the finished run is saved too, until its owner has stored the result.
    """

    path: Path
    fingerprint: dict[str, str]
    outlasts_run: bool = False

    def check_free(self) -> None:
        """Raise `InputError` if the path holds a file that is no checkpoint, or is that of another study."""
        if not os.path.lexists(self.path):
            return
        try:
            with np.load(self.path, allow_pickle=False) as stored:
                name = dict(stored["fingerprint"].tolist()).get("name")
        except (OSError, *_UNREADABLE):
            found = "the run would replace this file with its checkpoint"
            raise InputError(Problem(found, "Move it, or save in another folder", str(self.path))) from None
        if name != self.fingerprint.get("name"):
            remedy = "Finish that run with --resume, or delete the file, or save in another folder"
            raise InputError(
                Problem(f"this is the checkpoint of an unfinished run of {name}", remedy, str(self.path))
            )

    def save(self, batches: int, tally: Tally, logbook: Logbook) -> None:
        """Replace the file atomically with the sums of the first `batches`. A failure to write is only logged."""
        cut_short = logbook.cut_short()
        arrays: dict[str, Any] = {f"sums/{name}": sums for name, sums in tally.sums.items()}
        arrays |= {f"records/{name}": rows for name, rows in tally.records.items()}
        for name, matrix in vars(tally.causes).items() if tally.causes else ():
            arrays |= {f"causes/{name}/{part}": np.asarray(getattr(matrix, part)) for part in _SPARSE_PARTS}
        arrays |= {
            "header": np.array([_FORMAT, batches, tally.samples]),
            "fingerprint": np.array(list(self.fingerprint.items())),
            "max_minutes": np.array(logbook.max_minutes),
            "cut_phases": np.array(list(cut_short), str),
            "cut_steps": np.array(list(cut_short.values()), np.int64),
            "combination_sizes": np.array([len(key) for key in tally.combinations], np.int64),
            "combination_members": np.array(
                [member for key in tally.combinations for member in key], np.int64
            ),
            "combination_sums": np.array(list(tally.combinations.values())),
        }
        unfinished = self.path.with_name(self.path.name + ".part")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                np.savez(file, **arrays)
            unfinished.replace(self.path)
        except OSError as error:  # the run itself is sound, and may still be saved
            logging.getLogger("gridrisk").warning("The checkpoint %s cannot be written: %s", self.path, error)
            with suppress(OSError):
                unfinished.unlink()

    def load(self) -> Stored:
        """Return the stored run. Raises `InputError` if the file is missing, damaged or for other inputs."""
        try:
            with np.load(self.path, allow_pickle=False) as stored:
                arrays = dict(stored)
            version, batches, samples = arrays["header"].tolist()
        except FileNotFoundError:
            raise InputError(Problem("there is no checkpoint to resume", _AFRESH, str(self.path))) from None
        except _UNREADABLE:
            remedy = "Delete it, and run without --resume to start afresh"
            raise InputError(Problem("the checkpoint is damaged", remedy, str(self.path))) from None
        if version != _FORMAT:
            found = f"the checkpoint is from {'a newer' if version > _FORMAT else 'an older'} gridrisk"
            raise InputError(Problem(found, _AFRESH, str(self.path)))
        then = dict(arrays["fingerprint"].tolist())
        if changed := [key for key in then | self.fingerprint if then.get(key) != self.fingerprint.get(key)]:
            was = [key if key.startswith("the ") else f"{key} (it was {then.get(key)})" for key in changed]
            message = f"the inputs have changed since the checkpoint: {some_of(was)}"
            raise InputError(Problem(message, f"Restore them. Or: {_AFRESH}", str(self.path)))
        keys = np.split(arrays["combination_members"], np.cumsum(arrays["combination_sizes"]))[:-1]
        tally = Tally(
            samples,
            {name.removeprefix("sums/"): a for name, a in arrays.items() if name.startswith("sums/")},
            {tuple(key.tolist()): sums for key, sums in zip(keys, arrays["combination_sums"], strict=True)},
            {name.removeprefix("records/"): a for name, a in arrays.items() if name.startswith("records/")},
            _causes_in(arrays),
        )
        cut_short = zip(arrays["cut_phases"].tolist(), arrays["cut_steps"].tolist(), strict=True)
        return Stored(batches, tally, dict(cut_short), float(arrays["max_minutes"]))

    def remove(self) -> None:
        """Delete the file, if there is one."""
        self.path.unlink(missing_ok=True)


def _causes_in(arrays: dict[str, np.ndarray]) -> CauseSums | None:
    """Return the sums by cause and load that a checkpoint's arrays hold, if any."""
    if "causes/sums/shape" not in arrays:
        return None
    stored = ([arrays[f"causes/{each.name}/{part}"] for part in _SPARSE_PARTS] for each in fields(CauseSums))
    return CauseSums(*(sparse.csr_array(tuple(entries), tuple(shape)) for *entries, shape in stored))
