"""Restoration against brute force, and the radial fast path against the general engine."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import BY_STRUCTURE
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from tests.support.feeders import least_lost_mw, small_feeders


def model_of(net, fleet, **settings):
    return prepare(gather(net, fleet=fleet, defaults=False, **settings)).model


def lost_mw(model, states, hours=None, uses_structure=True):
    hours = np.zeros(len(states), int) if hours is None else hours
    return Consequences(model, uses_structure).evaluate(states, hours).lost_mw.toarray()


@pytest.mark.parametrize("seed", range(12))
def test_restoration_equals_a_search_of_all_radial_configurations(seed):
    net, fleet = small_feeders(seed)
    model = model_of(net, fleet)
    isolated = np.flatnonzero(model.outages.next < 0)
    least_mw = [least_lost_mw(net, line) for line in fleet["index"]]
    for uses_structure in (True, False):
        found_mw = lost_mw(model, isolated[:, None], uses_structure=uses_structure).sum(axis=1)
        assert found_mw == pytest.approx(least_mw, abs=1e-4)


def random_states(model, rng, count):
    """One to three outages of different assets, and an hour."""
    outages = model.outages
    states = rng.integers(len(outages), size=(count, 3))
    for column in (1, 2):
        repeats = np.any(outages.process[states[:, :column]] == outages.process[states[:, [column]]], axis=1)
        states[repeats | (rng.random(count) < 0.4), column] = -1
    return states, rng.integers(model.grid.time.rows, size=count)


KINDS = [
    {"embedded": True},
    {"meshed": True},
    {"remote": True},
    {"embedded": True, "meshed": True, "remote": True},
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_both_paths_lose_the_same_at_every_load_and_never_one_that_had_supply(seed, kind):
    rng = np.random.default_rng(seed)
    net, fleet = small_feeders(100 + seed, **kind)
    net.load["priority"] = rng.integers(3, size=len(net.load))
    profile = pd.DataFrame(
        {"factor": rng.uniform(0.3, 1, 8760), "rating:line:2": rng.uniform(0.7, 1.3, 8760)}
    )
    model = model_of(net, fleet, profile=profile)
    states, hours = random_states(model, rng, 120)
    fast, general = (lost_mw(model, states, hours, uses_structure) for uses_structure in (True, False))
    consequences = Consequences(model)
    assert np.mean(consequences.evaluate(states, hours).solved_by == BY_STRUCTURE) > 0.4
    assert fast == pytest.approx(general, abs=1e-5)
    told = [
        consequences.explain(state, hour).answer.lost_mw for state, hour in zip(states, hours, strict=True)
    ]
    assert fast == pytest.approx(np.array(told), abs=1e-5)

    effects = model.outages.effects_in(states)
    unswitched = consequences.solver.solve_many(model.outages.losses, effects, hours)[0].toarray()
    assert np.all(np.maximum(fast, general) <= unswitched + 1e-5)
    assert not np.any((fast + general > 0) & (unswitched == 0))
    assert np.any(fast < unswitched - 0.1)


@pytest.mark.parametrize("flow", ["dc", "ac"])
@pytest.mark.parametrize("seed", range(6))
def test_no_later_stage_cuts_what_an_earlier_one_has_restored(seed, flow):
    model = model_of(*small_feeders(200 + seed, remote=True, meshed=seed % 2), flow=flow)
    outages = model.outages
    earlier = np.flatnonzero(outages.next >= 0)
    for uses_structure in (True, False)[: 1 + (flow == "dc")]:
        before, after = (
            lost_mw(model, stage[:, None], uses_structure=uses_structure)
            for stage in (earlier, outages.next[earlier])
        )
        assert np.all(after <= before + 1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_rows_does_not_decide_who_is_restored(seed):
    net, fleet = small_feeders(300 + seed, embedded=True, remote=True)
    other = deepcopy(net)
    for table in ("bus", "line", "switch"):
        other[table] = other[table].sample(frac=1, random_state=seed)
    found = [model_of(each, fleet) for each in (net, other)]
    first, second = (lost_mw(model, np.arange(len(model.outages))[:, None]) for model in found)
    assert first == pytest.approx(second, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_generator_that_holds_up_an_island_never_adds_to_a_loss(seed):
    net, fleet = small_feeders(400 + seed)
    more = deepcopy(net)
    pp.create_sgen(more, net.load.bus.iloc[seed % len(net.load)], 0.05 + 0.3 * (seed % 2), grid_forming=True)
    without, with_it = (model_of(each, fleet) for each in (net, more))
    isolated = np.flatnonzero(without.outages.next < 0)[:, None]
    assert np.all(lost_mw(with_it, isolated).sum(axis=1) <= lost_mw(without, isolated).sum(axis=1) + 1e-6)
