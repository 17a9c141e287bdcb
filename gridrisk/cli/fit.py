"""`gridrisk fit`: from a test log or failure records to the life-law columns of a fleet row."""

import math
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gridrisk.cli.console import note, say, show_table, warn
from gridrisk.cli.ending import computing
from gridrisk.cli.outcome import Answer
from gridrisk.core.errors import InputError, Problem

if TYPE_CHECKING:
    from gridrisk.studies.life_fit import LifeFit

_DAY = ["%Y-%m-%d"]


@computing()
def fit(
    data: Annotated[Path, Argument(help="Table with `cycles` or `years`, and `failed`; or dated records.")],
    law: Annotated[str | None, Option(help="weibull or lognormal; by default the more likely.")] = None,
    positions: Annotated[
        int | None,
        Option(min=1, help="Positions on a rig whose failed units were replaced; DATA is its log."),
    ] = None,
    stop: Annotated[
        float | None, Option(help="The rig's counter at the end; by default the last failure.")
    ] = None,
    observed_from: Annotated[
        datetime | None, Option(formats=_DAY, help="First day of dated records.")
    ] = None,
    as_of: Annotated[datetime | None, Option(formats=_DAY, help="Last day of dated records.")] = None,
    acceleration: Annotated[
        float | None, Option(help="Service cycles that one test cycle stands for.")
    ] = None,
    test_rise_k: Annotated[float | None, Option(help="Or: junction temperature rise in the test...")] = None,
    service_rise_k: Annotated[float | None, Option(help="...and in service.")] = None,
    burn_in: Annotated[float, Option(min=0, help="Test cycles that new units pass before service.")] = 0,
    replicates: Annotated[int, Option(min=0, help="Bootstrap samples for p-values; 0 for no tests.")] = 499,
    seed: Annotated[int, Option(min=0, help="Seed of the bootstrap.")] = 1,
    plot: Annotated[Path | None, Option(help="Write the probability papers to this HTML file.")] = None,
    csv: Annotated[bool, Option("--csv", help="Print only the fleet columns.")] = False,
    decimal: Annotated[str | None, Option(help="Decimal mark, if the file leaves it open: . or ,")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd, if the file leaves it open.")] = None,
    encoding: Annotated[str | None, Option(help="Code page of a file that is not Unicode.")] = None,
    sheet: Annotated[str | None, Option(help="Sheet of a workbook.")] = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="YOURS=OURS", help="What a column means, as time=years; repeat for more."),
    ] = None,
) -> Answer:
    """Fit a life law to a test log or to failure records."""
    from pydantic import ValidationError

    from gridrisk.equipment.base import field_problems
    from gridrisk.settings.reading import ReadingSettings
    from gridrisk.studies.life_fit import fit_life

    if plot and (plot.suffix.lower() not in (".html", ".htm") or not plot.parent.is_dir()):
        raise InputError(
            Problem(f"cannot write the plot to {plot}", "Name an .html file in a folder that exists")
        )
    try:
        reading = ReadingSettings.model_validate(
            {
                "decimal": decimal,
                "date_order": date_order,
                "encoding": encoding,
                "sheet": sheet or (),
                "columns": _mapping(column or []),
            }
        )
    except ValidationError as error:
        found = field_problems(error, ReadingSettings)
        raise InputError(
            Problem(f"--{p.column}: {p.message}".replace("_", "-", 1), p.remedy) for p in found
        ) from None
    result = fit_life(
        data,
        law=law and law.lower(),
        positions=positions,
        stop=stop,
        observed_from=observed_from.date() if observed_from else None,
        as_of=as_of.date() if as_of else None,
        acceleration=_acceleration(acceleration, test_rise_k, service_rise_k),
        burn_in=burn_in,
        replicates=replicates,
        seed=seed,
        reading=reading,
    )
    warn(result.warnings)
    if not csv:
        _show_fits(result)
        _show_service(result)
    say(",".join(result.fleet_columns))
    say(",".join(f"{value:.6g}" for value in result.fleet_columns.values()))
    if plot:
        result.plot(plot)
        note(f"Probability papers: {plot}")
    return _answer(result)


def _answer(result: "LifeFit") -> Answer:
    """Return a life fit as the answer that `--json` prints."""
    import pandas as pd

    tests = [{"law": family} | asdict(test) for family, own in result.tests.items() for test in own]
    figures = {
        "law": result.chosen,
        "unit": result.unit,
        "log_likelihood": {family: fit.log_likelihood for family, fit in result.fits.items()},
        "acceleration": result.acceleration,
        "rate_error_factor": result.rate_error_factor,
        "fleet_columns": result.fleet_columns,
    }
    summary = (
        f"By the {result.chosen} law, the mean life in service is {_number(result.law.mean)} {result.unit}."
    )
    tables = {"parameters": result.parameters, "goodness_of_fit": pd.DataFrame(tests)}
    return Answer(result.file, summary, tables, figures, result.warnings)


def _mapping(pairs: list[str]) -> dict[str, str]:
    """Return our name for each of the user's columns, from the texts of `--column YOURS=OURS`."""
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(Problem(f"--column: {wrong[0]!r} has no '='", "Write it as --column time=years"))
    return {pair.rpartition("=")[0].strip(): pair.rpartition("=")[2].strip() for pair in pairs}


def _acceleration(given: float | None, test_rise_k: float | None, service_rise_k: float | None) -> float:
    """Return the service cycles that one test cycle stands for: as given, from the temperature rises, or else 1."""
    from gridrisk.lifetime.accelerated import acceleration_factor

    if test_rise_k is None and service_rise_k is None:
        return 1.0 if given is None else given
    if given is not None or test_rise_k is None or service_rise_k is None:
        raise InputError("Give either --acceleration, or both --test-rise-k and --service-rise-k")
    return acceleration_factor(test_rise_k, service_rise_k)


def _number(value: float) -> str:
    """Return a number as text, with "-" for NaN and "no bound" for infinity."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "no bound"
    return f"{value:,.0f}" if 1e3 <= value < 1e12 else f"{value:.4g}"


def _show_fits(result: "LifeFit") -> None:
    """Print the parameters and the goodness of fit of each law."""
    data = result.data
    late = f", {data.late_entries:,} entered late" if data.late_entries else ""
    say(f"{len(data):,} units: {data.failures:,} failed, {len(data) - data.failures:,} survived{late}.")
    rows = [(*names, *map(_number, figures)) for names, *figures in result.parameters.itertuples()]
    header = ["law", "parameter", "most likely", "95 % from", "to", "on paper"]
    show_table(f"Fits, in {result.unit} as observed (b10: a tenth have failed)", header, rows, text_columns=2)
    say(
        "Log-likelihood: "
        + ", ".join(f"{name} {fit.log_likelihood:.2f}" for name, fit in result.fits.items())
    )
    if result.tests:
        tests = [
            (
                same[0].test,
                *(c for t in same for c in (f"{t.statistic:.3f}", f"{t.p_value:.3f} ± {t.p_std_error:.3f}")),
            )
            for same in zip(*result.tests.values(), strict=True)
        ]
        header = ["test", *(title for family in result.tests for title in (family, "p"))]
        show_table(
            "Goodness of fit (a small p speaks against the law; chi-square needs 50 failures)", header, tests
        )


def _show_service(result: "LifeFit") -> None:
    """Print what the chosen law means for units in service."""
    law, unit = result.law, result.unit
    forced = f", {result.acceleration:.4g} times as long as in the test" if result.acceleration != 1 else ""
    say(f"\nIn service, by the {result.chosen} law", "bold")
    say(f"Mean life {_number(law.mean)} {unit}{forced}; b10 {_number(float(law.quantile(0.1)))}.")
    if result.burn_in:
        passed = result.burn_in * result.acceleration
        b10 = float(law.after_burn_in(passed).quantile(0.1))
        say(
            f"Burn-in removes {1 - law.survival(passed):.2%} of new units; b10 of the rest is {_number(b10)}."
        )
    say(
        f"By its intervals, these assets have a rate_error_factor of {result.rate_error_factor:.2f}; give them "
        "one rate_group."
    )
    row = "thyristor_oltc row" if unit == "cycles" else "component row, beside commissioned"
    say(f"\nColumns for a {row}", "bold")
