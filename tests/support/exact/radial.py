"""Sampling against the sum over all states of up to three outages, on small feeders with every feature."""

import numpy as np
import pandas as pd

import gridrisk as gr
from gridrisk.consequence.evaluate import Consequences
from gridrisk.grid.outages import up_probability
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.tally import SUM
from gridrisk.simulation.sampling.exact.part import ExactPart
from gridrisk.simulation.sampling.exact.states_tally import Recording, StateTally
from gridrisk.simulation.sampling.sampler import sample
from tests.support.feeders import small_feeders

KINDS = ("plain", "meshed", "embedded", "automated", "stuck", "unreliable", "profiles", "overloaded")
PERIOD_H = 3


def study_of(kind, seed):
    """A net, and the settings that go with it."""
    rng = np.random.default_rng(seed)
    net, fleet = small_feeders(seed, kind == "embedded", kind == "meshed", kind == "automated")
    fleet = fleet.assign(
        failure_rate_per_year=fleet.failure_rate_per_year / 5, repair_h=rng.choice([8, 20], len(fleet))
    )
    fleet["new_failure_rate_per_year"], settings = 0.05, {"voll_per_mwh": 100}
    if kind == "automated":
        net.switch["type"] = net.switch["type"].replace("CB", "recloser")
        fleet["temporary_rate_per_year"] = np.where(fleet.index % 3, np.nan, 2)
        settings = {"damage_per_kw": {"default": [[1, 5], [8, 12]]}}
    if kind == "stuck":
        for switch in net.switch.index[net.switch.type == "CB"]:
            gr.attach(
                net, "switch", switch, gr.Breaker(failure_rate_per_year=0, repair_h=1, stuck_probability=0.1)
            )
    if kind == "unreliable":
        net.switch["success_probability"] = np.where(net.switch.index == net.switch.index[-1], 0.7, 1)
    if kind in ("profiles", "overloaded", "meshed"):
        shapes = (
            rng.choice([0, 0.5, 1], (len(net.load), PERIOD_H), p=[0.15, 0.4, 0.45])
            + np.eye(PERIOD_H)[0] / 100
        )
        settings["profile"] = pd.DataFrame(
            {f"load:{n}": np.tile(own / own.max(), 8760 // PERIOD_H) for n, own in enumerate(shapes)}
        )
        net.load["customers"] *= net.load.index % 2
    if kind == "overloaded":
        net.line.loc[fleet["index"].iloc[-1], "max_i_ka"] = 0.7 * net.load.p_mw.iloc[-1] / 20 / 3**0.5
    return net, settings | {"fleet": fleet, "defaults": False}


def summed_to_third_order(model):
    outages, consequences = model.outages, Consequences(model)
    odds = outages.probability / up_probability(outages.process, outages.probability)[outages.process]
    states, longest = [np.full((1, 3), -1)], np.full((1, 3), -1)
    for order in range(3):
        last = np.append(outages.process, -1)[longest[:, max(order - 1, 0)]]
        row, outage = np.nonzero(last[:, None] < outages.process)
        longest = longest[row]
        longest[:, order] = outage
        states.append(longest)
    states, hours = np.vstack(states), 1 if model.grid.time.is_constant else PERIOD_H
    weight = (
        np.append(odds, 1)[states].prod(axis=1) * up_probability(outages.process, outages.probability).prod()
    )
    found = StateTally(consequences, ExactPart.nothing(model).control, Recording(attributes=True))
    for hour in range(hours):
        found.add(states, np.full(len(states), hour), weight / hours)
    total = found.tally
    for name in total.sums:
        if name.endswith("peak_days"):  # the day's peak is among these hours, and not among their repeats
            total.sums[name] *= hours / 24
    return {name: sums[SUM] for name, sums in total.sums.items() if sums.ndim == 2 and name != "outage.saved"}


def errors_of(kind, seed):
    """By quantity, how many standard errors each item that has any risk is off. Fourth orders are allowed for."""
    net, settings = study_of(kind, seed)
    prepared = prepare(gather(net, seed=seed, **settings))
    simulated = sample(prepared.model, prepared.inputs.study.simulation, Execution())
    summed = summed_to_third_order(prepared.model)
    errors, fourth = {}, prepared.model.outages.probability.sum() ** 3
    for name, exact in summed.items():
        found = simulated.estimator.of(name, signed=name.startswith("asset"))
        matters = np.abs(exact) > 1e-9 * np.abs(exact).max()
        errors[name] = (found.value - exact)[matters] / np.hypot(found.std_error, fourth * exact)[matters]
    return errors
