"""An asset's health score and rate of outages, from its age, site, duty and condition."""

import math
import re
from functools import lru_cache
from typing import ClassVar, Self

from pydantic import model_validator

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.units import DAYS_PER_YEAR
from gridrisk.equipment.ageing import known_age_years, work_is_done
from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.health import method
from gridrisk.equipment.health.columns import OIL, HealthColumns, factors_in
from gridrisk.equipment.health.method import GASES, NEW, WORST_TODAY, AssetClass, Modifier, Score, banded
from gridrisk.equipment.modes import FailureMode, fault_stages

_SEATS = {
    "transformer": ("trafo", "trafo3w"),
    "switchgear": ("switch", "bus"),
    "cable": ("line",),
    "conductor": ("line",),
}
_OF_TAP_CHANGERS = ("taps_per_day", *(name for name in HealthColumns.model_fields if name.startswith("tap_")))
_OF_TRANSFORMERS = (*OIL, *GASES, "previous_dga_score", "furfural_ppm")
_EVIDENCE = (*_OF_TRANSFORMERS, "observed_factors", "measured_factors", "condition_cap", "condition_collar")
# The year at which CNAIM divides the lives of transformers.
_SHORTER_LIVES_FROM = 1980


class HealthIndex(HealthColumns):
    """A transformer, switchgear, cable or conductor, after CNAIM 2.1. Its `type` is the method's asset class."""

    kind: ClassVar[str] = "health_index"
    elements: ClassVar[frozenset[str]] = frozenset(table for tables in _SEATS.values() for table in tables)
    readings: ClassVar[tuple[str, ...]] = ("health_score", *_EVIDENCE, *_OF_TAP_CHANGERS)

    @model_validator(mode="after")
    def _can_be_scored(self) -> Self:
        """Refuse an unknown class, a row with neither age nor score, and readings from before commissioning."""
        if self.type is not None:
            _class_named(self.type)
        if self.health_score is None and self.commissioned is None:
            raise InputError(
                Problem(
                    "a health score needs an age", "Fill it in, or give health_score", column="commissioned"
                )
            )
        if self.inspected and self.commissioned and self.inspected < self.commissioned:
            raise InputError(
                Problem(
                    "the readings are from before it was commissioned", "Correct one date", column="inspected"
                )
            )
        return self

    @property
    def needs_length(self) -> bool:
        return self.type is not None and _class_named(self.type).is_per_km

    @property
    def rate_source(self) -> str:
        return f"CNAIM {_class_named(self.type).family if self.type else 'transformer'}"

    def condition(self, service: Service) -> Condition:
        known, warnings = self._class(service)
        age_years, assumed = known_age_years(self, service), list[str]()
        since_years = 0.0 if self.inspected is None else (service.as_of - self.inspected).days / DAYS_PER_YEAR
        if since_years < 0:
            found = f"{self.inspected} is after the date of the study, {service.as_of}"
            raise InputError(Problem(found, "Correct it, or set a later as_of", column="inspected"))
        then_years = None if age_years is None else max(age_years - since_years, 0.0)
        scores = self._scores(known, then_years, assumed)
        value, score = max((each.after(since_years + service.years_ahead), each) for each in scores)
        # The method ages a perfect score as a new asset's, but one just above it hardly at all.
        value = max(value, self._when_new(known).after(since_years + service.years_ahead))
        reason = f"set by {score.cause}" + (
            f", against {score.by_age:.1f} by age"
            if score.cause != "age" and self.health_score is None
            else ""
        )
        if work_is_done(service):
            value, reason = min(value, self._after_work(known, scores, since_years, service)), "after work"
        if known.is_per_km and service.length_km is None:
            raise InputError(Problem("a rate per km needs a length", "Attach it to a line", column="type"))
        rate = method.failure_rate(known.k_per_year, value) * (
            (service.length_km or 0) if known.is_per_km else 1
        )
        assumed += [name for name in known.assumed if getattr(self, name) is None]
        switching_h = service.switching_h if self.switching_h is None else self.switching_h
        stages = fault_stages(switching_h, self.repair_h or known.repair_h, 1 / self.units)
        details: dict[str, float | str] = {
            "health_score": value,
            "health_band": method.band_of(value),
            "cnaim_rate_per_year": rate,
        }
        if any(gases := [getattr(self, name) for name in GASES]):
            details["dga_score"] = method.gas_score(gases)
        outage_rate = rate * (self.outage_share or known.outage_share)
        return Condition(
            (FailureMode("fault", outage_rate, stages),),
            self.units,
            wear=min((value - NEW) / (WORST_TODAY - NEW), 1.0),
            reason=f"health score {value:.1f} ({details['health_band']}), {reason}",
            assumed=tuple(assumed),
            warnings=(*warnings, *self._doubts(known)),
            details=details,
            minor_rate_per_year=self.units * (rate - outage_rate),
        )

    def _class(self, service: Service) -> tuple[AssetClass, list[str]]:
        """Return the asset class, with a warning if it does not fit the voltage.

        A transformer with no `type` takes the class of its voltage.
        """
        kv = service.vn_kv
        if self.type is None:
            fitting = (each for each in method.classes().values() if each.family == "transformer")
            found = next((each for each in fitting if kv and each.kv[0] <= kv <= each.kv[1]), None)
            if found and service.element in _SEATS["transformer"]:
                return found, []
            message = (
                f"CNAIM has no class for a transformer of {kv:g} kV"
                if kv and service.element in _SEATS["transformer"]
                else "the asset class is missing"
            )
            raise InputError(
                Problem(message, 'Name one, as "132kV Transformer (GM)", or use another kind', column="type")
            )
        known = _class_named(self.type)
        if service.element not in (None, *_SEATS[known.family]):
            remedy = f"Put it on a {' or '.join(_SEATS[known.family])}, or correct the type"
            raise InputError(
                Problem(f"a {known.family} cannot sit on a {service.element}", remedy, column="type")
            )
        fits = kv is None or known.kv[0] <= kv <= known.kv[1]
        return known, [] if fits else [
            f"its bus has {kv:g} kV, for which the CNAIM class {known.name!r} is not meant"
        ]

    def _doubts(self, known: AssetClass) -> list[str]:
        """Return warnings on cells that are not used, and on missing external failures."""
        given, doubts = self.model_fields_set, []
        unused = [
            *(() if known.family == "transformer" else _OF_TRANSFORMERS),
            *(() if known.has_tap_changer else _OF_TAP_CHANGERS),
        ]
        if ignored := [
            name
            for name in dict.fromkeys([*unused, *(_EVIDENCE if self.health_score else ())])
            if name in given
        ]:
            doubts.append(
                f"{', '.join(ignored)}: not used {'beside health_score' if self.health_score else 'for this class'}"
            )
        if known.is_per_km and self.external_rate_per_year is None:
            doubts.append(
                "CNAIM counts failures from condition alone; give external_rate_per_year for storms and diggers"
            )
        return doubts

    def _lives_years(self, known: AssetClass, is_new: bool, assumed: list[str]) -> list[float]:
        """Return the expected life in years at this site and duty, and then that of the tap changer if there is one.

        With `is_new` they are a replacement's. If the subtype had to be guessed, its name is added to `assumed`.
        """
        lives, family = known.lives_years, known.family
        if known.has_tap_changer:
            is_old = (
                not is_new and self.commissioned is not None and self.commissioned.year < _SHORTER_LIVES_FROM
            )
            normal = lives["Pre 1980" if is_old else "Post 1980"]
        elif self.subtype is not None and len(lives) > 1:
            if (
                normal := next(
                    (years for name, years in lives.items() if _key(name) == _key(self.subtype)), 0
                )
            ) == 0:
                raise InputError(
                    Problem(
                        f"the subtype {self.subtype!r} is not known",
                        suggest(self.subtype, lives),
                        column="subtype",
                    )
                )
        else:
            normal = min(lives.values())
            assumed += ["subtype"] * (len(lives) > 1 and self.normal_life_years is None)
        indoors = known.indoors if self.indoors is None else self.indoors
        site = method.location_factor(family, indoors, self.coast_km, self.altitude_m, self.corrosion_index)
        if family == "transformer":
            duty = banded(
                f"{'hv ' * (known.level == 'hv')}transformer utilisation_percent", self.utilisation_percent
            )
        elif family == "cable":
            duty = (
                banded("cable utilisation_percent", self.utilisation_percent)
                + banded("cable voltage_percent", self.voltage_percent)
            ) / 2
        else:
            duty = 1.2 if self.frequent_operation and family == "switchgear" else 1.0
        own = [(self.normal_life_years or normal) / (duty * site)]
        return (
            [*own, lives["Tapchanger"] / (banded("tapchanger taps_per_day", self.taps_per_day) * site)]
            if known.has_tap_changer
            else own
        )

    def _modifiers(self, prefix: str, known: AssetClass, most_factors: list[int]) -> list[Modifier]:
        """Return the modifiers of the main unit, or of the tap changer if `prefix` is "tap_"."""
        cells, part = vars(self), "the tap changer's " * bool(prefix)
        observed, measured = (
            method.combined(factors_in(cells[f"{prefix}{name}_factors"]), most)
            for name, most in zip(("observed", "measured"), most_factors, strict=True)
        )
        modifiers = [
            Modifier(f"{part}observed condition", observed),
            Modifier(f"{part}measured condition", measured),
            Modifier(f"{part}condition", 1.0, cells[f"{prefix}condition_collar"] or NEW),
            Modifier("its make", 1.0, self.reliability_collar or NEW),
        ]
        if known.family == "transformer" and (oil := [cells[prefix + name] for name in OIL]) != [None] * len(
            OIL
        ):
            modifiers.append(method.oil_modifier(known.level, oil)._replace(name=f"{part or 'the '}oil test"))
        return modifiers

    def _scores(self, known: AssetClass, age_years: float | None, assumed: list[str]) -> list[Score]:
        """Return the scores of the asset and of any tap changer, on the day of the readings."""
        lives = self._lives_years(known, False, assumed)
        if self.health_score is not None or age_years is None:
            given = self.health_score or NEW
            return [method.with_forecast(given, given, age_years, lives[0], "the register")]
        modifiers, make, is_transformer = (
            self._modifiers("", known, known.most_factors),
            self.reliability_factor or 1.0,
            known.family == "transformer",
        )
        if is_transformer:
            gases = method.gas_score([getattr(self, name) for name in GASES])
            modifiers += [
                method.gas_modifier(
                    known.level,
                    gases,
                    self.previous_dga_score
                    if any(getattr(self, name) is not None for name in GASES)
                    else None,
                ),
                method.furfural_modifier(self.furfural_ppm or 0),
            ]
        scores = [
            method.scored(
                age_years,
                lives[0],
                modifiers,
                4 if is_transformer else 2,
                make,
                self.condition_cap or WORST_TODAY,
            )
        ]
        if known.has_tap_changer:
            tap_years = age_years if self.tap_age_years is None else self.tap_age_years
            scores.append(
                method.scored(
                    tap_years,
                    lives[1],
                    self._modifiers("tap_", known, [3, 1]),
                    2,
                    make,
                    self.tap_condition_cap or WORST_TODAY,
                )
            )
        return scores

    def _when_new(self, known: AssetClass) -> Score:
        """Return the score of a new asset at this site and duty."""
        return Score(NEW, NEW, method.first_ageing_rate(min(self._lives_years(known, True, []))), "")

    def _after_work(
        self, known: AssetClass, scores: list[Score], since_years: float, service: Service
    ) -> float:
        """Return the score after a replacement or an overhaul.

        A score grows by a factor each year, so an overhaul gives back a part of its logarithm.
        """
        after_years = service.years_ahead - service.restored_after_years
        if service.restored >= 1:
            return self._when_new(known).after(after_years)
        before = [each.after(since_years + service.restored_after_years) for each in scores]
        return max(
            each._replace(value=NEW * math.pow(value / NEW, 1 - service.restored)).after(after_years)
            for each, value in zip(scores, before, strict=True)
        )


def _key(name: str) -> str:
    """Return a class's name for look-up: in lower case, without spaces, punctuation or "(GM)"."""
    return re.sub(r"\(gm\)|[\W_]", "", name.casefold())


@lru_cache(1024)
def _class_named(name: str) -> AssetClass:
    """Return the CNAIM asset class of this name, or raise `InputError` with the nearest names."""
    for known in method.classes().values():
        if _key(name) in (_key(known.name), _key(known.name.replace("6.6/", ""))):
            return known
    raise InputError(
        Problem(
            f"CNAIM has no asset class {name!r} that gridrisk scores",
            suggest(name, method.classes()),
            column="type",
        )
    )
