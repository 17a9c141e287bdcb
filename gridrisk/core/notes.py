"""Warnings and assumptions: sentences for people, with codes for programs."""

from enum import StrEnum, auto
from typing import Self


class Code(StrEnum):
    """What a note is about. The values are public; docs/warnings.md has each with its remedy."""

    # Input files
    ENCODING_GUESSED = auto()
    COLUMN_UNUSED = auto()
    TABLE_UNUSED = auto()
    NETWORK_CONVERTED = auto()
    PROFILE_UNIT = auto()
    PROFILE_CLOCK = auto()
    PROFILE_MISSING = auto()
    PROFILE_UNUSED = auto()
    PROFILE_CHANGED = auto()
    PROFILE_SPIKE = auto()
    CONVERSION_DIFFERS = auto()
    SNAPSHOT_UNITS = auto()

    # Assets
    GENERIC_RATES = auto()
    NEVER_FAILS = auto()
    REFERENCE_ASSUMED = auto()
    ASSET_DATA = auto()
    ASSET_WITHOUT_EFFECT = auto()
    PURE_WEAR_OUT = auto()
    NOT_IN_SERVICE = auto()
    PAPER_RATE_MODEL = auto()
    COST_UNPRICED = auto()
    RECORDS_LEFT_OUT = auto()
    RECORDS_MENDED = auto()
    RECORDS_PARTIAL = auto()
    JOINT_TRIPS_FOUND = auto()
    INDEPENDENCE_ASSUMED = auto()
    MODEL_REJECTED = auto()
    LIFE_DATA = auto()
    LIFE_LAW_REJECTED = auto()

    # The network
    INTACT_NETWORK_SHEDS = auto()
    RATINGS_RELAXED = auto()
    INTACT_AC_VIOLATION = auto()
    LIMIT_MISSING = auto()
    LIMIT_DOUBTFUL = auto()
    COLUMN_IGNORED = auto()
    ELEMENT_SIMPLIFIED = auto()
    ELEMENT_REINTERPRETED = auto()
    REACTIVE_LIMITS_MIRRORED = auto()
    CUSTOMERS_MISSING = auto()
    LARGE_PROTECTION_ZONE = auto()
    PROTECTION_ASSUMED = auto()
    TIES_UNUSED = auto()
    ISLANDS_HELD = auto()
    NO_RECLOSER = auto()
    NEEDS_SEQUENTIAL = auto()

    # The run
    SAMPLE_CAP = auto()
    TIME_CAP = auto()
    INTERRUPTED = auto()
    NOTHING_SEEN = auto()
    SEARCH_CUT_SHORT = auto()
    SEARCH_UNSATURATED = auto()
    RARE_EVENTS_UNMET = auto()
    STATES_UNSOLVED = auto()
    SHARES_ROUGH = auto()
    RANGE_ROUGH = auto()
    SWITCHING_UNPROVEN = auto()
    AC_VIOLATION_REMAINS = auto()
    LOCAL_SHORTAGE_ADDS = auto()

    # Stability
    MACHINE_DATA = auto()
    OPERATING_POINT = auto()
    UNSTABLE_WITHOUT_FAULT = auto()

    # Decisions and reports
    STUDIES_DIFFER = auto()
    RISK_LEFT_OUT = auto()
    WORK_WITHOUT_EFFECT = auto()
    COSTS_ASSUMED = auto()
    WORK_DOES_NOT_PAY = auto()
    WORK_SHEDS_LOAD = auto()
    LIMIT_STAYS_BROKEN = auto()
    LIMIT_UNSETTLED = auto()
    READINGS_UNVALUED = auto()
    CHOICE_CUT_SHORT = auto()
    BREAKER_NOT_CALLED = auto()
    STALE_REGISTER = auto()
    HISTORY_DATE = auto()

    # Assumptions
    METHOD = auto()
    DEFAULT_USED = auto()
    LOADS_UNSEEN = auto()
    SEARCH_REACH = auto()
    SINGLES_SAMPLED = auto()
    CONTINGENCIES_UNSOLVED = auto()
    READINGS_DATED = auto()
    OTHER = auto()


class Note(str):
    """A sentence that is a plain string to anyone who does not ask for its `code`."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = str(code)
        return note

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.code, str(self))

    def after(self, words: str) -> "Note":
        return Note(self.code, words + self)


def code_of(text: str) -> str:
    return text.code if isinstance(text, Note) else Code.OTHER.value
