import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from scipy.optimize import linprog

import gridrisk as gr
from gridrisk.consequence.dc import highs
from gridrisk.consequence.dc.solver import BY_BOUND, BY_HIGHS, BY_SIMPLEX, FAILED, DcSolver, availability
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.outages import Losses
from tests.support.plain_lp import plain_curtailment_mw, plain_program
from tests.support.random_grids import random_net
from tests.support.studies import down, empty_net, fails, line


def random_states(grid, seed, count):
    rng = np.random.default_rng(seed)
    return grid.intact * rng.choice([1, 0.5, 0], (count, len(grid.intact)), p=[0.7, 0.15, 0.15])


@pytest.mark.parametrize("seed", range(16))
def test_fast_path_equals_a_plain_lp_state_by_state(seed):
    net = random_net(seed)
    if seed % 3 == 0:
        net.load["priority"] = [1, 2, 1, 1]
    grid = compile_grid(net).grid
    solver, by_solver = DcSolver(grid), []
    for available in random_states(grid, seed, 25):
        point = solver.solve(available, 0)
        assert point.lost_mw.sum() == pytest.approx(plain_curtailment_mw(grid, available), abs=1e-6)
        assert point.lost_mw == pytest.approx(solver.solve(available, 0, by_highs=True).lost_mw, abs=1e-5)
        by_solver.append(point.solved_by)
    assert set(by_solver) <= {BY_BOUND, BY_SIMPLEX}


@pytest.mark.parametrize("seed", range(6))
def test_no_other_optimum_has_a_smaller_largest_fraction(seed):
    grid = compile_grid(random_net(seed, extras=False)).grid
    solver, demand_mw = DcSolver(grid), grid.demand_mw(0)
    for available in random_states(grid, seed, 12):
        available[grid.first_demand :] = 1
        point = solver.solve(available, 0)
        connected = point.cut_off_mw == 0
        largest = np.max(point.lost_mw / demand_mw, where=connected, initial=0)
        if largest > 0:
            program = plain_program(grid, available)
            program["bounds"][-len(demand_mw) :, 1][connected] *= largest * 0.999
            fairer = linprog(**program)
            assert not fairer.success or fairer.fun > point.lost_mw.sum() + 1e-7


def test_reusing_the_last_basis_changes_no_answer():
    net = pn.case118()
    net.line["max_i_ka"] = 60 / 3**0.5 / net.bus.vn_kv[net.line.from_bus].to_numpy()
    grid = compile_grid(net).grid
    losses = Losses(
        np.arange(grid.first_link + 1), np.arange(grid.first_link), np.ones(grid.first_link), grid.intact
    )
    states = np.random.default_rng(0).integers(grid.first_source, grid.first_link, (30, 6))
    states[15:, 0] = 7
    solver = DcSolver(grid)
    lost_mw = solver.solve_many(losses, states, np.zeros(30))[0].toarray()
    assert lost_mw.sum(axis=1).min() > 1
    for state, found in zip(states, lost_mw, strict=True):
        assert found.sum() == pytest.approx(plain_curtailment_mw(grid, availability(losses, state)), abs=1e-5)
        assert found == pytest.approx(solver.solve(availability(losses, state), 0).lost_mw, abs=1e-4)


def test_many_pockets_are_shared_alike_by_both_solvers():
    net = empty_net(26)
    pp.create_ext_grid(net, 0)
    for pocket in range(1, 26):
        line(net, 0, pocket, mw=pocket)
    pp.create_loads(net, np.repeat(np.arange(1, 26), 2), [10, 30] * 25)
    grid = compile_grid(net).grid
    expected = np.outer(40 - np.arange(1, 26), [0.25, 0.75]).ravel()
    for by_highs in (False, True):
        assert DcSolver(grid).solve(grid.intact, 0, by_highs).lost_mw == pytest.approx(expected)


def short_net():
    net = empty_net(1)
    pp.create_gen(net, 0, 0, max_p_mw=70)
    pp.create_gen(net, 0, 0, max_p_mw=30)
    pp.create_loads(net, [0, 0, 0], [20, 30, 50])
    fails(net, "gen", 1)
    return net


@pytest.mark.parametrize(
    ("column", "values", "lost_mw"),
    [
        (None, None, [6, 9, 15]),
        ("priority", [1, 5, 5], [20, 3.75, 6.25]),
        ("voll_per_mwh", [9, 8, 7], [0, 0, 30]),
    ],
)
def test_the_sharing_rule(column, values, lost_mw):
    net = short_net()
    if column:
        net.load[column] = values
    loads = gr.assess(net, samples=100).loads
    assert loads["edns_mw"].to_numpy() == pytest.approx(np.array(lost_mw) * down(1, 10))


def test_a_solver_failure_is_retried(monkeypatch):
    grid, attempts, optimum = compile_grid(short_net()).grid, [], highs.optimum

    def failing_twice(model):
        attempts.append(model)
        if len(attempts) <= 2:
            raise highs.NoOptimumError
        return optimum(model)

    solver = DcSolver(grid)
    monkeypatch.setattr(highs, "optimum", failing_twice)
    available = grid.intact.copy()
    available[1] = 0
    point = solver.solve(available, 0, by_highs=True)
    assert (point.solved_by, len(set(map(id, attempts)))) == (BY_HIGHS, 3)
    assert point.lost_mw.sum() == pytest.approx(30)


def test_a_state_with_no_solution_counts_as_all_load_lost_and_is_reported():
    """Without the stiff line, the phase shifter drives more round the loop than the weak line can carry."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    line(net, 0, 1, x_ohm=0.1)
    line(net, 0, 1, mw=20, x_ohm=10)
    pp.create_transformer_from_parameters(net, 0, 1, 500, 110, 110, 0, 40, 0, 0, shift_degree=10)
    fails(net, "line", 0)
    result = gr.assess(net, samples=100)
    assert result.indices.value["edns_mw"] == pytest.approx(10 * down(1, 10))
    assert any("No solver could settle" in warning for warning in result.warnings)
    assert not result.converged
    grid = compile_grid(net).grid
    assert DcSolver(grid).solve(np.r_[0, grid.intact[1:]], 0).solved_by == FAILED


def test_reactances_that_cancel():
    net = empty_net(3)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 10)
    for start, end, x_ohm in [(0, 1, 5), (1, 2, -5), (0, 2, 5)]:
        line(net, start, end, mw=6, x_ohm=x_ohm)
    grid = compile_grid(net).grid
    assert DcSolver(grid).intact.lost_mw.sum() == pytest.approx(plain_curtailment_mw(grid, grid.intact))


def test_a_network_that_sheds_intact_says_so_first_and_can_be_relaxed():
    net = empty_net(3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [30, 5])
    line(net, 0, 1, mw=20, index=7)
    line(net, 0, 2, mw=20, index=8)
    enforced, relaxed = gr.assess(net, samples=500), gr.assess(net, samples=500, ratings="relax")
    assert enforced.warnings[0].startswith("The intact network already sheds 10 MW")
    assert "binding are line:7." in enforced.warnings[0]
    assert 'ratings = "relax"' in enforced.warnings[0]
    assert enforced.assets.set_index("id").eens_mwh_per_year["(intact network)"] == pytest.approx(
        87_600, rel=1e-3
    )
    assert "line:7 are lifted" in relaxed.warnings[0]
    assert relaxed.indices.value["eens_mwh_per_year"] < 1000
    assert any("generic" in warning for warning in relaxed.warnings)
