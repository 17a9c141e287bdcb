"""Relations that hold whatever the truth is, on random studies that mix features.

Most compare the same simulated years, which each asset draws from a stream of its own, so they hold to rounding.
"""

import numpy as np
import pandapower as pp
import pytest

from tests.support.mixed_studies import mixed_study
from tests.support.studies import line

EENS, SEEDS = "eens_mwh_per_year", (0, 2)
YEARS = {"method": "sequential", "samples": 4, "attribution": False, "variance_reduction": "none"}


def by_load(study, **more):
    return study.assess(**YEARS | more).loads.set_index("name")[[EENS, "lole_h_per_year", "saifi_per_year"]]


@pytest.fixture(scope="module", params=SEEDS)
def base(request):
    study = mixed_study(request.param)
    return study, by_load(study)


def test_the_order_of_rows_changes_nothing(base):
    study, expected = base[0].copy(), base[1]
    for table in ("bus", "line", "trafo", "switch", "load", "gen", "storage"):
        study.net[table] = study.net[table].sample(frac=1, random_state=1)
    study.fleet.reverse()
    assert by_load(study).loc[expected.index].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)


def test_an_unrelated_part_changes_nothing(base):
    """It has a battery that is needed, and enough buses in trees to bring in the fast path."""
    study, expected = base[0].copy(), base[1]
    net = study.net
    buses = pp.create_buses(net, 30, 20)
    net.bus.loc[buses, "area"] = "Island"
    pp.create_ext_grid(net, buses[0])
    for bus in buses[1:]:
        line(net, buses[0], bus, 1.9)
    pp.create_load(net, buses[1], 2, name="Far", customers=1, priority=0)
    pp.create_storage(net, buses[1], 0, 0.3, sn_mva=1)
    assert by_load(study).loc[expected.index].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)


@pytest.mark.parametrize("more", ["generation", "ratings", "store"])
def test_more_capacity_never_raises_risk(base, more):
    study, before = base[0].copy(), base[1][EENS].sum()
    if more == "generation":
        study.net.gen["max_p_mw"] *= 1.1
    elif more == "ratings":
        study.net.line["max_i_ka"] *= 1.1
    else:
        pp.create_storage(study.net, study.net.load.bus.iloc[-1], 0, 3, sn_mva=1)
    assert by_load(study)[EENS].sum() <= before * (1 + 1e-9)


def test_serving_areas_first_adds_what_the_result_says():
    study = mixed_study(1, stores=False)
    shared, local = (
        study.assess(**YEARS | {"shortage": rule, "samples": 30}) for rule in ("shared", "local")
    )
    added = local.indices.value[EENS] - shared.indices.value[EENS]
    assert added == pytest.approx(local.diagnostics["eens_added_by_local_mwh_per_year"], abs=1e-3)
    assert not np.allclose(local.loads[EENS], shared.loads[EENS])


def test_stores_that_cannot_run_out_are_generators(base):
    ample, plain = base[0].copy(), base[0].copy()
    ample.net.storage["max_e_mwh"] = 1e6
    ample.settings["energy_limit"] = [{"unit": "gen:0", "reservoir_mwh": 1e7}]
    for row in plain.net.storage.itertuples():
        pp.create_sgen(plain.net, row.bus, row.sn_mva, name=row.name)
    plain.net.storage = plain.net.storage.iloc[:0]
    plain.fleet = [row | {"element": "sgen"} if row["element"] == "storage" else row for row in plain.fleet]
    found, expected = (each.assess(**YEARS | {"attribution": True}) for each in (ample, plain))
    assert found.loads[EENS].to_numpy() == pytest.approx(expected.loads[EENS].to_numpy(), rel=1e-5)
    shares = (
        each.assets.set_index("id").sort_index()[[EENS, "eens_saved_mwh_per_year"]]
        for each in (found, expected)
    )
    assert next(shares).to_numpy() == pytest.approx(next(shares).to_numpy(), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("seed", [3, pytest.param(1, marks=pytest.mark.sweep)])
def test_the_methods_agree_and_the_parts_add_up(seed):
    study = mixed_study(seed, stores=False)
    sampled, years = study.assess(rel_error=0.05), study.assess(**YEARS | {"samples": 200})
    for name in (EENS, "saidi_h_per_year", "saifi_per_year"):
        (one, error), (other, other_error) = (
            each.indices.loc[name, ["value", "std_error"]] for each in (sampled, years)
        )
        assert abs(one - other) <= 4 * np.hypot(error, other_error) < one
    for table in (sampled.loads, sampled.assets, sampled.tables["areas"], sampled.tables["feeders"]):
        assert table[EENS].sum() == pytest.approx(sampled.indices.value[EENS])
