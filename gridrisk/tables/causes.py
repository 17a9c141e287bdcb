"""The causes of a change in risk between two reports, as a table and in words."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

import pandas as pd

from gridrisk.core.units import Z_95
from gridrisk.tables.wording import with_error

_EENS = "eens_mwh_per_year"
# These three trade the completeness of the sentences on causes against their length. Chosen by judgement.
_MAX_NAMED = 3
_LONGEST_DETAIL = 60  # characters; a longer one would bury the figures, and is left to the table
_WORTH_NAMING = 0.05  # of the largest part


class Cause(StrEnum):
    """A reason why risk changes between two reports. Each is valued with those before it already applied."""

    AGEING = auto()
    NETWORK = auto()
    LOAD = auto()
    READINGS = auto()
    WORKS = auto()
    RATES = auto()
    SETTINGS = auto()
    REST = auto()


LABELS = {
    Cause.AGEING: "Ageing",
    Cause.NETWORK: "Network",
    Cause.LOAD: "Load",
    Cause.READINGS: "New readings",
    Cause.WORKS: "Works done",
    Cause.RATES: "Edited rates",
    Cause.SETTINGS: "Settings",
}
SAMPLING, NEW_VERSION, UNEXPLAINED = "Sampling error", "New version", "Not explained"  # what the rest may be
_SUBJECTS = {
    LABELS[Cause.NETWORK]: "Changes to the network",
    NEW_VERSION: "The new version of the program",
    UNEXPLAINED: "Causes that cannot be told",
}


class Part(NamedTuple):
    """One row of the table `risk_change`."""

    cause: str
    eens_mwh_per_year: float
    eens_mwh_per_year_std_error: float
    label: str
    detail: str


def causes_table(parts: Sequence[Part]) -> pd.DataFrame:
    """Return the table `risk_change`."""
    numbers = dict.fromkeys((_EENS, f"{_EENS}_std_error"), float)
    return pd.DataFrame(parts, columns=Part._fields).astype(numbers | {"cause": str})


def signed(value: float, std_error: float) -> str:
    """Return a change with its sign, and with its error if that shows in three digits."""
    shown_error = std_error if std_error > abs(value) / 1000 else 0.0
    return "+" * (value > 0) + with_error(value, shown_error, most_digits=3).replace("-", "−")


def cause_sentences(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each of the largest causes beyond sampling error, or one on why there is no split."""
    if len(table) == 1:
        return [f"The change cannot be split by cause. {table['detail'].iloc[0]}"]
    size = table[_EENS].abs()
    is_clear = (size > Z_95 * table[f"{_EENS}_std_error"]) & (size > _WORTH_NAMING * size.max())
    largest = table.loc[size[is_clear & (table["label"] != SAMPLING)].nlargest(_MAX_NAMED).index]
    return [_sentence(Part(*row), place == 0) for place, row in enumerate(largest.itertuples(index=False))]


def _sentence(part: Part, is_first: bool) -> str:
    """Return the sentence on one cause. Only the first has the unit."""
    value = part.eens_mwh_per_year
    amount = signed(abs(value), part.eens_mwh_per_year_std_error)[1:] + " MWh a year" * is_first
    is_worth_adding = part.cause not in (Cause.AGEING, Cause.REST) and 0 < len(part.detail) <= _LONGEST_DETAIL
    subject = _SUBJECTS.get(part.label, part.label)
    return (
        f"{subject} {'added' if value > 0 else 'took off'} {amount}{f' ({part.detail})' * is_worth_adding}."
    )
