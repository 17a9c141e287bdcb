"""The linear program of one step of a correction."""

import highspy
import numpy as np

from gridrisk.core.arrays import Bools, Floats

_NEGLIGIBLE = 1e-9
_NO_INDICES, _NO_VALUES = np.zeros(0, np.int32), np.zeros(0)


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    return highs


class StepProgram:
    """`cost` and `most` are those of each control's rise, and then of each one's fall.

    The controls marked in `restores` together rise by at most `most_restored`.
    """

    def __init__(
        self, highs: highspy.Highs, cost: Floats, most: Floats, restores: Bools, most_restored: float
    ) -> None:
        self._highs, self._controls, self.is_solved = highs, len(restores), False
        highs.clearModel()
        highs.addCols(len(cost), cost, np.zeros(len(cost)), most, 0, _NO_INDICES, _NO_INDICES, _NO_VALUES)
        self._add_rows(restores[None].astype(float), np.array([-np.inf]), np.array([most_restored]))

    def _add_rows(self, slopes: Floats, low: Floats, high: Floats) -> None:
        matrix = np.hstack([slopes, -slopes])
        row, column = np.nonzero(np.abs(matrix) > _NEGLIGIBLE)
        start = np.searchsorted(row, np.arange(len(low))).astype(np.int32)
        self._highs.addRows(
            len(low), low, high, len(row), start, column.astype(np.int32), matrix[row, column]
        )

    def solved_with(
        self, slopes: Floats, low: Floats, high: Floats, cost_below: Floats, cost_above: Floats
    ) -> Floats | None:
        """The best step after adding these limits, each of which can be broken at a cost."""
        highs, count = self._highs, 2 * len(low)
        rows = np.arange(len(low), dtype=np.int32) + highs.getNumRow()
        self._add_rows(slopes, low, high)
        bounds = np.zeros(count), np.full(count, np.inf)
        entries = (
            np.arange(count, dtype=np.int32),
            np.concatenate([rows, rows]),
            np.repeat([1.0, -1.0], len(low)),
        )
        highs.addCols(count, np.concatenate([cost_below, cost_above]), *bounds, count, *entries)
        highs.run()
        self.is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not self.is_solved:
            return None
        rise, fall = np.reshape(highs.getSolution().col_value[: 2 * self._controls], (2, -1))
        return rise - fall
