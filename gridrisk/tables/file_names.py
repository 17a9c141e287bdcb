"""Notes name a study's files without their folders, since results get mailed."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gridrisk.core.notes import Note, code_of


def without_folders(notes: Iterable[str], study: BaseModel, more: Iterable[Path] = ()) -> tuple[Note, ...]:
    """Return the notes without the folders of the study's files and of `more`. Files of one name keep one folder."""
    paths = {path for path in (*_paths_in(study), *more) if path.is_absolute()}
    names = Counter(path.name for path in paths)
    folders = {path.parent for path in paths} - {path.parent for path in paths if names[path.name] > 1}
    folders |= {path.parent.parent for path in paths if names[path.name] > 1}
    longest_first = sorted((f"{each}{os.sep}" for each in folders if each.name), key=len, reverse=True)
    pattern = re.compile(rf"(?<![\w./\\])(?:{'|'.join(map(re.escape, longest_first))})")
    return tuple(Note(code_of(note), pattern.sub("", note)) for note in notes)


def _paths_in(value: Any, key: str = "") -> Iterator[Path]:
    """Yield every path among some settings, at any depth."""
    if isinstance(value, Path) or (key == "network" and isinstance(value, str)):
        yield Path(value)
    elif isinstance(value, BaseModel):
        for name, inner in value:
            yield from _paths_in(inner, name)
    elif isinstance(value, tuple | list):
        for inner in value:
            yield from _paths_in(inner)
