"""Breakers for tests, and scikit-fuzzy's control API as the oracle for Mamdani inference."""

from datetime import date

import numpy as np

from gridrisk.equipment.base import Service

AS_OF = date(2022, 1, 1)
WORN = {
    "commissioned": 1992,
    "mechanical_wear": 0.6,
    "switching_wear": 0.7,
    "pressure_pu": 0.9,
    "insulation_pu": 0.3,
}


def condition(device, **service):
    return device.condition(Service(AS_OF, **service))


def rate(device, **service):
    return condition(device, **service).failure_rate_per_year


def control_api(system, points=1001):
    """A function from four input values to wear."""
    from skfuzzy import control, trapmf

    def filled(made, variable):
        for term, corners in variable.terms.items():
            made[term] = trapmf(made.universe, corners)
        return made

    universe = np.arange(points) / (points - 1)
    inputs = [filled(control.Antecedent(universe, variable.name), variable) for variable in system.inputs]
    output = filled(control.Consequent(universe, "wear"), system.output)
    rules = []
    for place in np.ndindex(system.conclusions.shape):
        a, b, c, d = (list(made.terms.values())[term] for made, term in zip(inputs, place, strict=True))
        rules.append(control.Rule(a & b & c & d, list(output.terms.values())[system.conclusions[place]]))
    simulation = control.ControlSystemSimulation(control.ControlSystem(rules), cache=False)

    def wear(values):
        simulation.inputs({made.label: value for made, value in zip(inputs, values, strict=True)})
        simulation.compute()
        return simulation.output["wear"]

    return wear
