"""Replacing a set of files in a folder, all or none, beside files that belong to others.

The new files are written to a work folder. Then, by renames alone, the old ones leave, one chosen file (the *anchor*)
is replaced in place, and the new ones enter. So the files in view are always of one set, and the anchor is never
missing. Replacing the anchor is the commit: after a crash, the next run undoes a swap that had not reached it, and
completes one that had. Under `together_with`, another commit, such as the history's, comes just before and decides.
"""

import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from gridrisk.core.interrupts import interrupts_held

_LOCK = ".gridrisk.lock"
_WORK = ".gridrisk-saving"
# The wait for another run's lock: outlasting a slow save against hanging on a stuck one. Chosen by judgement.
_WAIT_S = 600
_PARTNER: ContextVar[Callable[[], None] | None] = ContextVar("partner", default=None)


@contextmanager
def together_with(commit: Callable[[], None]) -> Iterator[None]:
    """Make a swap in this block call `commit` once all is ready, and undo itself if that raises."""
    token = _PARTNER.set(commit)
    try:
        yield
    finally:
        _PARTNER.reset(token)


@contextmanager
def locked(lock: Path) -> Iterator[None]:
    """Hold a lock file, after waiting for any other run that has it. The system frees it when its holder dies."""
    held = FileLock(lock)
    try:
        held.acquire(timeout=1)
    except Timeout:
        logging.getLogger("gridrisk").warning(
            "Another run holds %s. Waiting up to %g s for it.", lock, _WAIT_S
        )
        try:
            held.acquire(timeout=_WAIT_S)
        except Timeout:
            raise OSError(
                f"another run has held {lock} for {_WAIT_S} s. Try again when it has ended."
            ) from None
    try:
        yield
    finally:
        held.release()


class FolderSwap:
    """The replacement of a folder's set of files, all or none.

    `anchor` names the file that is never missing. `seal` names the one that leaves first and enters last, so that the
    set is whole whenever that file is there.
    """

    def __init__(self, folder: Path, anchor: str, seal: str) -> None:
        self._folder, self._anchor, self._seal = folder, anchor, seal
        self._work = folder / _WORK
        self._new, self._old = self._work / "new", self._work / "old"
        self._due = self._work / "due"  # marks that the commit of `together_with` has been made

    @property
    def unfinished(self) -> bool:
        """Whether a swap is under way, or was left half done by a crash."""
        return self._old.is_dir()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out of the folder, and clear up after one that died."""
        with locked(self._folder / _LOCK):
            self._settle()
            yield

    def replace(self, files: Mapping[str, bytes], outgoing: Iterable[str]) -> None:
        """Put these files in the place of the `outgoing` ones. Call it while the folder is held."""
        anchor = self._folder / self._anchor
        with interrupts_held():
            try:
                self._new.mkdir(parents=True)
                for name, content in files.items():
                    write_durably(self._new / name, content)
                _sync(self._new)
                self._old.mkdir()
                for name in sorted(set(outgoing) - {self._anchor}, key=lambda name: name != self._seal):
                    (self._folder / name).replace(self._old / name)
                if commit := _PARTNER.get():
                    if anchor.exists():  # find out now if it cannot be replaced
                        Path(shutil.copy2(anchor, self._work / "trial")).replace(anchor)
                    commit()
                    self._due.touch()
                (self._new / self._anchor).replace(anchor)
            finally:
                try:
                    self._settle()
                except KeyboardInterrupt:  # the calling program may raise one though signals are held
                    self._settle()
                    raise

    def _settle(self) -> None:
        """Complete an unfinished swap if it was committed, and else undo it. Then remove the work folder."""
        if self.unfinished:
            if self._due.exists() and (self._new / self._anchor).exists():
                (self._new / self._anchor).replace(self._folder / self._anchor)
            source = self._old if (self._new / self._anchor).exists() else self._new
            for file in sorted(source.iterdir(), key=lambda file: file.name == self._seal):
                file.replace(self._folder / file.name)
            _sync(self._folder)
            self._old.replace(self._work / "spent")  # in one step, since its presence marks a swap under way
        if self._work.exists():
            shutil.rmtree(self._work)


def write_durably(path: Path, content: bytes) -> None:
    """Write a file, and wait until it is on the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    """Write a folder's entries to the disk, where the system allows that."""
    with suppress(OSError):  # Windows and some network drives cannot open or sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
