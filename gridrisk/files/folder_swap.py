"""Replacing a set of files in a folder, all or none, beside files that belong to others.

The new files are written to a work folder. Then, by renames alone, the old ones leave, the *anchor* is
replaced in place, and the new ones enter. So the files in view are always of one set, and the anchor is never
missing. Replacing the anchor is the commit: after a crash, `settle` undoes the swap before that point and
completes it after.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from gridrisk.core.interrupts import interrupts_held

_LOCK = ".gridrisk.lock"
_WORK = ".gridrisk-saving"
_WAIT_S = 600


@contextmanager
def locked(lock: Path) -> Iterator[None]:
    """The system frees the lock when its holder dies."""
    try:
        with FileLock(lock, timeout=_WAIT_S):
            yield
    except Timeout:
        raise OSError(f"another run has held {lock} for {_WAIT_S} s. Try again when it has ended.") from None


class FolderSwap:
    """`seal` is the file that leaves first and enters last, so that the set is whole whenever it is in view."""

    def __init__(self, folder: Path, anchor: str, seal: str) -> None:
        self._folder, self._anchor, self._seal = folder, anchor, seal
        self._work = folder / _WORK
        self._new, self._old = self._work / "new", self._work / "old"

    @property
    def unfinished(self) -> bool:
        return self._old.is_dir()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keeps other runs out, and clears up after one that died."""
        with locked(self._folder / _LOCK):
            self._settle()
            yield

    def replace(self, files: Mapping[str, bytes], outgoing: Iterable[str]) -> None:
        """Call it while the folder is held."""
        with interrupts_held():
            try:
                self._new.mkdir(parents=True)
                for name, content in files.items():
                    write_durably(self._new / name, content)
                _sync(self._new)
                self._old.mkdir()
                for name in sorted(set(outgoing) - {self._anchor}, key=lambda name: name != self._seal):
                    (self._folder / name).replace(self._old / name)
                (self._new / self._anchor).replace(self._folder / self._anchor)
            finally:
                try:
                    self._settle()
                except KeyboardInterrupt:  # in a program that raises it by itself
                    self._settle()
                    raise

    def _settle(self) -> None:
        if self.unfinished:
            source = self._old if (self._new / self._anchor).exists() else self._new
            for file in sorted(source.iterdir(), key=lambda file: file.name == self._seal):
                file.replace(self._folder / file.name)
            _sync(self._folder)
            self._old.replace(self._work / "spent")  # in one step, since its presence marks a swap under way
        if self._work.exists():
            shutil.rmtree(self._work)


def write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network drives cannot open or sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
