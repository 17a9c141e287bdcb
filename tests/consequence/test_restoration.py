"""Restoration against brute force, and the radial fast path against the general engine."""

import numpy as np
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


@pytest.mark.parametrize("kind", ["embedded", "meshed", "remote"])
@pytest.mark.parametrize("seed", range(4))
def test_both_paths_lose_the_same_and_never_a_load_that_had_supply(seed, kind):
    rng = np.random.default_rng(seed)
    net, fleet = small_feeders(100 + seed, **{kind: True})
    net.load["priority"] = rng.integers(3, size=len(net.load))
    model = model_of(net, fleet, profile=rng.uniform(0.3, 1, 8760))
    states, hours = random_states(model, rng, 120)
    fast, general = (lost_mw(model, states, hours, uses_structure) for uses_structure in (True, False))
    assert np.mean(Consequences(model).evaluate(states, hours).solved_by == BY_STRUCTURE) > 0.5

    # Equally good plans may fare differently under a fault that comes on top of them.
    levels = np.where(states < 0, np.nan, model.outages.switching[model.outages.effect[states]])
    one_step = np.nanmin(levels, axis=1) == np.nanmax(levels, axis=1)
    assert fast[one_step].sum(axis=1) == pytest.approx(general[one_step].sum(axis=1), abs=1e-4)
    solver, effects = Consequences(model).solver, model.outages.effects_in(states)
    unswitched = solver.solve_many(model.outages.losses, effects, hours)[0].toarray()
    assert np.all(np.maximum(fast, general) <= unswitched + 1e-5)
    assert not np.any((fast + general > 0) & (unswitched == 0))
    assert np.any(fast < unswitched - 0.1)
