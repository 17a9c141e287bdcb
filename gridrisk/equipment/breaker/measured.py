"""The fleet columns of a breaker with measured condition, and the readings that they give."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.equipment.ageing import known_age_years
from gridrisk.equipment.base import Service
from gridrisk.equipment.breaker.catalogue import find_type, kind_figures, unknown_type
from gridrisk.equipment.breaker.currents import MAX_KA, as_text, logged_currents, parse_pairs
from gridrisk.equipment.breaker.endurance import CurveFamily, EnduranceCurve, endurance_curve
from gridrisk.equipment.breaker.gaps import (
    NO_PEERS,
    PeerReadings,
    likely_deteriorations,
    peer_readings,
    vintage_factor,
)
from gridrisk.equipment.breaker.rated import RatedBreaker, share_problems
from gridrisk.equipment.breaker.rule_base import INPUTS, RuleBase, rule_base
from gridrisk.equipment.fuzzy.assessment import Reading
from gridrisk.equipment.fuzzy.envelope import deterioration
from gridrisk.equipment.fuzzy.system import Floats, Inference

Word = Literal["low", "medium", "high"]

COLUMNS = ("mechanical_wear", "switching_wear", "pressure_pu", "insulation_pu")  # in the order of INPUTS
MOHM_PER_UNIT = 10_000.0
_WEIGHTS = tuple(f"w_{name}" for name in INPUTS)
_COUNTS = tuple(f"failures_{name}" for name in INPUTS)
_WORDS = ("low", "medium", "high")
_SPENT = (1.0, "Give the spent part of the life, from 0 to 1")
_RANGES = {
    "mechanical_wear": _SPENT,
    "switching_wear": _SPENT,
    "pressure_pu": (1.5, "Give the pressure over its rating, from 0 to 1.5"),
    "insulation_pu": (1.5, "Give 0 to 1.5, where 1 is 10,000 MΩ, or use insulation_mohm"),
    "insulation_mohm": (1e8, "Give the resistance in MΩ, from 0 to 1e8"),
}
# A lower limit catches more slips, but might refuse a true overload. Chosen by judgement.
_MAX_OVERDUTY = 2.0  # of the curve's last current; more is a mistake of unit or type


class Notes(NamedTuple):
    """The names of one breaker's assumed values, and its warnings. Functions that take it append to both lists."""

    assumed: list[str]
    warnings: list[str]


class MeasuredBreaker(RatedBreaker):
    """A breaker with the columns of its measured condition."""

    wear: float | None = Field(None, ge=0, le=1, description="spent life, in place of the measurements")
    has_poles: ClassVar[bool] = True
    readings: ClassVar[tuple[str, ...]] = (
        "wear",
        *COLUMNS,
        "operations",
        "interrupted_ka",
        "interruptions",
        "insulation_mohm",
    )

    mechanical_wear: float | Word | None = Field(None, description="operations done / rated operations")
    operations: float | None = Field(None, ge=0, description="the counter, in place of mechanical_wear")
    rated_operations: float | None = Field(None, gt=0, description="the maker's mechanical life")
    switching_wear: float | Word | None = Field(None, description="spent part of the switching life")
    interrupted_ka: str | None = Field(None, description='currents, with their numbers: "12.5; 31:2"')
    interruption_log: Path | None = Field(None, description="table of current_ka, read into interrupted_ka")
    log_id: str | None = Field(None, description="this breaker's id in a log of several")
    interruptions: float | None = Field(None, ge=0, description="faults cleared, where there is no log")
    fault_current_ka: float | None = Field(None, gt=0, le=MAX_KA, description="theirs; else the net's")
    endurance: str | None = Field(None, description='the maker\'s points, kA:number: "4:2000; 40:18"')
    endurance_curve: CurveFamily = Field("spline", description="the curve through those points")
    pressure_pu: float | Word | None = Field(None, description="arc-quenching pressure / rated")
    insulation_pu: float | Word | None = Field(None, description="insulation resistance / 10,000 MΩ")
    insulation_mohm: float | Word | None = Field(None, description="the same, in MΩ")
    w_mechanical: float | None = Field(None, ge=0, le=1, description="the drive's share of failures")
    w_switching: float | None = Field(None, ge=0, le=1, description="the interrupter's share")
    w_pressure: float | None = Field(None, ge=0, le=1, description="the gas or air system's share")
    w_insulation: float | None = Field(None, ge=0, le=1, description="the insulation's share")
    failures_mechanical: float | None = Field(
        None, ge=0, description="the type's count, in place of a weight"
    )
    failures_switching: float | None = Field(None, ge=0, description="the same, of the interrupter")
    failures_pressure: float | None = Field(None, ge=0, description="the same, of the gas or air system")
    failures_insulation: float | None = Field(None, ge=0, description="the same, of the insulation")
    inference: Inference = Field("weighted_sum", description="how a rule's strength is found")
    rules: Literal["monotone", "printed"] = Field("monotone", description="the catalogue's rule table")
    rule_file: Path | None = Field(None, description="TOML file of further rules, terms and inputs")
    measurements: dict[str, float | str] = Field({}, description="the rule file's extra inputs, by name")
    rate_model: Literal["hazard", "paper"] = Field(
        "hazard", description="the rate rises with wear and age; or is wear / age, as in the paper"
    )
    missing_readings: Literal["likely", "worst"] | None = Field(
        None, description="how a missing reading counts; by default likely, or worst under the paper's model"
    )
    _peers: tuple[PeerReadings, ...] = PrivateAttr((NO_PEERS,) * len(INPUTS))

    @property
    def takes_worst_case(self) -> bool:
        """Whether a missing reading counts as the worst that it could be."""
        return self.missing_readings == "worst" or (not self.missing_readings and self.rate_model == "paper")

    @property
    def has_monotone_rules(self) -> bool:
        """Whether its rules are the catalogue's own, under which no worse reading means less wear."""
        return self.rules == "monotone" and self.rule_file is None

    @classmethod
    def in_fleet(cls, devices: Sequence[Self], as_of: date) -> list[Self]:
        """Return the breakers. Those that lack a reading become copies that hold the other breakers' readings."""
        if not any(device._may_lack_readings for device in devices):
            return list(devices)
        system, service = rule_base(cls.kind, "monotone", None).system, Service(as_of)
        shown: list[list[tuple[str | None, float]]] = [[] for _ in INPUTS]
        for device in (device for device in devices if device.wear is None):
            for axis, reading in enumerate(device._readings(service, Notes([], []))[: len(INPUTS)]):
                if reading is not None:
                    factor = vintage_factor(cls.kind, axis, device.commissioned)
                    shown[axis].append((device.type, deterioration(system, axis, reading) / factor))
        other = kind_figures(cls.kind)["other_type_worth_readings"]
        by_type = {
            name: tuple(
                peer_readings([value for _, value in own], [1.0 if of == name else other for of, _ in own])
                for own in shown
            )
            for name in {device.type for device in devices if device._may_lack_readings}
        }
        return [d._with_peers(by_type[d.type]) if d._may_lack_readings else d for d in devices]

    @property
    def _may_lack_readings(self) -> bool:
        """Whether `wear` is not given, and one of the four inputs has none of its cells filled in."""
        ways = (
            (self.mechanical_wear, self.operations),
            (self.switching_wear, self.interrupted_ka, self.fault_current_ka and self.interruptions),
            (self.pressure_pu,),
            (self.insulation_pu, self.insulation_mohm),
        )
        return self.wear is None and any(all(cell is None for cell in cells) for cells in ways)

    def _with_peers(self, peers: tuple[PeerReadings, ...]) -> Self:
        """Return a copy that knows what similar breakers read."""
        told = self.model_copy()
        told._peers = peers
        return told

    def _age_or_assumed_years(self, service: Service) -> float:
        """Return the age on the study's date, or else the catalogue's stand-in for this rate model."""
        age_years = known_age_years(self, service)
        assumed = "least_age_years" if self.rate_model == "paper" else "unknown_age_years"
        return kind_figures(self.kind)[assumed] if age_years is None else age_years

    def _likely(self, axis: int, service: Service) -> Floats:
        """Return the deterioration of the missing input `axis` in each outcome of `gaps.PROBABILITIES`."""
        age_years = self._age_or_assumed_years(service)
        return likely_deteriorations(self.kind, axis, age_years, self.commissioned, self._peers[axis])

    @classmethod
    def extra_inputs(cls, row_fields: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the further fleet columns that belong in this row's `measurements`."""
        if not row_fields.get("rule_file"):
            return ()
        return tuple(rule_base(cls.kind, "monotone", Path(row_fields["rule_file"])).extra_weights)

    @field_validator(*_RANGES, mode="before")
    @classmethod
    def _number_or_word(cls, value: Any, info: ValidationInfo) -> Reading:
        """Accept a reading as a number within its column's range, or as one of the known words."""
        most, remedy = _RANGES[str(info.field_name)]
        return _reading(value, _WORDS, (0.0, most), remedy)

    @field_validator("interrupted_ka", "endurance", mode="before")
    @classmethod
    def _flat_text(cls, value: Any) -> str | None:
        return None if value is None else as_text(value)

    @model_validator(mode="before")
    @classmethod
    def _read_log(cls, row: Any) -> Any:
        """Replace a row's `interruption_log` by its currents, so that a stored net does not depend on the file."""
        if not isinstance(row, Mapping) or not isinstance(row.get("interruption_log"), str | Path):
            return row
        if row.get("interrupted_ka") is not None:
            remedy = "Give either interrupted_ka or interruption_log"
            raise InputError(Problem("the currents are given twice", remedy, column="interruption_log"))
        log_id = None if row.get("log_id") is None else str(row["log_id"])
        currents = logged_currents(Path(row["interruption_log"]), log_id)
        return {**row, "interrupted_ka": currents, "interruption_log": None}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse a row whose weights, insulation, lives or further readings are wrong, with all problems."""
        problems = self._weight_problems()
        for check in (self._check_insulation, self._check_lives, self._extra_readings):
            try:
                check()
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(problems)
        return self

    def _weight_problems(self) -> list[Problem]:
        """Return what is wrong with the weights of the readings, given as such or as counts."""
        weights, counts = (
            {name: vars(self)[name] for name in _WEIGHTS},
            [vars(self)[name] for name in _COUNTS],
        )
        problems = share_problems(weights, f", or give counts as {_COUNTS[0]} and so on")
        given: Mapping[str, float | None] = weights
        if any(count is not None for count in counts):
            given = dict(zip(_COUNTS, counts, strict=True))
            if any(weight is not None for weight in weights.values()):
                return [Problem("the weights are given twice", "Give weights or counts", column=_COUNTS[0])]
            if None in counts or not any(counts):
                remedy = f"Give all of {', '.join(_COUNTS)}, with at least one failure"
                return [Problem("the failure counts are incomplete", remedy, column=_COUNTS[0])]
        if self.inference == "weighted_min":
            remedy = "Give it a weight, or choose another inference"
            found = "with a weight of 0, weighted_min fires no rule"
            problems += [Problem(found, remedy, column=name) for name, value in given.items() if value == 0]
        return problems

    def _check_insulation(self) -> None:
        """Raise `InputError` if the insulation is given both in pu and in MΩ, and the two disagree."""
        per_unit, other = self.insulation_pu, _per_unit(self.insulation_mohm)
        if per_unit is None or other is None or per_unit == other:
            return
        if isinstance(per_unit, str) or isinstance(other, str) or abs(per_unit - other) > 0.005:
            found = "insulation_pu and insulation_mohm disagree"
            raise InputError(Problem(found, "Give only one of them", column="insulation_mohm"))

    def _check_lives(self) -> None:
        """Raise `InputError` if the maker's figures cannot turn the counts into spent life."""
        if self.wear is None and self.mechanical_wear is None and self.operations is not None:
            self._rating("rated_operations")
        if self.wear is None and self.switching_wear is None:
            if self.interrupted_ka is not None:
                self._spent(parse_pairs(self.interrupted_ka), "interrupted_ka", Notes([], []))
            elif self.interruptions:
                self._curve()

    def _rating(self, name: str) -> Any:
        """Return the row's field `name`, or else its catalogue type's. Raise `InputError` if neither has it."""
        if (value := getattr(self, name)) is not None:
            return value
        if known := find_type(self.kind, self.type):
            return getattr(known, name)
        if self.type:
            unknown = unknown_type(self.kind, self.type)
            raise InputError(
                Problem(f"{unknown.message}, and {name} is empty", unknown.remedy, column="type")
            )
        raise InputError(Problem("the value is missing", "Fill it in, or give a catalogue type", column=name))

    def _curve(self) -> EnduranceCurve:
        """Return the endurance curve through the row's points, or else its type's."""
        return endurance_curve(self._rating("endurance"), self.endurance_curve)

    def _spent(self, currents: tuple[tuple[float, float], ...], column: str, notes: Notes) -> float:
        """Return the part of the switching life that these (kA, count) pairs use up."""
        curve, largest = self._curve(), max(currents)[0]
        if largest > _MAX_OVERDUTY * curve.max_ka and column == "interrupted_ka":
            found = f"{largest:g} kA is far above the endurance curve, which ends at {curve.max_ka:g} kA"
            raise InputError(Problem(found, "Check the unit and the type", column=column))
        if largest > curve.max_ka:
            notes.warnings.append(f"{column} exceeds the endurance curve, which is extended as 1 / I²")
        return curve.spent(currents)

    def _rule_base(self) -> RuleBase:
        return rule_base(self.kind, self.rules, self.rule_file)

    def _extra_readings(self) -> list[Reading]:
        """Return the readings of the rule file's further inputs, checked against its terms."""
        extras = self._rule_base().system.inputs[len(INPUTS) :]
        names, readings, problems = [variable.name for variable in extras], [], []
        for name in self.measurements.keys() - names:
            remedy = suggest(name, names) if names else "Declare it in a rule_file"
            problems.append(Problem("no rule uses this measurement", remedy, column=name))
        for name in names & self.__class__.model_fields.keys():
            found = f"the extra input {name!r} has the name of a fleet column"
            problems.append(Problem(found, "Rename it", column="rule_file"))
        for variable in extras:
            remedy = "Give {:g} to {:g}, or widen its terms in the rule file".format(*variable.span)
            value = self.measurements.get(variable.name)
            try:
                readings.append(_reading(value, tuple(variable.terms), variable.span, remedy, variable.name))
            except InputError as error:
                problems += error.problems
        if self.rule_file:
            insulation = "insulation_pu" if self.insulation_mohm is None else "insulation_mohm"
            for column, variable in zip(
                (*COLUMNS[:3], insulation), self._rule_base().system.inputs, strict=False
            ):
                if isinstance(word := vars(self)[column], str) and word not in variable.terms:
                    problems.append(
                        Problem(f"the rule file has no term {word!r}", "Give a number", column=column)
                    )
        if problems:
            raise InputError(problems)
        return readings

    def _readings(self, service: Service, notes: Notes) -> list[Reading]:
        """Return one reading for each input of the rule base; None where it is missing."""
        mechanical, switching = self.mechanical_wear, self.switching_wear
        if mechanical is None and self.operations is not None:
            mechanical = _capped_at_one(
                self.operations / self._rating("rated_operations"), "mechanical", notes
            )
        elif self.operations is not None:
            notes.warnings.append("mechanical_wear is given, so operations is not used")
        if self.interrupted_ka is not None or self.interruptions is not None:
            if switching is None:
                switching = self._switching_wear(service, notes)
            else:
                notes.warnings.append("switching_wear is given, so the interruptions are not used")
        if isinstance(self.insulation_mohm, float) and 0 < self.insulation_mohm <= 1.5:
            notes.warnings.append("insulation_mohm is so low that it may be meant as insulation_pu")
        insulation = _per_unit(self.insulation_mohm) if self.insulation_pu is None else self.insulation_pu
        readings = [mechanical, switching, self.pressure_pu, insulation]
        return readings + self._extra_readings() if self.rule_file else readings

    def _switching_wear(self, service: Service, notes: Notes) -> float | None:
        """Return the spent part of the switching life, from the currents or the count of faults; None if unknown."""
        if self.interrupted_ka is not None:
            if self.interruptions is not None:
                notes.warnings.append("the interrupted currents are given, so interruptions is not used")
            currents, column = parse_pairs(self.interrupted_ka), "interrupted_ka"
        elif not self.interruptions:
            return 0.0
        elif self.fault_current_ka is not None:
            currents, column = ((self.fault_current_ka, self.interruptions),), "fault_current_ka"
        elif service.fault_current_ka and 0 < (level := service.fault_current_ka()) < math.inf:
            notes.assumed.append("fault_current_ka")
            notes.warnings.append("with no log, each interruption is counted at the bus's full fault level")
            currents, column = ((level, self.interruptions),), "the fault level"
        else:
            notes.warnings.append("interruptions needs fault_current_ka, or a network with a fault level")
            return None
        return _capped_at_one(self._spent(currents, column, notes), "switching", notes)

    def _weights(self, notes: Notes) -> list[float]:
        """Return the relative weights of the four inputs: the row's, or else its type's, or else its kind's."""
        if self.w_mechanical is not None or self.failures_mechanical is not None:
            return [self.__dict__[name] for name in (_COUNTS if self.w_mechanical is None else _WEIGHTS)]
        if known := find_type(self.kind, self.type):
            return known.weights
        if self.inference != "mamdani":
            notes.assumed.extend(_WEIGHTS)
        return kind_figures(self.kind)["weights"]


def _reading(
    value: Any, words: tuple[str, ...], span: tuple[float, float], remedy: str, column: str | None = None
) -> Reading:
    """Return a cell as one of `words`, a number within `span`, or None. Anything else is refused."""
    if value is None:
        return None
    for word in words if isinstance(value, str) else ():
        if value.strip().casefold() == word.casefold():
            return word
    try:
        number = float(value)
    except (TypeError, ValueError):
        remedy = f"Give a number, or one of: {', '.join(words)}"
        raise InputError(Problem(f"{value!r} is not allowed", remedy, column=column)) from None
    if not span[0] <= number <= span[1]:
        raise InputError(Problem(f"{number:g} is out of range", remedy, column=column))
    return number


def _per_unit(mohm: Reading) -> Reading:
    """Return an insulation resistance in MΩ as per unit. A word or a missing reading stays as it is."""
    return mohm / MOHM_PER_UNIT if isinstance(mohm, float) else mohm


def _capped_at_one(spent: float, life: str, notes: Notes) -> float:
    """Return the spent part of a life, capped at 1 with a warning."""
    if spent > 1:
        notes.warnings.append(
            f"the rated {life} life is exceeded, and the rules count no further than its end"
        )
    return min(spent, 1.0)
