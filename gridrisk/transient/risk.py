"""Losses of synchronism a year, for any condition of the assets."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.base import Condition
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.protection import choose_protection
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.model import RENEWED_FOR_YEARS, conditions_at
from gridrisk.preparation.over_time import standing
from gridrisk.settings.load import growth_factor
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.transient.dynamics.cases import Cases
from gridrisk.transient.dynamics.compile import Dynamics
from gridrisk.transient.dynamics.levels import load_levels
from gridrisk.transient.dynamics.simulator import Simulator
from gridrisk.transient.machine_table import MachineTable, read_machines
from gridrisk.transient.sampling import Sampled, sample_cases


def machine_table(inputs: Inputs) -> MachineTable:
    """Return the study's machine table, or an empty one if it names none."""
    path = inputs.study.stability.machines
    return MachineTable({}) if path is None else read_machines(path, inputs.net, inputs.study.reading)


class InstabilityRisk:
    """The risk of instability, which simulates each case once and then applies any fault rates and stuck
    probabilities.

    Ageing comes only through the conditions that are passed. `years_ahead` only grows the load, by
    `growth_percent_per_year`: if that is not zero, each whole year is simulated when it is first needed, and
    years between are interpolated. Raises `InputError` if the power flow of that year does not converge.
    """

    def __init__(
        self, inputs: Inputs, execution: Execution | None = None, machines: MachineTable | None = None
    ) -> None:
        inputs = standing(inputs, 0.0)
        study, assets = inputs.study, inputs.assets
        self.inputs, self.settings = inputs, study.stability
        self.execution = replace(execution or Execution(), checkpoint=None, resume=False).started(
            inputs.study.simulation.max_minutes
        )
        machines = machine_table(inputs) if machines is None else machines
        self.grid = compile_grid(inputs.net, inputs.profiles).grid
        self.protection = choose_protection(self.grid, assets, inputs.conditions, study.grid)
        levels = load_levels(self.grid, self.settings)
        self.dynamics = Dynamics(inputs.net, self.protection.zones, inputs.profiles, machines, levels)
        self.renewed = conditions_at(inputs, RENEWED_FOR_YEARS, {asset.id: (1.0, 0.0) for asset in assets})
        last_year = max(self.settings.outlook_years, math.ceil(self.settings.horizon_years))
        foreseen = (inputs.conditions, conditions_at(inputs, last_year), self.renewed)
        self.cases = Cases(self.protection, assets, foreseen)
        if not len(self.cases):
            remedy = "Give lines, transformers, buses or breakers a failure rate, or set defaults = true"
            raise InputError(Problem("no asset can have a short circuit, so none can cost stability", remedy))
        self._growth = study.load.growth_percent_per_year
        self.simulator = Simulator(self.dynamics.model(), self.settings)
        self._by_year = {0: self._sample(self.simulator, inputs.conditions)}

    @property
    def today(self) -> Sampled:
        """The simulated cases at today's load."""
        return self._by_year[0]

    def rates(self, conditions: Sequence[Condition]) -> Floats:
        """Return how many times a year each case happens, with the assets in these conditions."""
        return self.cases.rates_per_year(self.cases.hazards(conditions))

    def estimate(self, rates_by_year: dict[float, Floats], signed: bool = False) -> Estimate:
        """Return the expected number of instabilities, summed over the years ahead that key `rates_by_year`.

        Each value has the cases' rates in that year. Simulated years share their seed, so their errors are added in
        full.
        """
        weighted: dict[int, Floats] = {}
        for years_ahead, rates in rates_by_year.items():
            year, part = divmod(years_ahead if np.any(self._growth) else 0, 1)
            for whole, share in ((int(year), 1 - part), (int(year) + 1, part)):
                if share:
                    weighted[whole] = weighted.get(whole, 0) + share * rates
        parts = [vars(self._in_year(year).estimate(rates, signed)) for year, rates in weighted.items()]
        return Estimate(**{name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]})

    def _in_year(self, year: int) -> Sampled:
        """Return the simulated cases at the load of so many years ahead, and simulate them if that is new."""
        if year not in self._by_year:
            simulator = Simulator(self.dynamics.model(growth_factor(self._growth, year)), self.settings)
            self._by_year[year] = self._sample(simulator, conditions_at(self.inputs, year))
        return self._by_year[year]

    def _sample(self, simulator: Simulator, conditions: Sequence[Condition]) -> Sampled:
        """Return the cases, sampled until their total is precise at the rates of these conditions."""
        simulation = self.inputs.study.simulation
        if simulation.method == "sequential":  # its counts are years
            simulation = simulation.model_copy(update={"samples": None, "max_samples": None})
        disturbances = tuple(self.cases.disturbances)
        return sample_cases(simulator, disturbances, self.rates(conditions), simulation, self.execution)
