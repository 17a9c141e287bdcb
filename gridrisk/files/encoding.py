"""The decoding of text files. Unicode is recognised; a code page can only be inferred, so the choice is reported."""

import codecs
import re
from pathlib import Path

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.files.size_limits import refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CYRILLIC_PAGES = ("cp1251", "koi8-u", "cp866")
_COMMON_CYRILLIC = "оаеиінтсрвл"
_WESTERN = re.compile(r"[\x00-\x7fÀ-ÿŒœŠšŽž€£§°±²³µ·«»–—‘’‚“”„…\xa0ºª©®™½¼]*")
# A longer sample tells the code page more surely, and more slowly. Chosen by judgement.
_SAMPLE_BYTES = 200_000
_SETTING = 'set `encoding` under [reading] in the study file, as encoding = "cp1251"'


def read_text(path: Path, code_page: str | None = None) -> tuple[str, list[Note]]:
    """Return the file's text, and a list with a warning if its code page had to be inferred."""
    data = path.read_bytes()
    unicode = _unicode_form(data)
    try:
        return _checked(path, data.decode(unicode or "utf-8")), []
    except UnicodeDecodeError as error:
        if unicode or (not code_page and _is_mostly_utf8(data)):
            line = error.object.count(b"\n", 0, error.start) + 1
            found = f"the file is {(unicode or 'utf-8').removesuffix('-sig').upper()}, but this line is not"
            raise InputError(
                Problem(found, "Retype the line, and save it as UTF-8", str(path), line)
            ) from None
    encoding = code_page or _infer_code_page(data)
    try:
        text = _checked(path, data.decode(encoding))
    except UnicodeError:
        raise refusal(
            path, f"the file is neither UTF-8 nor {encoding}", f"Save it as UTF-8, or {_SETTING}"
        ) from None
    first = re.search(r"[^\x00-\x7f]", text)
    if code_page or not first:
        return text, []
    sample = " ".join(text[max(first.start() - 6, 0) : first.start() + 14].split())
    return text, [
        Note(
            Code.ENCODING_GUESSED,
            f"{path} is not UTF-8, and was read as {encoding}. If {sample!r} looks wrong, {_SETTING}.",
        )
    ]


def with_code_page(problems: list[Problem], warnings: list[Note]) -> list[Problem]:
    """Return the problems, and one more that names the guessed code page if any has letters beyond ASCII.

    A name that does not match may only have been read in the wrong code page.
    """
    if all(f"{problem.message}{problem.remedy}{problem.column}".isascii() for problem in problems):
        return problems
    return problems + [
        Problem(str(note).replace(problems[0].file or "", "it", 1), file=problems[0].file)
        for note in warnings
        if note.code == Code.ENCODING_GUESSED
    ]


def _checked(path: Path, text: str) -> str:
    """Return the text without its byte-order mark and end padding, or raise if it is binary."""
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise refusal(path, "this is not a text file", "Check that it is the right file")
    return text


def _unicode_form(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the pattern of zero bytes shows, or None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > 10 * min(even, odd) + len(data[:2000]) / 20 + 2:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Return whether this is UTF-8 with something pasted in. Text in a code page is seldom valid UTF-8 by chance."""
    text = data.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd")


def _infer_code_page(data: bytes) -> str:
    """Return the likeliest code page. Cyrillic words are wholly beyond ASCII; Western ones have an accent here and
    there.

    General detectors need prose, and a register has only a few names, so they come last.
    """
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 20, 0) if first else 0
    words = [
        w for w in re.findall(rb"[A-Za-z\x80-\xff]+", data[start : start + _SAMPLE_BYTES]) if not w.isascii()
    ]
    sample = b" ".join(words)
    foreign = sum(len(word) for word in words if min(word) >= 0x80 and (len(word) > 1 or word[0] >= 0xC0))
    if 2 * foreign > sum(map(len, words)):
        return max(_CYRILLIC_PAGES, key=lambda page: _cyrillic_score(sample.decode(page, "replace"), page))
    if _WESTERN.fullmatch(sample.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=["cp1252", "cp1250", "cp1251", "cp850", "mac_roman"]).best()
    return best.encoding if best else "cp1252"


def _cyrillic_score(text: str, page: str) -> float:
    """Return how well a decoding reads as Cyrillic. Common letters count for a page; symbols, and capitals after
    small letters, against it."""
    common = sum(letter in _COMMON_CYRILLIC for letter in text.lower())
    odd = len(re.findall(r"[^А-яЁёІіЇїЄєҐґA-Za-z №«»–—\xa0]|[а-я][А-Я]", text))
    return common - 3 * odd + (2 + len(text) / 8 if page == "cp1251" else 0)  # by far the most used
