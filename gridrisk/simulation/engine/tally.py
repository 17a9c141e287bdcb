"""Running sums over samples. Their size does not depend on how many there are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats
from gridrisk.core.indices import RATIOS
from gridrisk.simulation.engine.cause_sums import CauseSums

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
SUM, SQUARES, HITS, PLAIN_SQUARES = range(4)
# Caps on the outage combinations and the loss events that are kept. More give longer tables, and take memory.
MAX_COMBINATIONS = 5000
MAX_RECORDS = 10_000

Values: TypeAlias = Floats | sparse.csr_array  # a row for each sample; a vector is one column


@dataclass
class Tally:
    """The running sums of a run's samples, from which its estimates are made.

    `sums[name]` has a column for each item, and the rows SUM, SQUARES, HITS and PLAIN_SQUARES: the last is what SQUARES
    would be under plain sampling. `sums["a*b"]` has sums of products.

    `combinations` has sums of energy and of hours, each followed by its squares, for sets of incidents.
    `records` has rows that are kept one by one, with named columns; of those under "largest", only the
    MAX_RECORDS with the most "ens_mwh". `causes` splits each load's figures among their causes.
    """

    samples: int = 0
    sums: dict[str, Floats] = field(default_factory=dict)
    combinations: dict[tuple[int, ...], Floats] = field(default_factory=dict)
    records: dict[str, np.ndarray] = field(default_factory=dict)
    causes: CauseSums | None = None

    def observe(self, values: Mapping[str, Values], weight: Floats, count: Floats) -> None:
        """Add each quantity's rows to its sums, with the products that ratios need. `samples` is left as it is.

        Row i was drawn `count[i]` times, and has the importance weight `weight[i]`.
        """
        for name, matrix in values.items():
            self.add(name, _moments(matrix, weight, count))
        for prefix in {name[: name.rfind(".") + 1]: None for name in values}:
            for first, second in ((prefix + top, prefix + bottom) for top, bottom in RATIOS):
                if first in values and second in values:
                    self.add(
                        f"{first}*{second}", _moments(values[first] * values[second], weight**2, count)[SUM]
                    )

    def add(self, name: str, amounts: Floats) -> None:
        """Add amounts to the sums of this name, which are begun if there are none."""
        self.sums[name] = self.sums[name] + amounts if name in self.sums else amounts

    def add_combinations(self, more: Mapping[tuple[int, ...], Floats]) -> None:
        """Add sums by set of failure events. If the sets grow too many, those with the least energy go."""
        found = self.combinations
        for key, amounts in more.items():
            found[key] = found[key] + amounts if key in found else amounts
        if len(found) > 2 * MAX_COMBINATIONS:
            self.combinations = dict(
                sorted(found.items(), key=lambda item: -abs(item[1][SUM]))[:MAX_COMBINATIONS]
            )

    def __add__(self, other: "Tally") -> "Tally":
        total = Tally(
            self.samples + other.samples, dict(self.sums), dict(self.combinations), dict(self.records)
        )
        for name, amounts in other.sums.items():
            total.add(name, amounts)
        total.add_combinations(other.combinations)
        for name, rows in other.records.items():
            total.records[name] = (
                np.concatenate([total.records[name], rows]) if name in total.records else rows
            )
        total.causes = (
            self.causes + other.causes if self.causes and other.causes else self.causes or other.causes
        )
        if len(largest := total.records.get("largest", ())) > MAX_RECORDS:
            rows = np.asarray(largest)
            total.records["largest"] = rows[np.argsort(-rows["ens_mwh"], kind="stable")[:MAX_RECORDS]]
        return total


def record_of(**columns: np.ndarray) -> np.ndarray:
    """Return a structured array with these named columns, for `Tally.records`."""
    rows = np.empty(
        len(next(iter(columns.values()))), [(name, c.dtype, c.shape[1:]) for name, c in columns.items()]
    )
    for name, column in columns.items():
        rows[name] = column
    return rows


def _moments(matrix: Values, weight: Floats, count: Floats) -> Floats:
    """Return the rows SUM, SQUARES, HITS and PLAIN_SQUARES for these weighted samples, by item."""
    if isinstance(matrix, np.ndarray):
        columns, value, column = 1, matrix, np.zeros(len(matrix), np.int64)
    else:
        matrix.sum_duplicates()
        columns, value, column = matrix.shape[1], matrix.data, matrix.indices
        weight, count = (np.repeat(by_row, np.diff(matrix.indptr)) for by_row in (weight, count))
    # bincount adds in order, unlike a threaded dot product, so sums do not depend on the machine's load.
    worth = weight * value
    total = count * worth
    terms = total, total * worth, count * (worth != 0), total * value
    return np.array([np.bincount(column, term, columns) for term in terms], dtype=float)
