"""Over many seeds, the intervals of runs with pools or weather hold the value of their Markov chain."""

import numpy as np
import pandapower as pp
import pytest

import gridrisk as gr
from tests.support.pools import like_units, substations
from tests.support.storms import MW, all_down, storm
from tests.support.studies import empty_net, fails, line

GALE = storm(0.5, 6, 1000)


def pooled_pairs():
    return substations(each=2), {"spares": {"T": 2}}, like_units(2, each=2)[0]


def forty_twins():
    net = empty_net(41)
    pp.create_ext_grid(net, 0)
    for bus in range(1, 41):
        pp.create_load(net, bus, MW)
        for _ in range(2):
            fails(net, "line", line(net, 0, bus), 0.1, 10, switching_h=0)
    return net, {"weather": GALE}, 40 * all_down([(0.1, 10)] * 2, [GALE])[0].sum() * MW * 8760


@pytest.mark.sweep
@pytest.mark.parametrize("study", [pooled_pairs, forty_twins])
def test_rare_pairs_are_resolved_and_their_intervals_hold(study):
    net, settings, right = study()
    runs = [gr.assess(net, seed=seed, rel_error=0.03, attribution=False, **settings) for seed in range(20)]
    value, error = np.array([run.indices.loc["eens_mwh_per_year", ["value", "std_error"]] for run in runs]).T
    assert all(run.converged for run in runs)
    assert np.sum(abs(value - right) < 1.96 * error) >= 16  # fewer come once in 400 times
