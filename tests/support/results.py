"""Results for the tests of the folder and the report. Their figures are synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridrisk.core.indices import INDICES
from gridrisk.results.result import Result

AWKWARD_NAMES = (
    "</script><script>document.title='ran'</script>",
    "<img src=x onerror=\"document.title='ran'\">",
    '<a href="#x">link</a> &amp; $x$ %{y}',
    "=1+1",
    "'=quoted",
    "@SUM(A1)",
    "{=1+1}",
    "<r>x</r>",
    "'); DROP TABLE runs; --",
    'Вимикач, "№1"\nдругий рядок',
    "007",
    "NA",
    "1e3",
    " padded ",
    "{{ 7 * 7 }}",
)


def indices(**estimates: tuple[float, float]) -> pd.DataFrame:
    rows = [
        (name, v, e, v - 1.96 * e, v + 1.96 * e, INDICES[name].unit) for name, (v, e) in estimates.items()
    ]
    frame = pd.DataFrame(rows, columns=["name", "value", "std_error", "ci95_low", "ci95_high", "unit"])
    return frame.set_index("name").astype({"value": float, "std_error": float})


def bare_result(**changes) -> Result:
    empty = pd.DataFrame()
    return replace(Result("bare", indices(), empty, empty, empty, 100, True, "samples"), **changes)


def chain_result(names=("a", "b", "c", "d"), buses: int | None = None, **changes) -> Result:
    """Lines along a tree with no coordinates. Asset i has the share n - i, and fails once in ten years."""
    count, buses = len(names), buses or len(names) + 1
    row, bus = np.arange(count), np.arange(buses)
    share, total = (count - row).astype(float), count * (count + 1) / 2
    risk = {"eens_mwh_per_year": share, "eens_mwh_per_year_std_error": share / 100}
    assets = {
        "id": names,
        "kind": "component",
        "element": "line",
        "index": pd.array(row % (buses - 1), dtype="Int64"),
        "wear": np.where(row % 2, np.nan, row / count),
        "failure_rate_per_year": 0.1,
        "failure_probability": -np.expm1(-0.1),
        "reason": "given rate",
        "generic": row == 0,
        "assumed": np.where(row <= 1, "repair_h", "").tolist(),
        "eens_saved_mwh_per_year": share,
    }
    loads = {"element": "load", "index": row, "name": names, "bus": row % (buses - 1) + 1}
    bus_names = [names[i % count] for i in bus]
    lines = {"element": "line", "index": bus[:-1], "name": "", "from_bus": bus[:-1] // 2, "to_bus": bus[1:]}
    result = bare_result(
        name=names[0],
        indices=indices(eens_mwh_per_year=(total, total / 100), lolf_per_year=(0.1, 0.0), lold_h=(4.0, 0.1)),
        assets=pd.DataFrame(assets | risk),
        loads=pd.DataFrame(loads | risk),
        events=pd.DataFrame({"outages": names} | risk),
        tables={
            "buses": pd.DataFrame(
                {"element": "bus", "index": bus, "name": bus_names, "bus": bus, "x": np.nan, "y": np.nan}
            ),
            "branches": pd.DataFrame(lines | {"in_service": True}),
        },
    )
    return replace(result, **changes)


def with_every_table(result: Result) -> Result:
    month, hour = np.divmod(np.arange(288), 24)
    tables = {
        "convergence": pd.DataFrame(
            {"samples": [10, 20], "value": 5.0, "ci95_low": [3, 4], "ci95_high": [7, 6]}
        ),
        "years": pd.DataFrame({"year": range(4), "ens_mwh": [0.0, 0.0, 0.0, 40.0]}),
        "heat_map": pd.DataFrame(
            {
                "month": month + 1,
                "hour": hour,
                "eens_mwh_per_year": month * hour,
                "eens_mwh_per_year_std_error": 1.0,
            }
        ),
        "interruptions": pd.DataFrame({"year": [3], "ens_mwh": 40.0, "outages": result.name}),
        "violations": pd.DataFrame(
            {
                "element": "bus",
                "index": [2],
                "kind": "low_voltage",
                "probability": 0.01,
                "probability_std_error": 0.001,
            }
        ),
    }
    return replace(result, tables=result.tables | tables)
