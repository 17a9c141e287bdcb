"""How large an input may be. The limits are far above real use, and are checked before the work."""

import zipfile
from pathlib import Path

from gridrisk.core.errors import InputError, Problem, suggest

MEGABYTE = 2**20
MOST_FILE_BYTES = 500 * MEGABYTE
MOST_UNPACKED_BYTES = 2000 * MEGABYTE
MOST_STUDY_BYTES = MEGABYTE
MOST_ROWS = 5_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 100_000_000
MOST_NESTING = 100


def refusal(file: object, message: str, remedy: str = "") -> InputError:
    return InputError(Problem(message, remedy, file=str(file)))


def check_file(path: Path, most_bytes: int = MOST_FILE_BYTES) -> None:
    """Refuses what is missing, unreadable, not a plain file, or too large, packed or unpacked."""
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
    if zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        except zipfile.BadZipFile:
            raise refusal(path, "the file is damaged", "Save or export it again") from None
        _check_bytes(path, "the file unpacks to", unpacked, MOST_UNPACKED_BYTES)


def check_shape(file: str, rows: int, columns: int) -> None:
    sizes = (
        ("rows", rows, MOST_ROWS),
        ("columns", columns, MOST_COLUMNS),
        ("cells", rows * columns, MOST_CELLS),
    )
    for what, count, most in sizes:
        if count > most:
            remedy = "Remove what the study does not need, and any stray cells far from the table"
            raise refusal(file, f"the table has more {what} than the limit of {most:,}", remedy)


def _check_bytes(path: Path, verb: str, size: int, most: int) -> None:
    if size > most:
        message = f"{verb} {size / MEGABYTE:,.1f} MB, and the limit is {most // MEGABYTE:,} MB"
        raise refusal(
            path, message, "Check that it is the right file, and remove what the study does not need"
        )


def _nearest_file(path: Path) -> str:
    beside = path.parent.iterdir() if path.parent.is_dir() else ()
    hint = suggest(
        path.name, [file.name for file in beside if file.suffix == path.suffix or file.stem == path.stem]
    )
    return hint if hint.endswith("?") else "Check the path"
