"""One bus with units and load, and its exact risk by convolution."""

import numpy as np
import pandapower as pp
import pandas as pd

import gridrisk as gr
from tests.support.studies import empty_net, line

HOUR = np.arange(8760)
SEASONAL = 0.7 + 0.2 * np.cos(2 * np.pi * HOUR / 8760) + 0.1 * np.sin(2 * np.pi * HOUR / 24)
SIZES_MW, DOWN = (50, 50, 30, 20), 0.05


def plant(load_mw=110, sizes_mw=SIZES_MW, down=DOWN, repair_h=40):
    net = empty_net(2)
    line(net, 0, 1)
    pp.create_load(net, 1, load_mw, name="town")
    for size_mw in sizes_mw:
        unit = pp.create_gen(net, 0, 0, max_p_mw=size_mw, slack=True)
        gr.attach(net, "gen", unit, gr.Component(forced_outage_rate=down, repair_h=repair_h))
    return net


def capacity_table(units=None):
    """Each unit is a mapping from MW to probability."""
    table = pd.Series({0.0: 1.0})
    for unit in units or [{mw: 1 - DOWN, 0: DOWN} for mw in SIZES_MW]:
        table = (
            pd.concat([(table * p).set_axis(table.index + mw) for mw, p in unit.items()])
            .groupby(level=0)
            .sum()
        )
    return table


def shortfall(load_mw, table=None):
    """By hour: the mean MW lost, and the chance of a loss."""
    table = capacity_table() if table is None else table
    mw, probability = table.index.to_numpy(), table.to_numpy()
    below = np.searchsorted(mw, np.asarray(load_mw) - 1e-9)
    chance, moment = (np.append(0, np.cumsum(terms))[below] for terms in (probability, probability * mw))
    return load_mw * chance - moment, chance


def assert_column(table, name, expected, errors=4.0, rel=1e-6, most_error=0.15):
    value, error = table[name].to_numpy(float), table[f"{name}_std_error"].to_numpy(float)
    assert np.all(error <= most_error * np.max(np.abs(expected))), (
        f"{name}: {error} is too large to test {expected}"
    )
    assert np.all(np.abs(value - expected) <= errors * error + rel * np.abs(expected)), (
        f"{name}: {value} ± {error}, not {expected}"
    )
