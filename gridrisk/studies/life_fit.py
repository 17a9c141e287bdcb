"""The fit of a life law that a fleet row can use, to a test log or failure records."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.equipment.ageing import law_columns
from gridrisk.files.life_table import Unit, read_lives
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.files.table import TableSource
from gridrisk.lifetime.accelerated import in_service
from gridrisk.lifetime.data import LifeData
from gridrisk.lifetime.fitting import FAMILIES, Family, Fit, fit_law, fit_on_paper
from gridrisk.lifetime.goodness import GoodnessOfFit, goodness_of_fit
from gridrisk.lifetime.laws import Lognormal, Weibull, require_positive
from gridrisk.lifetime.updating import Z_90
from gridrisk.report.probability_paper import probability_paper_page
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.uncertainty import MAX_ERROR_FACTOR
from gridrisk.settings.validation import section_from

# Below these, a fit gets a warning. Higher values warn of more fits, sound ones among them. Chosen by judgement.
_FEW_FAILURES = 10
_CLEAR_LEAD = 2.0  # in log-likelihood


@dataclass(frozen=True)
class LifeFit:
    """The life laws fitted to some lives.

    `fits` and `tests` describe the data as observed; `law` and `fleet_columns` are for service.
    """

    data: LifeData
    unit: Unit
    file: str
    fits: dict[Family, Fit]
    tests: dict[Family, list[GoodnessOfFit]]
    chosen: Family
    acceleration: float
    burn_in: float
    warnings: tuple[Note, ...]

    @property
    def law(self) -> Weibull | Lognormal:
        """The chosen law, scaled by `acceleration` to lives in service."""
        return in_service(self.fits[self.chosen].law, self.acceleration)

    @property
    def fleet_columns(self) -> dict[str, float]:
        """The law as cells of a fleet row: a `thyristor_oltc` if the lives are in cycles, a `component` if in years."""
        burn_in = {"burn_in_cycles": self.burn_in * self.acceleration} if self.burn_in else {}
        return law_columns(self.law, self.unit) | burn_in

    @property
    def rate_error_factor(self) -> float:
        """The error factor of the fitted failure rate: the larger of those at the B10 life and the scale or median."""
        fit, factors = self.fits[self.chosen], []
        for name in ("b10", "scale" if isinstance(fit.law, Weibull) else "median"):
            low, high = fit.ci95[name]
            life = float(fit.law.quantile(0.1)) if name == "b10" else getattr(fit.law, name)
            slope = float(fit.law.hazard(life) * life / fit.law.cumulative_hazard(life))
            factors.append(slope * math.log(high / low) / (2 * Z_95) * Z_90 if low > 0 else math.inf)
        return math.exp(min(max(factors), math.log(MAX_ERROR_FACTOR)))

    @property
    def parameters(self) -> pd.DataFrame:
        """Each law's figures by maximum likelihood, with 95 % intervals, and from the line on probability paper."""

        def figures(law: Weibull | Lognormal) -> dict[str, float]:
            return asdict(law) | {"b10": float(law.quantile(0.1))}

        rows = []
        for family, fit in self.fits.items():
            line = fit_on_paper(self.data, fit.law)
            on_paper = figures(line) if line else {}
            rows += [
                (family, name, value, *fit.ci95[name], on_paper.get(name, float("nan")))
                for name, value in figures(fit.law).items()
            ]
        columns = ["law", "parameter", "value", "ci95_low", "ci95_high", "on_paper"]
        return pd.DataFrame(rows, columns=columns).set_index(["law", "parameter"])

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Write the probability papers as one HTML file that opens offline."""
        page = probability_paper_page(self.data, self.fits, self.unit, Path(self.file).name)
        Path(path).write_text(page, encoding="utf-8")


@warning_filters_kept()
def fit_life(
    source: TableSource,
    *,
    law: str | None = None,
    positions: int | None = None,
    stop: float | None = None,
    observed_from: date | None = None,
    as_of: date | None = None,
    acceleration: float = 1.0,
    burn_in: float = 0.0,
    replicates: int = 499,
    seed: int = 1,
    reading: ReadingSettings | Mapping[str, Any] | None = None,
) -> LifeFit:
    """Fit a Weibull and a lognormal law to lives, which may be censored or observed from some age on.

    Args:
        source: A table of lives, as a file or a DataFrame.
        law: "weibull" or "lognormal"; by default the more likely one.
        positions: Of a test in which failed units are replaced.
        stop: The cycles at which that test ended.
        observed_from: For dated records, the day from which failures were recorded.
        as_of: The day on which they end.
        acceleration: The cycles of service that a test cycle stands for.
        burn_in: The test cycles that new units will pass before service.
        replicates: The size of the bootstrap; 0 leaves out the tests of fit.
        seed: Of the bootstrap.
        reading: The keys of the study file's [reading] section.

    Returns:
        Both fits with their intervals, the chosen one, and warnings.

    Raises:
        InputError: If the table cannot be read, or has too few failures.
    """
    if law is not None and law not in FAMILIES:
        raise InputError(Problem(f"there is no law {law!r}", suggest(law, FAMILIES)))
    require_positive(acceleration=acceleration, **({"burn_in": burn_in} if burn_in else {}))
    table = read_lives(
        source,
        section_from(ReadingSettings, reading, "reading"),
        positions=positions,
        stop=stop,
        observed_from=observed_from,
        as_of=as_of,
    )
    if burn_in and table.unit != "cycles":
        raise InputError(Problem("burn-in is for lives in cycles", "Leave it out", table.file))
    fits: dict[Family, Fit] = {}
    tests: dict[Family, list[GoodnessOfFit]] = {}
    refusals: list[Problem] = []
    for family in FAMILIES:
        try:
            fits[family] = fit_law(table.data, family)
        except InputError as error:
            refusals += [Problem(problem.message, problem.remedy, table.file) for problem in error.problems]
    wanted = [family for family in fits if law in (None, family)]
    if not wanted:
        raise InputError(dict.fromkeys(refusals))
    if replicates:
        tests = {
            family: goodness_of_fit(table.data, fit.law, replicates, seed) for family, fit in fits.items()
        }
    chosen = max(wanted, key=lambda family: fits[family].log_likelihood)
    warnings = (
        *table.warnings,
        *(Note(Code.LIFE_DATA, str(refusal)) for refusal in refusals),
        *_doubts(table.data, fits, chosen, tests.get(chosen, [])),
    )
    return LifeFit(table.data, table.unit, table.file, fits, tests, chosen, acceleration, burn_in, warnings)


def _doubts(
    data: LifeData, fits: dict[Family, Fit], chosen: Family, tests: list[GoodnessOfFit]
) -> list[Note]:
    """Return warnings on few failures, on laws that cannot be told apart, and on a rejected law."""
    doubts = []
    if data.failures < _FEW_FAILURES:
        doubts.append(
            Note(
                Code.LIFE_DATA,
                f"With {data.failures} failures the shape tends to come out too steep, and the intervals too narrow.",
            )
        )
    likelihoods = [fit.log_likelihood for fit in fits.values()]
    if len(fits) > 1 and max(likelihoods) - min(likelihoods) < _CLEAR_LEAD:
        doubts.append(
            Note(
                Code.LIFE_LAW_REJECTED,
                "The data do not tell the two laws apart; outside the lives observed they may differ widely.",
            )
        )
    if against := [test.test for test in tests if test.p_value <= 0.05]:
        doubts.append(
            Note(
                Code.LIFE_LAW_REJECTED,
                f"At the 5 % level, the {chosen} law is rejected by: {', '.join(against)}.",
            )
        )
        if len(data.failures_and_at_risk()[0]) < 0.8 * data.failures:
            doubts.append(
                Note(
                    Code.LIFE_DATA,
                    "Many failures share one life. Rounded lives can make the tests reject a sound law.",
                )
            )
    return doubts
