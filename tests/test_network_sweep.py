"""The quick part of scripts/sweep_networks.py."""

import pytest

from scripts.sweep_networks import network_names, outcome

QUICK = [
    "pandapower:case30",
    "pandapower:case89pegase",
    "pandapower:example_multivoltage",
    "pandapower:create_cigre_network_lv",
    "pandapower:ieee_european_lv_asymmetric",
    "simbench:1-LV-rural1--0-sw",
]


@pytest.mark.parametrize("name", QUICK)
def test_it_runs_with_default_rates(name):
    assert outcome(name).startswith("ran: ")


def test_the_sweep_covers_the_whole_library():
    assert {*QUICK, "pandapower:case9241pegase", "pandapower:mv_oberrhein"} <= set(network_names())
