"""Opening a workbook by what it holds, whatever its name ends in."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.parsers.expat import ExpatError

from xlrd import XLRDError
from xlrd.compdoc import CompDocError

from gridrisk.core.errors import InputError, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.size_limits import refusal
from gridrisk.files.workbooks.ods import open_ods
from gridrisk.files.workbooks.sheet import Sheet, Workbook
from gridrisk.files.workbooks.xls import open_xls
from gridrisk.files.workbooks.xlsx import open_xlsx

_DAMAGE = (
    *(XLRDError, CompDocError, zipfile.BadZipFile, zlib.error, struct.error, ExpatError),
    *(LookupError, ValueError, OverflowError, AssertionError, RuntimeError, EOFError),
)


@contextmanager
def opened_workbook(path: Path) -> Iterator[Workbook]:
    """Yield the workbook. Damage that shows while its sheets are read becomes an `InputError` too."""
    try:
        with path.open("rb") as file:
            is_packed = file.read(2) == b"PK"
        if not is_packed:
            yield open_xls(path)
            return
        with zipfile.ZipFile(path) as archive:
            is_open_document = "content.xml" in archive.namelist()
        yield open_ods(path) if is_open_document else open_xlsx(path)
    except InputError:
        raise
    except _DAMAGE as error:
        remedy = "Save it again as .xlsx, without a password, or as CSV"
        raise refusal(path, f"the workbook cannot be read ({error})", remedy) from None


def doubts_of(sheet: Sheet, label: str) -> list[Note]:
    """Return the warning for cells that may be formulas never computed."""
    text = (
        f"{label}: the cells {some_of(sheet.doubtful)} hold a formula with no result, or an empty text, and are read "
        "as empty. If a program wrote them, open the workbook in a spreadsheet and save it."
    )
    return [Note(Code.COLUMN_UNUSED, text)] if sheet.doubtful else []
