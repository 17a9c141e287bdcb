"""Warnings and assumptions: sentences for people, with codes for programs."""

from enum import IntEnum, StrEnum, auto
from typing import Self


class Severity(IntEnum):
    """The degree to which the matter of a note can move the answer. The gravest sorts first."""

    DECISIVE = 1  # the answer means little until this is mended
    GRAVE = 2  # it may be out by a factor
    MODERATE = 3  # it may be out by a fraction of its value
    ROUTINE = 4  # hardly, or only in side figures


class Code(StrEnum):
    """The subject of a note, with its severity. A decisive code also has a heading, for the top of the report.

    The values are public; docs/warnings.md has each with its remedy.
    """

    severity: Severity
    heading: str

    def __new__(cls, value: str, severity: Severity, heading: str = "") -> Self:
        code = str.__new__(cls, value)
        code._value_, code.severity, code.heading = value, severity, heading
        return code

    # Input files
    ENCODING_GUESSED = auto(), Severity.ROUTINE
    COLUMN_UNUSED = auto(), Severity.ROUTINE
    TABLE_UNUSED = auto(), Severity.ROUTINE
    NETWORK_CONVERTED = auto(), Severity.ROUTINE
    PROFILE_UNIT = auto(), Severity.GRAVE
    PROFILE_CLOCK = auto(), Severity.ROUTINE
    PROFILE_MISSING = auto(), Severity.MODERATE
    PROFILE_UNUSED = auto(), Severity.MODERATE
    PROFILE_CHANGED = auto(), Severity.MODERATE
    PROFILE_SPIKE = auto(), Severity.GRAVE
    CONVERSION_DIFFERS = auto(), Severity.GRAVE
    SNAPSHOT_UNITS = auto(), Severity.MODERATE

    # Assets
    FLEET_LOST = auto(), Severity.DECISIVE, "The net has lost its assets"
    GENERIC_RATES = auto(), Severity.GRAVE
    NEVER_FAILS = auto(), Severity.MODERATE
    REFERENCE_ASSUMED = auto(), Severity.MODERATE
    ASSET_DATA = auto(), Severity.MODERATE
    ASSET_WITHOUT_EFFECT = auto(), Severity.ROUTINE
    SPARES_UNLIMITED = auto(), Severity.MODERATE
    PURE_WEAR_OUT = auto(), Severity.MODERATE
    NOT_IN_SERVICE = auto(), Severity.ROUTINE
    PAPER_RATE_MODEL = auto(), Severity.MODERATE
    COST_UNPRICED = auto(), Severity.ROUTINE
    RECORDS_LEFT_OUT = auto(), Severity.MODERATE
    RECORDS_MENDED = auto(), Severity.ROUTINE
    RECORDS_PARTIAL = auto(), Severity.MODERATE
    JOINT_TRIPS_FOUND = auto(), Severity.ROUTINE
    INDEPENDENCE_ASSUMED = auto(), Severity.MODERATE
    MODEL_REJECTED = auto(), Severity.GRAVE
    LIFE_DATA = auto(), Severity.MODERATE
    LIFE_LAW_REJECTED = auto(), Severity.GRAVE

    # The network
    INTACT_NETWORK_SHEDS = auto(), Severity.DECISIVE, "Check the network first"
    RATINGS_RELAXED = auto(), Severity.GRAVE
    INTACT_AC_VIOLATION = auto(), Severity.GRAVE
    LIMIT_MISSING = auto(), Severity.MODERATE
    LIMIT_DOUBTFUL = auto(), Severity.MODERATE
    COLUMN_IGNORED = auto(), Severity.ROUTINE
    ELEMENT_SIMPLIFIED = auto(), Severity.MODERATE
    ELEMENT_REINTERPRETED = auto(), Severity.ROUTINE
    REACTIVE_LIMITS_MIRRORED = auto(), Severity.MODERATE
    CUSTOMERS_MISSING = auto(), Severity.MODERATE
    LARGE_PROTECTION_ZONE = auto(), Severity.GRAVE
    PROTECTION_ASSUMED = auto(), Severity.GRAVE
    TIES_UNUSED = auto(), Severity.MODERATE
    ISLANDS_HELD = auto(), Severity.MODERATE
    NO_RECLOSER = auto(), Severity.MODERATE
    NEEDS_SEQUENTIAL = auto(), Severity.GRAVE

    # The run
    SAMPLE_CAP = auto(), Severity.MODERATE
    TIME_CAP = auto(), Severity.MODERATE
    INTERRUPTED = auto(), Severity.MODERATE
    NOTHING_SEEN = auto(), Severity.GRAVE
    SEARCH_CUT_SHORT = auto(), Severity.GRAVE
    SEARCH_UNSATURATED = auto(), Severity.MODERATE
    RARE_EVENTS_UNMET = auto(), Severity.MODERATE
    STATES_UNSOLVED = auto(), Severity.GRAVE
    SHARES_ROUGH = auto(), Severity.ROUTINE
    RANGE_ROUGH = auto(), Severity.ROUTINE
    SWITCHING_UNPROVEN = auto(), Severity.ROUTINE
    AC_VIOLATION_REMAINS = auto(), Severity.MODERATE
    LOCAL_SHORTAGE_ADDS = auto(), Severity.MODERATE

    # Stability
    MACHINE_DATA = auto(), Severity.MODERATE
    OPERATING_POINT = auto(), Severity.GRAVE
    UNSTABLE_WITHOUT_FAULT = auto(), Severity.GRAVE

    # Decisions and reports
    STUDIES_DIFFER = auto(), Severity.GRAVE
    RISK_LEFT_OUT = auto(), Severity.MODERATE
    WORK_WITHOUT_EFFECT = auto(), Severity.MODERATE
    COSTS_ASSUMED = auto(), Severity.GRAVE
    WORK_DOES_NOT_PAY = auto(), Severity.MODERATE
    WORK_SHEDS_LOAD = auto(), Severity.GRAVE
    LIMIT_STAYS_BROKEN = auto(), Severity.GRAVE
    LIMIT_UNSETTLED = auto(), Severity.MODERATE
    READINGS_UNVALUED = auto(), Severity.ROUTINE
    CHOICE_CUT_SHORT = auto(), Severity.MODERATE
    BREAKER_NOT_CALLED = auto(), Severity.MODERATE
    STALE_REGISTER = auto(), Severity.DECISIVE, "The register is out of date"
    HISTORY_DATE = auto(), Severity.MODERATE
    CHANGE_UNEXPLAINED = auto(), Severity.MODERATE
    RERUN_DIFFERS = auto(), Severity.DECISIVE, "The report is not reproduced"

    # Assumptions
    METHOD = auto(), Severity.ROUTINE
    DEFAULT_USED = auto(), Severity.ROUTINE
    CONSTANT_LOAD = auto(), Severity.MODERATE
    LOADS_UNSEEN = auto(), Severity.ROUTINE
    SEARCH_REACH = auto(), Severity.ROUTINE
    SINGLES_SAMPLED = auto(), Severity.ROUTINE
    CONTINGENCIES_UNSOLVED = auto(), Severity.ROUTINE
    READINGS_DATED = auto(), Severity.ROUTINE
    OTHER = auto(), Severity.MODERATE


class Note(str):
    """A sentence that is a plain string to anyone who does not ask for its `code`. A `remedy` is added at its end."""

    code: str
    _finding: str
    _remedy: str

    def __new__(cls, code: str, text: str, remedy: str = "") -> Self:
        note = super().__new__(cls, f"{text} {remedy}" if remedy else text)
        note.code, note._finding, note._remedy = str(code), str(text), remedy
        return note

    def __reduce__(self) -> tuple[type, tuple[str, str, str]]:
        return type(self), (self.code, self._finding, self._remedy)

    def after(self, words: str) -> "Note":
        """Return the note with these words before it, and the same code."""
        return Note(self.code, words + self._finding, self._remedy)

    def with_remedy(self, remedy: str) -> "Note":
        """Return the note with another remedy, for a study in which its own does not work."""
        return Note(self.code, self._finding, remedy)


def code_of(text: str) -> str:
    """Return a note's code as text; "other" for a plain string."""
    return text.code if isinstance(text, Note) else Code.OTHER.value


def known_code(text: str) -> Code:
    """Return a note's code; `OTHER` if it has none that this version knows."""
    return Code.__members__.get(code_of(text).upper(), Code.OTHER)
