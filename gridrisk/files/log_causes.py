"""The classification of a logged outage by the words of its cause. Where they leave doubt, it is a failure."""

import re

from gridrisk.settings.records import CauseClass


def _words(alternatives: str) -> re.Pattern[str]:
    """Return a pattern that matches any of these alternatives as a whole word."""
    return re.compile(rf"\b(?:{alternatives})\b")


_PLANNED = r"planned|scheduled|prearranged|geplant\w*|планов\w*"
_WORK = r"maintenance|inspections?|overhauls?|wartung|revision|instandhaltung"
_SAYS_PLANNED, _SAYS_WORK = _words(_PLANNED), _words(f"{_PLANNED}|{_WORK}")
_BESIDE_WORK = _words(
    r"annual|yearly|monthly|routine|regular|periodic|preventa?t?ive|general|major|minor|outages?|works?|and|of|for"
    r"|on|the|tests?|testing|lines?|cables?|transformers?|breakers?|switchgear|substation|station|units?|boiler"
    r"|turbine|generator|relay|protection|towers?|poles?|tap|changer|equipment|vegetation|\d+"
)
_WENT_WRONG = _words(
    r"(?:un|non|not) ?(?:planned|scheduled|successful)|forced|emergency|corrective|fault\w*|fail\w*|errors?"
    r"|defect\w*|damage\w*|trip\w*|flashover|accident\w*|inadvertent\w*|missed|overdue|lack|inadequate|poor"
    r"|explo\w*|fires?|burn\w*|mistake\w*|wrong\w*|broke\w*|collaps\w*|short circuit|contact|struck|hit|mal ?operat\w*"
    rf"|during|after|while|caused?|due|störung|fehler\w*|(?:at|in|on|by|from|following) (?:a |the )?(?:{_PLANNED})"
)
_PASSING = _words(r"temporary|transient|momentary|(?:auto ?)?reclos(?:e|ed|ing|ure)")
_LASTING = _words(r"permanent|sustained|unsuccessful|fail\w*|lock\w*|defect\w*|faulty|stuck|no|not|without")
_DERATING = _words(
    r"de ?rat(?:e|ed|ing|ings)|partial (?:forced )?(?:outage|loss)|reduced (?:output|capacity|power|load)"
    r"|(?:output|capacity|power|load) reduction|teilausfall|leistungs(?:minderung|einschränkung)"
)
_EXTERNAL = _words(
    r"external|lightning|thunder\w*|\w*storms?|weather|winds?|gales?|hurricane|tornado|typhoon|ice|icing|snow|sleet"
    r"|galloping|flood\w*|earthquake|landslide|avalanche|(?:wild|bush|forest|grass) ?fires?|smoke|trees?|vegetation"
    r"|birds?|animals?|wildlife|squirrels?|rodents?|vermin|diggers?|digging|dig ins?|excavat\w*|anchors?|vehicles?"
    r"|cars?|trucks?|cranes?|aircraft|balloons?|kites?|machinery|third part\w*|3rd part\w*|foreign|vandal\w*"
    r"|malicious|sabotage|theft|gunfire|shelling|environment\w*|dug|pollution|contamination"
    r"|foudre|orage|tempête|arbres?|rayos?|tormenta|viento|árbol\w*"
    r"|blitz\w*|gewitter|sturm|baum\w*|bagger\w*|vogel|fremd\w*|atmosphär\w*"
    r"|гроз\w*|блискав\w*|молни\w*|ожелед\w*|гололед\w*|вітер|ветер|дерев[оа]|птах\w*|птиц\w*|обстріл\w*"
)
_INTERNAL = _words(
    r"(?:water|electrical) tree\w*|corro\w*|wear|worn|age?ing|fatigue|deteriorat\w*|wind turbine"
)
_NAMES_NO_CAUSE = re.compile(  # as in "Weather, excluding lightning", but not in "Tower no 14"
    r"\b(?:excluding|except|non|not|no)\b(?! \d).*|\blightning arrest\w*|\bwind (?:farm|park)"
)
_CLAUSE_END = re.compile(r"[,;:()]|\s[-\u2013]\s|\.\s(?!\d)")
_UNKNOWN = _words(
    r"unknown|undetermined|unclassified|not (?:known|found|determined)|unbekannt|невідом\w*|неизвест\w*"
)
_VAGUE = _words(
    r"faults?|failures?|trip(?:s|ped)?|forced|un(?:planned|scheduled)|auto(?:matic)?|outage|other|n a"
)


def _plain(cause: str) -> str:
    """Return a cause in lower case, with its words separated by single spaces and no punctuation."""
    return " ".join(re.findall(r"[^\W_]+", cause.casefold()))


def class_by_words(cause: str, is_forced: bool = False) -> CauseClass:
    """Return the class of a cause: "planned", "derating", "external", "unknown", or else "condition".

    It is planned only if it speaks of planned work and of nothing going wrong. Where another column says that the
    outage `is_forced`, a bare "maintenance" is what tripped it.
    """
    words = _plain(cause)
    is_only_work = _SAYS_WORK.search(words) and not _BESIDE_WORK.sub("", _SAYS_WORK.sub("", words)).strip()
    if (is_only_work and not is_forced) or (_SAYS_PLANNED.search(words) and not _WENT_WRONG.search(words)):
        return "planned"
    if _DERATING.search(words):
        return "derating"
    clauses = (_NAMES_NO_CAUSE.sub("", _plain(clause)) for clause in _CLAUSE_END.split(cause))
    if any(map(_EXTERNAL.search, clauses)) and not _INTERNAL.search(words):
        return "external"
    return "unknown" if not words or _UNKNOWN.search(words) else "condition"


def is_vague(cause: str) -> bool:
    """Return whether a cause says no more than that something failed."""
    return not _VAGUE.sub("", _plain(cause)).strip()


def may_be_work(cause: str) -> bool:
    """Return whether a cause starts with a word such as "planned", or names work and nothing that went wrong."""
    words = _plain(cause)
    return bool(_SAYS_PLANNED.match(words) or (_SAYS_WORK.search(words) and not _WENT_WRONG.search(words)))


def marks_planned(cell: str) -> bool:
    """Return whether a cell of another column, such as an outage's type, says only that it was planned."""
    return bool(re.fullmatch(rf"(?:plan|{_PLANNED}|{_WORK})(?: outage)?", _plain(cell)))


def says_momentary(cause: str) -> bool:
    """Return whether a cause says that the fault cleared by itself."""
    return bool(_PASSING.search(_plain(cause)) and not _LASTING.search(_plain(cause)))
