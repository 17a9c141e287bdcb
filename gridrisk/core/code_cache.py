"""The cache of compiled code on disk.

Numba's own cache must be writable even to be read, goes by file times, and is not renewed when a function that is
called changes. This one is read wherever it is found, and is keyed by the text of all sources in a function's
folder.
"""

import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache

_CORE = Path(__file__).parent


@cache
def folders() -> tuple[Path, ...]:
    """Return the folders for compiled code. All are read, and the first writable one is written."""
    found = (
        [Path(named, "gridrisk")]
        if (named := os.environ.get("NUMBA_CACHE_DIR"))
        else [_CORE.parent / "__pycache__"]
    )
    with suppress(RuntimeError, KeyError):  # a user with no home
        found.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gridrisk"))
    return tuple(found[:1] if named else found)


@cache
def writable_folder() -> Path | None:
    """Return the first cache folder that can be written, or None. The last resort is a temporary one, which no other
    user can have filled."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    with suppress(OSError, AttributeError):
        (folder := Path(tempfile.gettempdir(), f"gridrisk-{os.getuid()}")).mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None


@cache
def _digest(package: Path) -> str:
    """Return a hash of a folder's sources, and of the modules that compile them."""
    sources = [*sorted(package.glob("*.py")), _CORE / "compiled.py", _CORE / "bundles.py", Path(__file__)]
    return sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]


class _Locator:
    """The place of one function's cache files, with the methods that numba asks of it."""

    def __init__(self, folder: Path, source: Path) -> None:
        self._path = folder / f"{source.parent.name}-{_digest(source.parent)}"

    def from_function(self, *_: object) -> "_Locator":
        return self

    def get_cache_path(self) -> str:
        return str(self._path)

    def ensure_cache_path(self) -> None:
        self._path.mkdir(exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._path.name

    def get_disambiguator(self) -> str:
        return "0"


class _CheckedFiles(IndexDataCacheFile):
    """One function's files. Code is kept with its digest, since loading damaged code kills the process."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        super().save(key, (sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        digest, content = super().load(key) or (None, b"")
        if digest != sha256(content).digest():
            return None
        saved_key, data = pickle.loads(content)
        return data if saved_key == key else None  # the index may be damaged too

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # or no code could ever be saved again
            return {}


class CodeCache(NullCache):
    """The cache of one function. Code that cannot be loaded is compiled, and code that cannot be saved is still
    used."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _in(self, folder: Path) -> FunctionCache:
        """Return numba's cache of the function in this folder."""
        locators = [_Locator(folder, Path(self._function.__code__.co_filename))]
        files = type("Files", (CompileResultCacheImpl,), {"_locator_classes": locators})
        own = type("Cache", (FunctionCache,), {"_impl_class": files})(self._function)
        own._cache_file = _CheckedFiles(
            own.cache_path, own._impl.filename_base, locators[0].get_source_stamp()
        )
        return own

    @cached_property
    def _own(self) -> FunctionCache | None:
        return None if (folder := writable_folder()) is None else self._in(folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled code for a signature from the first folder that has it, or None."""
        for folder in dict.fromkeys(filter(None, (*folders(), writable_folder()))):
            with suppress(Exception):  # a damaged file can fail in any way
                if found := self._in(folder).load_overload(signature, context):
                    return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save compiled code, if any folder can be written."""
        if self._own is not None:
            with suppress(Exception):
                self._own.save_overload(signature, compiled)
