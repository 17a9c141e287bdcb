"""The probability that each limit is violated, under AC flow."""

import numpy as np
import pandas as pd

from gridrisk.consequence.ac.flags import FlagColumns
from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.notes import Code, Note
from gridrisk.simulation.engine.estimates import Estimator

_WARNINGS = {
    "not_converged": "the AC power flow does not converge until the state is corrected, which is taken to happen in "
    "time. Those states are in no bus's or branch's row of the violations.",
    "not_correctable": "a violation stays whatever is done. Load under too high a voltage counts as served.",
    "unsolved": "no AC solution was found even with less load, and all load counts as lost.",
}


def violations_table(estimator: Estimator, model: RiskModel) -> tuple[pd.DataFrame, list[Note]]:
    """Return a table of the probability of each violation that was seen, and warnings on states left uncorrected.

    The system's rows come first, then the others from the most likely down.
    """
    columns = FlagColumns(model.grid)
    table = pd.DataFrame(columns.meanings, columns=["element", "index", "kind"]).astype({"index": "Int64"})
    estimate = estimator.of("flags", 1.0)
    table["probability"], table["probability_std_error"] = estimate.value, estimate.std_error
    hours = model.grid.time.year_h
    warnings = [
        Note(
            Code.AC_VIOLATION_REMAINS,
            f"For {estimate.value[column] * hours:.3g} ± {estimate.std_error[column] * hours:.2g} h a year, {text}",
        )
        for kind, text in _WARNINGS.items()
        if estimate.value[column := columns.of(kind)] > 0
    ]
    order = np.lexsort((-estimate.value, table["element"] != "system"))
    return table.iloc[order[estimate.value[order] > 0]].reset_index(drop=True), warnings
