"""Synthetic outage logs of ten years, and the nets that they are about."""

from datetime import datetime, timedelta

import numpy as np
import pandapower as pp
import pandas as pd

from tests.support.studies import empty_net

START, YEARS = datetime(2016, 1, 1), 3653 / 365
SHAPE = {factor: 1 / np.expm1((np.log(factor) / 1.6448536) ** 2) for factor in (2, 3)}
COLUMNS = ("asset", "start", "end", "cause")


def star(loads, circuits=1, **more):
    """Each load of 1 MW hangs on its own circuits from one source."""
    net = empty_net(loads + 1)
    pp.create_ext_grid(net, 0)
    ends = np.repeat(range(1, loads + 1), circuits)
    pp.create_lines_from_parameters(net, [0] * len(ends), ends, 2, 0, 10, 0, 1, **more)
    pp.create_loads(net, range(1, loads + 1), 1.0)
    return net


def lines(count, rate=2.0, repair_h=6.0, **cells):
    figures = {"failure_rate_per_year": rate, "repair_h": repair_h, **cells}
    return [
        {"id": f"L{n}", "kind": "component", "element": "line", "index": n, **figures} for n in range(count)
    ]


def row(asset, day, hours, cause="fault"):
    start = START + timedelta(day, minutes=557)
    return asset, start, start + timedelta(hours=hours), cause


def steady(count, each=20, hours=6, cause="fault"):
    """Evenly spread outages of each line, no two of which overlap."""
    return [row(f"L{n}", 3600 * k // each + n, hours, cause) for n in range(count) for k in range(each)]


def logged(folder, fleet, rows, columns=COLUMNS, **records):
    """Return the settings of a study with this log."""
    pd.DataFrame(rows, columns=list(columns)).to_csv(path := folder / "log.csv", index=False)
    return {
        "fleet": fleet and pd.DataFrame(fleet),
        "as_of": "2026-01-01",
        "records": {"outage_log": path, "observed_from": "2016-01-01"} | records,
    }


def updates_of(found):
    return found.tables["rate_updates"].set_index("id")


def said(found, code):
    return " ".join(note for note in (*found.warnings, *found.assumptions) if note.code == code)
