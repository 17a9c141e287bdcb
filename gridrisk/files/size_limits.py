"""The limits on the size of an input. The limits are far above real use, and are checked before the work."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

from gridrisk.core.errors import InputError, Problem, suggest

MEGABYTE = 2**20
# Each limit trades the largest real input that is accepted against the memory and time that a damaged or hostile file
# can take. All were chosen by judgement.
MAX_FILE_BYTES = 500 * MEGABYTE
MAX_UNPACKED_BYTES = 2000 * MEGABYTE
MAX_STUDY_BYTES = MEGABYTE
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
MAX_NESTING = 100
MAX_MEMBERS = 10_000  # of an archive, with all those of the archives in it
MAX_ARCHIVE_DEPTH = 4
MAX_STATEMENTS = 2_000_000  # of an OpenDSS script, with all that it includes
MAX_CONDUCTORS = 100  # or windings, or steps, of one of its elements
MAX_STYLES = 300_000  # Excel itself allows 65,490 for cells
MAX_PACKING = 200  # unpacked size / packed size; tables and models pack by 5 to 50
MAX_IMPLIED_CELLS = 10_000_000  # empty or repeated ones, beyond 20 for each that the file holds
_IMPLIED_PER_WRITTEN = 20
_FREELY_PACKED_BYTES = 20 * MEGABYTE  # up to this size, a file may be packed any number of times
# Of the .mat format: the header's length, and the type of a compressed variable.
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15


def refusal(file: object, message: str, remedy: str = "") -> InputError:
    """Return an `InputError` about a whole file."""
    return InputError(Problem(message, remedy, file=str(file)))


def check_file(path: Path, most_bytes: int = MAX_FILE_BYTES) -> None:
    """Refuse a file that is missing, unreadable, not a plain file, or too large, packed or unpacked."""
    try:
        if not path.exists():
            raise refusal(path, "the file does not exist", _nearest_file(path))
        if not path.is_file():
            raise refusal(path, "this is a folder or a device", "Name a file")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise refusal(
            path, f"the file cannot be opened ({error})", "Check its name and permissions"
        ) from None
    _check_bytes(path, "the file has", path.stat().st_size, most_bytes)
    try:
        _check_unpacked(
            path, _archive_sizes(path, path, 1) if zipfile.is_zipfile(path) else _matlab_sizes(path)
        )
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise refusal(path, f"the file is damaged or locked ({error})", "Save or export it again") from None


def _check_unpacked(path: Path, sizes: Iterator[int]) -> None:
    """Refuse a file as soon as the parts that it holds pass a limit, so that no more are unpacked."""
    unpacked, packed = 0, path.stat().st_size
    for count, size in enumerate(sizes, 1):
        unpacked += size
        _check_bytes(path, "the file unpacks to at least", unpacked, MAX_UNPACKED_BYTES)
        if count > MAX_MEMBERS:
            found = f"it holds more files than the limit of {MAX_MEMBERS:,}"
            raise refusal(path, found, "Pack only those that the study needs")
        if unpacked > max(_FREELY_PACKED_BYTES, MAX_PACKING * packed):
            found = (
                f"the file unpacks to more than the limit of {MAX_PACKING} times its size, as no real data do"
            )
            raise refusal(path, found, "Unpack it; or, if it is a workbook, copy its values into a new one")


def _archive_sizes(path: Path, source: Path | BytesIO, depth: int) -> Iterator[int]:
    """Yield the size of each member, and then of all that it holds if it is an archive too."""
    if depth > MAX_ARCHIVE_DEPTH:
        raise refusal(
            path, f"its archives are nested deeper than the limit of {MAX_ARCHIVE_DEPTH}", "Unpack it"
        )
    with zipfile.ZipFile(source) as archive:
        for member in archive.infolist():
            yield member.file_size
            if member.filename.lower().endswith(".zip") and not member.filename.startswith("__MACOSX"):
                yield from _archive_sizes(path, BytesIO(archive.read(member)), depth + 1)


def _matlab_sizes(path: Path) -> Iterator[int]:
    """Yield the size that each compressed variable of a .mat file declares. Other files have none."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_MAT_HEADER_BYTES)[-2:])
        while order and path.suffix.lower() == ".mat" and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            following = file.tell() + size
            if kind == _MAT_COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                yield struct.unpack(order + "II", inner.ljust(8, b"\0"))[1]
            file.seek(following)


def check_density(file: str, cells: int, written: int, farthest: str) -> None:
    """Refuse a table whose area, `cells`, is far above the number of cells `written` in the file.

    `farthest` names the cell that widens it, for the message.
    """
    if cells > MAX_IMPLIED_CELLS + _IMPLIED_PER_WRITTEN * written:
        found = f"the table spans more empty or repeated cells than the limit of {MAX_IMPLIED_CELLS:,}"
        raise refusal(
            file,
            found,
            "Remove any stray cells far from the table" + f", such as {farthest}" * bool(farthest),
        )


def check_shape(file: str, rows: int, columns: int) -> None:
    """Refuse a table with more rows, columns or cells than the limits."""
    sizes = (
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("cells", rows * columns, MAX_CELLS),
    )
    for what, count, most in sizes:
        if count > most:
            remedy = "Remove what the study does not need, and any stray cells far from the table"
            raise refusal(file, f"the table has more {what} than the limit of {most:,}", remedy)


def _check_bytes(path: Path, verb: str, size: int, most: int) -> None:
    """Refuse a file whose `size` in bytes is above the limit. `verb` opens the message."""
    if size > most:
        message = f"{verb} {size / MEGABYTE:,.1f} MB, and the limit is {most // MEGABYTE:,} MB"
        raise refusal(
            path, message, "Check that it is the right file, and remove what the study does not need"
        )


def _nearest_file(path: Path) -> str:
    """Return a remedy for a missing file: a like name beside it, if there is one."""
    beside = path.parent.iterdir() if path.parent.is_dir() else ()
    hint = suggest(
        path.name, [file.name for file in beside if file.suffix == path.suffix or file.stem == path.stem]
    )
    return hint if hint.endswith("?") else "Check the path"
