"""The one place where identifiers become words, and exponents plain digits, in whatever a reader sees."""

import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from gridrisk.equipment.kinds import known_kinds
from gridrisk.tables.data import ResultData
from gridrisk.tables.wording import in_digits, name_in_words, unit_of

_NUMBER = r"\d+(?:\.\d+)?(?![\w-]|[.,]\d)"
# Not a part of a path, a file's name, a quotation or a label that was cut short: those are the user's.
_RAW = re.compile(
    r"(?<![\w/\\'.-])(?:"
    r"(?P<table>net\.(?:\w+\.)?)?(?P<name>[a-z][a-z0-9]*(?:_[a-z0-9]+)+)(?![\w/\\…]|\.\w|'(?!s))"
    rf"(?P<value> (?:=|(?:empty|{_NUMBER}) to) {_NUMBER})?"
    r"|(?P<figure>-?\d+(?:\.\d+)?e[-+]\d+)(?!\w))"
)
_POOLS = "rate_group", "pool"
_USERS_COLUMNS = (
    *("id", "name", "area", "feeder", "option", "sector", "asset", "bus_name", "link", "weather"),
    *("weather_year", "spare_pool", "cause", "from_area", "to_area", *_POOLS),
)
# The id of an asset that was given none, such as "air_breaker:line:1:to"; a plain one has no kind.
_MADE_ID = re.compile(
    r"(?<![\w:])(?:(?P<kind>[a-z]\w*):)?(?P<place>[a-z]\w*:\d+)(?::(?P<side>[a-z]+))?(?![\w:])"
)


def plain_words(result: ResultData, named: Callable[[str], str] = str) -> Callable[[str], str]:
    """Return a function that writes `air_breaker` as "air breaker" and 4e-18 as "≈ 0". Users' own names stay.

    `named` may put the elements' names into the text.
    """
    return plain_but_for(_users_texts(result), named)


def _users_texts(result: ResultData) -> Iterator[str]:
    """Yield the texts in a result that the user wrote, which are never reworded."""
    kinds = known_kinds()
    yield from (result.name, *_users_settings(result.settings))
    for table in (result.assets, result.loads, *result.tables.values()):
        for column in (name for name in _USERS_COLUMNS if name in table):
            cells = [cell for cell in table[column].tolist() if isinstance(cell, str)]
            # A pool that the user has not named goes by its kind.
            yield from (c for c in cells if column not in _POOLS or kinds.keys().isdisjoint(c.split()))


def plain_but_for(users_texts: Iterable[str], named: Callable[[str], str] = str) -> Callable[[str], str]:
    """Return the function of `plain_words`, which here leaves the words in `users_texts` as they are."""
    kinds = known_kinds()

    @cache
    def users_words() -> set[str]:
        return {
            found["name"] or found[0] for found in _RAW.finditer(_MADE_ID.sub("", "\n".join(users_texts)))
        }

    def in_words(found: re.Match[str]) -> str:
        return found[0] if (found["name"] or found[0]) in users_words() else _in_words(found, kinds)

    def worded(text: str) -> str:
        text = named(_ids_in_words(text, kinds))
        return _RAW.sub(in_words, text) if "_" in text or "e-" in text or "e+" in text else text

    return worded


def kinds_in_words(text: str) -> str:
    """Return the text with only its kinds of equipment in words. What it asks a user to type stays as it is."""
    kinds = known_kinds()

    def in_words(found: re.Match[str]) -> str:
        is_typed = found.string.endswith(("kind ", '"', "`"), 0, found.start())
        return _in_words(found, kinds) if found["name"] in kinds and not is_typed else found[0]

    return _RAW.sub(in_words, _ids_in_words(text, kinds))


def _in_words(found: re.Match[str], kinds: Container[str]) -> str:
    """Return a match of `_RAW` as a reader should see it: a name in words, or a number without its exponent."""
    if found["figure"]:
        return in_digits(found["figure"])
    value = f"{found['value']} {unit_of(found['name'])}".rstrip() if found["value"] else ""
    is_plural = found["name"] in kinds and found.string.endswith(" of ", 0, found.start())
    return "the network's " * bool(found["table"]) + name_in_words(found["name"]) + "s" * is_plural + value


def _ids_in_words(text: str, kinds: Container[str]) -> str:
    """Return the text with generated ids, as "air_breaker:line:1:to", in words: "air breaker on line:1 (to side)"."""

    def in_words(found: re.Match[str]) -> str:
        if found["kind"] not in kinds:
            return found[0]
        side = f" ({found['side']} side)" * bool(found["side"])
        return f"{name_in_words(found['kind'])} on {found['place']}{side}"

    return _MADE_ID.sub(in_words, text) if ":" in text else text


def _users_settings(value: Any, depth: int = 0) -> Iterator[str]:
    """Yield the texts among the settings' values, and the keys below those of the sections, such as sectors."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from map(str, value) if depth == 2 else ()
        for inner in value.values():
            yield from _users_settings(inner, depth + 1)
    elif isinstance(value, list):
        for inner in value:
            yield from _users_settings(inner, depth + 2)
