"""Plans with a budget over five years, in times an ordinary run of the same study.

Run from the repository's root: python -m benchmarks.plans [BREAKERS]...
The grid and the register are synthetic. In the second plan of each size, a quarter of the rows lack a reading.
"""

import sys

import numpy as np
import pandapower as pp
import pandas as pd

import gridrisk as gr
from benchmarks.breakers import cpu_seconds

YEARS, PER_SUBSTATION = 5, 6
READINGS = ["mechanical_wear", "switching_wear", "pressure_pu", "insulation_pu"]


def substations(count, rng):
    """Each has two circuits, with breakers at both ends, and two feeders. Five share a supply point."""
    net = pp.create_empty_network()
    bars = pp.create_buses(net, count, 110)

    def circuit(start, end, breakers):
        line = pp.create_line_from_parameters(net, start, end, rng.uniform(5, 30), 0.1, 0.4, 9, 1.0)
        for bus in breakers:
            pp.create_switch(net, bus, line, "l", type="CB")

    for number, bar in enumerate(bars):
        if number % 5 == 0:
            pp.create_ext_grid(net, source := pp.create_bus(net, 110))
        for start in (source, bars[number - 1] if number % 5 else source):
            circuit(start, bar, (start, bar))
        for end in pp.create_buses(net, 2, 110):
            circuit(bar, end, (bar,))
            pp.create_load(net, end, rng.uniform(2, 25))
    return net


def register(count, rng):
    age = rng.uniform(1, 50, count)
    spent = np.clip(age / 50 * rng.lognormal(-0.5, 0.5, (4, count)), 0, 1)
    return pd.DataFrame(
        {
            "id": [f"Q{n}" for n in range(count)],
            "kind": "sf6_breaker",
            "element": "switch",
            "index": range(count),
            "commissioned": (2026 - age).astype(int),
            **dict(zip(READINGS, (spent[0], spent[1], 1 - 0.15 * spent[2], 1 - 0.5 * spent[3]), strict=True)),
            "cost": rng.choice([90_000, 110_000, 150_000, 250_000], count)
            + 1000 * rng.integers(0, 20, count),
            "overhaul_cost": 1000 * rng.integers(25, 60, count),
            "failure_cost": 40_000,
        }
    )


def main():
    gr.plan("hvdc_link", 5e6, samples=2000)
    for breakers in map(int, sys.argv[1:] or (60, 1002)):
        rng = np.random.default_rng(breakers)
        net = substations(breakers // PER_SUBSTATION, rng)
        whole = register(len(net.switch), rng)
        gappy = whole.copy()
        gappy[READINGS] = gappy[READINGS].mask(np.eye(16, 4, dtype=bool)[rng.integers(0, 16, len(whole))])
        for name, fleet in (("whole", whole), ("with gaps", gappy)):
            report(net, name, {"fleet": fleet, "as_of": "2026-01-01", "voll_per_mwh": 10_000})


def report(net, name, settings):
    run_s = min(cpu_seconds(lambda: gr.assess(net, **settings))[0] for _ in range(2))
    budget = 0.04 * settings["fleet"]["cost"].sum()
    plan_s, plan = cpu_seconds(lambda: gr.plan(net, budget, years=YEARS, **settings))
    values = plan.inspections["value"]
    print(
        f"{len(net.switch):,} breakers, {name}: {plan_s:.1f} s, or {plan_s / run_s:.1f} runs of {run_s:.1f} s; "
        f"{len(plan.works)} works, {100 * plan.diagnostics['gap_to_bound']:.2f} % from the bound; "
        f"{values.count()} of {len(values)} readings valued",
        flush=True,
    )


if __name__ == "__main__":
    main()
