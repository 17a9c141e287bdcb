"""The wear that breakers' readings show, and the rate that it adds. None of it depends on the years ahead."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from gridrisk.equipment.base import Service
from gridrisk.equipment.breaker.catalogue import kind_figures
from gridrisk.equipment.breaker.explanation import MIN_RELIEF, driver_in_words
from gridrisk.equipment.breaker.gaps import PROBABILITIES
from gridrisk.equipment.breaker.hazard import wear_rate_per_year
from gridrisk.equipment.breaker.measured import COLUMNS, MeasuredBreaker, Notes
from gridrisk.equipment.breaker.rule_base import INPUTS, RuleBase
from gridrisk.equipment.fuzzy.assessment import Assessment, Reading, assess_wear
from gridrisk.equipment.fuzzy.envelope import WearEnvelope, deterioration, envelope_of, reading_at
from gridrisk.equipment.fuzzy.system import Floats, Inference

_MEASURED = (*COLUMNS, "insulation_mohm", "operations", "interrupted_ka", "interruptions")
_SHOWN = COLUMNS[:2]  # the inputs that may have been worked out
_PRESSURE = INPUTS.index("pressure")


@dataclass(frozen=True)
class AssessedWear:
    """The wear that one breaker's readings show.

    With a missing reading, `wear` and `rate_per_year` are means over its outcomes.

    Attributes:
        new_wear: What the same rules make of perfect readings.
        rate_per_year: The failures that the wear adds to those of age.
        refilled_rate_per_year: The same without what a pressure below lockout adds.
        outcomes: By the column of a missing reading, its value in each outcome of `gaps.PROBABILITIES`.
    """

    wear: float
    new_wear: float
    rate_per_year: float
    refilled_rate_per_year: float
    reason: str
    notes: Notes
    details: dict[str, float | str] = field(default_factory=dict)
    outcomes: dict[str, Floats] = field(default_factory=dict)


def assessed_wear(devices: Sequence[MeasuredBreaker], services: Sequence[Service]) -> list[AssessedWear]:
    """Return the assessed wear of each breaker, in order. Those with the same rules are evaluated as one array."""
    found: dict[int, AssessedWear] = {}
    alike = defaultdict(list)
    for position, device in enumerate(devices):
        if device.wear is None:
            alike[device.kind, device.inference, device.rules, device.rule_file].append(position)
        else:
            found[position] = _given(device, device.wear)
    for positions in alike.values():
        group = WearGroup([devices[at] for at in positions], [services[at] for at in positions])
        found.update(zip(positions, group.assessed(), strict=True))
    return [found[position] for position in range(len(devices))]


def _given(device: MeasuredBreaker, wear: float) -> AssessedWear:
    """Return the assessment of a breaker whose wear the user gives."""
    notes, new_wear = Notes([], []), device._rule_base().system.least_wear
    if device.measurements or any(device.__dict__[name] is not None for name in _MEASURED):
        notes.warnings.append("wear is given, so the measurements are not used")
    rate = wear_rate_per_year(device.kind, np.round(max(wear - new_wear, 0.0), 12))
    return AssessedWear(wear, min(new_wear, wear), float(rate), float(rate), "given wear", notes)


class WearGroup:
    """Breakers with one rule base and inference, assessed together."""

    def __init__(self, devices: Sequence[MeasuredBreaker], services: Sequence[Service]) -> None:
        base: RuleBase = devices[0]._rule_base()
        self.members = [
            (device, service, Notes([], [])) for device, service in zip(devices, services, strict=True)
        ]
        self.system, self.columns = base.system, (*COLUMNS, *base.extra_weights)
        self._kind, self._is_monotone = devices[0].kind, devices[0].has_monotone_rules
        self._inference: Inference = devices[0].inference
        self.readings: list[list[Reading]] = [
            d._readings(service, notes) for d, service, notes in self.members
        ]
        own = np.array([device._weights(notes) for device, _, notes in self.members], dtype=float).T
        extra = np.array(list(base.extra_weights.values()))
        own *= (1 - extra.sum()) / own.sum(axis=0)
        self.weights: Floats = np.vstack([own, np.repeat(extra[:, None], len(devices), axis=1)])
        by_input = list(zip(*self.readings, strict=True))
        self.assessment: Assessment = assess_wear(self.system, by_input, self.weights, self._inference)
        self._deteriorations = np.array(
            [[deterioration(self.system, axis, own) for own in by_input[axis]] for axis in range(len(INPUTS))]
        ).T

    def assessed(self) -> list[AssessedWear]:
        """Return each member's wear, the failures a year that it adds, and its main cause in words."""
        found, (new_wear, excess) = self.assessment, self._new_wear_and_excess()
        pressure_pu = reading_at(self.system, _PRESSURE, self._deteriorations[:, _PRESSURE])
        rates = wear_rate_per_year(self._kind, excess, pressure_pu)
        refilled = wear_rate_per_year(self._kind, excess)
        is_locked_out = rates > refilled
        drivers = np.where(is_locked_out, _PRESSURE, found.relief.argmax(axis=0)).tolist()
        reliefs = np.where(is_locked_out, 1.0, found.relief.max(axis=0)).tolist()
        columns = zip(found.wear.tolist(), new_wear.tolist(), rates.tolist(), drivers, reliefs, strict=True)
        members = []
        for member, (wear, new, rate, driver, relief) in enumerate(columns):
            readings, notes = self.readings[member], self.members[member][2]
            notes.warnings.extend(self._pressure_word_warnings(member, float(pressure_pu[member])))
            details = {name: own for name, own in zip(_SHOWN, readings, strict=False) if own is not None}
            reason = driver_in_words(self.columns[driver], readings[driver], relief)
            worst = AssessedWear(wear, new, rate, float(refilled[member]), reason, notes, details)
            members.append(self._with_gaps(member, worst) if None in readings else worst)
        return members

    def _pressure_word_warnings(self, member: int, pressure_pu: float) -> list[str]:
        """Return a warning if a word for the pressure stands for a lockout, and does not plainly say so."""
        word, lockout_pu = self.readings[member][_PRESSURE], kind_figures(self._kind)["lockout_pressure_pu"]
        is_plain = not isinstance(word, str) or word == "low"
        if is_plain or pressure_pu >= lockout_pu or self.members[member][0].rate_model == "paper":
            return []
        return [
            f"{word} pressure is taken as {pressure_pu:.2f} of rated, which is below the lockout at {lockout_pu:g} "
            "and raises the rate; give a number"
        ]

    def _envelope(self, member: int) -> WearEnvelope:
        """Return the wear envelope for one member's weights."""
        return envelope_of(self.system, tuple(self.weights[:, member].tolist()), self._inference)

    def _new_wear_and_excess(self) -> tuple[Floats, Floats]:
        """Return two arrays by member: the wear of perfect readings, and the member's own wear above that.

        With the catalogue's monotone rules, both come from the envelope, and stay zero where the paper's model needs
        neither. With other rules they come from the inference itself.
        """
        count = len(self.members)
        if not self._is_monotone:
            best = [
                np.repeat(np.eye(len(variable.terms))[:, [term]], count, axis=1)
                for variable, term in zip(self.system.inputs, self.system.healthiest_terms, strict=True)
            ]
            new_wear = self.system.wear(best, self.weights, self._inference)
            return new_wear, np.maximum(self.assessment.wear - new_wear, 0).round(12)
        new_wear, excess, alike = np.zeros(count), np.zeros(count), defaultdict(list)
        for member, (device, _, _) in enumerate(self.members):
            if device.rate_model != "paper" or device.missing_readings == "likely":
                alike[self.weights[:, member].tobytes()].append(member)
        for members in alike.values():
            envelope = self._envelope(members[0])
            new_wear[members] = envelope.new_wear
            excess[members] = envelope.excess(self._deteriorations[members])
        return new_wear, excess

    def _with_gaps(self, member: int, worst: AssessedWear) -> AssessedWear:
        """Return the assessment of a member with missing readings: the mean over their outcomes, or else `worst`.

        Either way, the range of wear goes into its details, and a warning into its notes.
        """
        (device, service, notes), readings = self.members[member], self.readings[member]
        missing = [name for name, value in zip(self.columns, readings, strict=True) if value is None]
        lacking, least = ", ".join(missing), float(self.assessment.least_wear[member])
        details, span = (
            worst.details | {"wear_low": least, "wear_high": worst.wear},
            f"{least:.2f} to {worst.wear:.2f}",
        )
        axes = [axis for axis in range(len(INPUTS)) if readings[axis] is None]
        notes.assumed.extend(missing)
        if device.takes_worst_case or not axes:
            notes.warnings.append(
                f"without {lacking}, wear is a range (wear_low to wear_high); rate and risk are computed on its "
                "worst end"
            )
            reason = f"worst case of {span}, lacking {lacking}"
            return replace(worst, reason=reason, details=details)
        likely = {axis: device._likely(axis, service) for axis in axes}
        values = [likely.get(axis, self._deteriorations[member, [axis]]) for axis in range(len(INPUTS))]
        points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(INPUTS))
        chance = reduce(np.multiply.outer, [PROBABILITIES] * len(axes)).ravel()
        excess = self._excess_at(member, points, axes, worst.new_wear)
        rates = wear_rate_per_year(
            self._kind, excess, reading_at(self.system, _PRESSURE, points[:, _PRESSURE])
        )
        if np.ptp(points, axis=0).any():
            notes.warnings.append(
                f"without {lacking}, wear is a range (wear_low to wear_high); rate and risk are means over what its "
                'age and its like in the fleet make likely. missing_readings = "worst" takes the worst end'
            )
        driver = self._known_driver(member, chance @ points, worst.new_wear)
        return AssessedWear(
            min(max(worst.new_wear + float(chance @ excess), least), worst.wear),
            worst.new_wear,
            float(chance @ rates),
            float(chance @ wear_rate_per_year(self._kind, excess)),
            f"{driver}; " * bool(driver) + f"likely wear, within {span}, lacking {lacking}",
            notes,
            details,
            {COLUMNS[axis]: reading_at(self.system, axis, own) for axis, own in likely.items()},
        )

    def _known_driver(self, member: int, mean: Floats, new_wear: float) -> str:
        """Return the words for the reading that adds most wear, with the missing ones at their `mean`; or nothing."""
        readings, axes = self.readings[member], list(range(len(INPUTS)))
        points = np.vstack([mean, mean * (1 - np.eye(len(axes)))])
        excess, *mended = self._excess_at(member, points, axes, new_wear)
        relief = (excess - np.array(mended)) * [readings[axis] is not None for axis in axes]
        with_gas = wear_rate_per_year(self._kind, excess, reading_at(self.system, _PRESSURE, mean[_PRESSURE]))
        if readings[_PRESSURE] is not None and with_gas > wear_rate_per_year(self._kind, excess):
            relief[_PRESSURE] = 1.0
        axis = int(relief.argmax())
        return driver_in_words(COLUMNS[axis], readings[axis], 1.0) if relief[axis] >= MIN_RELIEF else ""

    def _excess_at(self, member: int, points: Floats, axes: list[int], new_wear: float) -> Floats:
        """Return a member's wear above `new_wear` at each of `points`, which are deteriorations by point and input.

        Only the inputs in `axes` may differ from the member's own readings.
        """
        if self._is_monotone:
            return self._envelope(member).excess(points)
        same = np.full(len(points), member)
        grades = [
            self.system.inputs[axis].grades(reading_at(self.system, axis, points[:, axis]))
            if axis in axes
            else own[:, same]
            for axis, own in enumerate(self.assessment.grades)
        ]
        wear = self.system.wear(grades, self.weights[:, same], self._inference)
        return np.maximum(wear - new_wear, 0).round(12)
