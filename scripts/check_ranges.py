"""Nested brute force for a study's range: a whole run, on its own seed, for each draw of the uncertain figures.

Run from the repository's root: python -m scripts.check_ranges [STUDY] [DRAWS]
The draws are those of the range itself, so that each run can also be set against its reweighted value.
"""

import sys
from dataclasses import replace

import numpy as np

from gridrisk.core.indices import FORMULAS
from gridrisk.fleet.rate_errors import STUCK, rate_errors
from gridrisk.grid.rate_draws import draw_rates
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import assembled, prepare
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.sampling.ranges import ranges_of
from gridrisk.simulation.sampling.sampler import sample
from gridrisk.studies.assessment import assess_prepared
from tests.support.studies import with_seed

INDICES = "eens_mwh_per_year", "lole_h_per_year", "lolf_per_year", "cost_per_year"


def drawn(condition, errors, deviates):
    def factor(sigmas):
        return float(
            np.exp(sum(sigma * deviates.get(figure.name, 0) - sigma**2 / 2 for figure, sigma in sigmas))
        )

    modes = []
    for mode in condition.modes:
        *earlier, last = mode.stages
        stages = (*earlier, replace(last, duration_h=last.duration_h * factor(errors.repair)))
        modes.append(
            replace(mode, rate_per_year=mode.rate_per_year * factor(errors.of_mode(mode.name)), stages=stages)
        )
    stuck = min(condition.stuck_probability * factor(errors.of_mode(STUCK)), 1.0)
    return replace(condition, modes=tuple(modes), stuck_probability=stuck)


def main(source="mixed_fleet", count="64"):
    study, rough = prepare(gather(source)), prepare(gather(source, rel_error=0.02))
    fleet, settings = study.fleet, study.inputs.study
    errors = rate_errors(fleet.assets, fleet.conditions, settings.uncertainty)
    draws = draw_rates(study.model.outages, errors, settings.simulation.seed, int(count))
    ratios = ranges_of(
        sample(study.model, settings.simulation, Execution(), True, True), study.model, draws
    ).ratios
    nominal, runs = assess_prepared(study, Execution()).indices["value"], []
    for number, column in enumerate(draws.deviates.T):
        deviates = {figure.name: value for figure, value in zip(draws.figures, column, strict=False)}
        conditions = (
            drawn(own, errors.kinds[kind], deviates)
            for own, kind in zip(fleet.conditions, errors.of_asset, strict=True)
        )
        variant = assembled(
            rough.inputs, rough.network, replace(fleet, conditions=tuple(conditions)), rough.protection
        )
        runs.append(assess_prepared(with_seed(variant, number + 2), Execution(), False).indices["value"])
    for index in (index for index in INDICES if index in nominal):
        brute, reweighted = (
            np.array([run[index] for run in runs]),
            nominal[index] * ratios[FORMULAS[index].quantity],
        )
        print(
            f"{index}: 5, 50 and 95 % by brute force {np.quantile(brute, [0.05, 0.5, 0.95])}, reweighted "
            f"{np.quantile(reweighted, [0.05, 0.5, 0.95])}; a draw differs by {np.std(reweighted / brute):.1%}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
