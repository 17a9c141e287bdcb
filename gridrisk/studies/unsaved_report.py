"""A periodic report's results that are not yet in its history, kept on disk so that a retry can go on from them."""

import glob
import hashlib
import json
import logging
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from gridrisk.core.errors import InputError
from gridrisk.core.notes import Note
from gridrisk.files.result_folder import RECORD
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.stored_inputs import KEYS
from gridrisk.results.result import Result, load_result
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import assessed
from gridrisk.studies.risk_change import Split
from gridrisk.tables.provenance import versions

# Short file names against two inputs with one name. Chosen by judgement.
_DIGITS = 16  # of a hash in a file's name
_SPLIT, _AGED = "risk_change", "aged_assets"


def digest_of(parts: Mapping[str, bytes]) -> str:
    """Return a short hash of stored inputs and of the versions that are running."""
    digest = hashlib.sha256(json.dumps(versions()).encode())
    for name, content in parts.items():
        digest.update(b"" if name == KEYS else content)  # a retry that builds its net again draws others
    return digest.hexdigest()[:_DIGITS]


class UnsavedReport:
    """A context that keeps a report's `result` and `splits` on disk if its block fails, for a retry to use.

    `splits` is keyed by a hash of the earlier run. While it runs there is a checkpoint, and after a failure a result
    folder. Both are named by a hash of the inputs, so a retry finds its own, and no other run's is in its way.
    """

    def __init__(self, history: Path, out: Path, as_of: str, parts: Mapping[str, bytes]) -> None:
        self.result: Result | None = None
        self.splits: dict[str, Split] = {}
        self._homes = history.parent, out  # the second, in case the history's disk is the full one
        self._of_the_date = f"{history.name}.unsaved-{as_of}-"
        self._name = self._of_the_date + digest_of(parts)
        self._until_entered = ExitStack()  # a finished run's checkpoint lasts as long as its block

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._until_entered.__exit__(kind, error, trace)
        if error is not None:
            self._keep()

    def simulate(self, inputs: Inputs, execution: Execution) -> Result:
        """Return the study's result: the one kept from a failed call, or else a run that resumes any checkpoint."""
        self.result = self._kept() or self._assessed(inputs, execution)
        return self.result

    def _keep(self) -> None:
        """Save what is finished wherever there is room, and say where."""
        if (result := self.result) is None:
            return
        for against, split in self.splits.items():
            tables = {_SPLIT: split.table} | ({} if split.aged is None else {_AGED: split.aged})
            about = against, [(note.code, note) for note in split.warnings]
            result = replace(
                result, tables=result.tables | tables, diagnostics=result.diagnostics | {_SPLIT: about}
            )
        for home in self._homes:
            with suppress(OSError, InputError):
                result.save(home / self._name)
                _say("The finished simulation is kept in %s.", home / self._name)
                return
            if not (home / self._name / RECORD).exists():
                shutil.rmtree(home / self._name, ignore_errors=True)
        if self._checkpoint.exists():
            _say("The samples are kept in %s.", self._checkpoint)

    def forget(self) -> None:
        """Remove all that was kept for this date, whose report has been entered."""
        self.result = None
        for home in self._homes:
            for ending in ("", ".npz"):
                for spent in home.glob(glob.escape(self._of_the_date) + "[0-9a-f]" * _DIGITS + ending):
                    with suppress(OSError):
                        spent.unlink() if ending else shutil.rmtree(spent)

    @property
    def _checkpoint(self) -> Path:
        return self._homes[0] / f"{self._name}.npz"

    def _kept(self) -> Result | None:
        """Return the result that a failed call has kept, and take over its split; None if there is none."""
        for folder in (home / self._name for home in self._homes):
            try:
                result = load_result(folder)
            except (OSError, InputError):
                continue
            if about := result.diagnostics.pop(_SPLIT, None):
                warnings = tuple(Note(*pair) for pair in about[1])
                self.splits[about[0]] = Split(
                    result.tables.pop(_SPLIT), result.tables.pop(_AGED, None), warnings
                )
            logging.getLogger("gridrisk").info("Going on from the simulation that was kept in %s.", folder)
            return result
        return None

    def _assessed(self, inputs: Inputs, execution: Execution) -> Result:
        """Return the study's result, going on from its checkpoint if there is a sound one."""
        checkpoint = self._checkpoint
        if checkpoint.exists():
            try:
                return self._until_entered.enter_context(
                    assessed(inputs, replace(execution, resume=True), checkpoint)
                )
            except InputError as error:
                if error.problems[0].file != str(checkpoint):
                    raise
                checkpoint.unlink(missing_ok=True)  # it is damaged
        return self._until_entered.enter_context(assessed(inputs, execution, checkpoint))


def _say(text: str, place: Path) -> None:
    """Log where an unfinished report is kept, and how to go on with it."""
    logging.getLogger("gridrisk").warning(f"{text} The same command goes on from there.", place)
