import pickle
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.consequence.ac.checker import AcChecker
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from tests.support.ac import Study, feeder
from tests.support.studies import down


def test_answers_do_not_depend_on_what_came_before():
    model = prepare(gather(pn.case30(), flow="ac")).model
    states = model.outages.effects_in(np.random.default_rng(1).integers(len(model.outages), size=(25, 2)))
    hours, losses = np.zeros(len(states), int), model.outages.losses
    first, second = (AcChecker(model.flow.model, DcSolver(model.grid)) for _ in range(2))
    forward = first.check_many(losses, states, hours)
    assert forward.lost_mw.nnz
    for checker in (first, second):
        backward = checker.check_many(losses, states[::-1], hours)[np.arange(len(states))[::-1]]
        assert (forward.lost_mw != backward.lost_mw).nnz == (forward.flags != backward.flags).nnz == 0


def test_a_worker_needs_no_pandapower():
    model = prepare(gather("industrial")).model
    code = (
        "import pickle, sys; from gridrisk.consequence.evaluate import Consequences;"
        "c = Consequences(pickle.load(sys.stdin.buffer)); assert c._evaluator.checker.check(c.model.grid.intact, "
        "0).converged;assert 'pandapower' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(model), check=True)


def resonant_net():
    """Without line 1, the capacitor resonates with line 0, and there is no solution at any load."""
    net = feeder(1, 0, 0, 10)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.1, 0, 10)
    pp.create_shunt(net, 1, -10)
    return net


def test_a_state_without_a_solution_is_counted_and_loses_all_load():
    net = resonant_net()
    gr.attach(net, "line", 1, gr.Component(failure_rate_per_year=1, repair_h=10))
    result = gr.assess(net, flow="ac")
    probability = result.tables["violations"].set_index("kind").probability
    assert probability["unsolved"] == probability["not_converged"] == pytest.approx(10 / 8770)
    assert result.loads.eens_mwh_per_year.sum() == pytest.approx(8760 * 10 / 8770)
    assert not result.converged and any("no AC solution" in warning for warning in result.warnings)


def test_an_intact_network_without_a_solution_is_refused():
    net = resonant_net()
    net.line.loc[1, "in_service"] = False
    with pytest.raises(gr.InputError, match="intact network has no solution"):
        Study(net)


def test_bad_limits_are_refused_together():
    net = feeder(1, 0, 1, 1, gen_mw=2)
    net.gen["min_q_mvar"], net.bus["min_vm_pu"] = 100, 1.2
    with pytest.raises(gr.InputError) as raised:
        Study(net)
    assert {problem.column for problem in raised.value.problems} == {"min_q_mvar", "min_vm_pu"}


def test_a_tap_changer_without_tap_data_is_named():
    net = pn.case39()
    net.trafo["tap_step_percent"] = np.nan
    assert any(
        w.startswith("trafo:2: cannot regulate") for w in Study(net, regulating={("trafo", 2)}).warnings
    )


@pytest.mark.sweep
def test_the_industrial_scenario_owes_its_voltage_risk_to_the_weak_tap_changer():
    result = gr.assess("industrial", samples=3000)
    assert not any(warning.startswith("The intact network") for warning in result.warnings)
    assert {"undervoltage", "overvoltage", "overload"} <= set(result.tables["violations"].kind)
    assert result.assets.set_index("id").eens_mwh_per_year.idxmax() == "OLTC1"


def test_the_oberrhein_scenario_is_sound_under_ac_flow():
    study = prepare(gather("mv_oberrhein", flow="ac"))
    assert not study.warnings and study.model.grid.demands.customers.all()


def test_mirrored_reactive_limits_are_named_and_the_shipped_rts79_has_none():
    fleet = pd.DataFrame(
        [{"id": "U", "kind": "component", "element": "gen", "index": 2, "mttf_h": 1e4, "repair_h": 1}]
    )
    mirrored, shipped = (
        gr.assess(net, fleet=fleet, flow="ac") for net in ("pandapower:case24_ieee_rts", "shipped:rts79")
    )
    assert any("sgen 0, 1" in warning and "mirrored" in warning for warning in mirrored.warnings)
    assert mirrored.indices.value["edns_mw"] / down(0.876, 1) > 70
    assert not any("mirrored" in warning for warning in shipped.warnings)
    assert shipped.indices.value["edns_mw"] == 0
