"""The range of a sampling run's answer, given how well its rates and repair times are known."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.indices import FORMULAS, HEADLINES
from gridrisk.core.notes import Code, Note
from gridrisk.fleet.rate_errors import ASSUMED, RateErrors
from gridrisk.grid.rate_draws import RateDraws, draw_rates
from gridrisk.lifetime.updating import Z_90
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.sampling.kept_states import QUANTITIES
from gridrisk.simulation.sampling.ranges import Ranges, ranges_of

_LEVELS = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
# More draws give steadier percentiles, and more drivers a fuller table, in more time. These and the draws under
# dependence are chosen by judgement; _TOP is the ten of `top_ten_probability`.
_DRAWS, _TOP, _DRIVERS = 2048, 10, 20
_BEYOND_CHANCE = 6  # lists an input that has no effect as a driver about once in a hundred runs
_EENS = "eens_mwh_per_year"
NEEDS_SAMPLING = Note(
    Code.METHOD, 'The range that follows from uncertain rates is given only by method = "sampling".'
)
_DEPENDENT_DRAWS = 512  # each works out the joint law anew
_ROUGH = Note(
    Code.RANGE_ROUGH,
    "The range from uncertain rates is approximate: too much is down at once to weigh states again, so each asset's "
    "share is scaled. Check an end that matters by a run with those rates.",
)


@dataclass(frozen=True)
class Uncertainty:
    """The tables and notes on uncertain rates. `top_ten` is each asset's chance of being among the ten riskiest."""

    tables: dict[str, pd.DataFrame]
    top_ten: Floats | None = None
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)


def uncertainty_of(
    prepared: Prepared, simulated: Simulated, estimates: dict[str, Estimate], errors: RateErrors
) -> Uncertainty:
    """Return the indices' ranges under draws of the uncertain rates, and the inputs that drive the range of EENS."""
    outages, is_uncertain = prepared.model.outages, errors.is_uncertain
    if not is_uncertain[outages.causes.asset].any() or not estimates[_EENS].value[0] > 0:
        text = (
            "All rates are taken as exact, so errors are those of sampling alone. "
            "rate_error_factor says how well one is known."
        )
        return Uncertainty(
            {"uncertainty": _table(estimates, None)},
            assumptions=[Note(Code.METHOD, text)] * (not is_uncertain.any()),
        )
    most = _DRAWS if prepared.model.dependence is None else _DEPENDENT_DRAWS
    draws = draw_rates(outages, errors, prepared.inputs.study.simulation.seed, most)
    ranges = ranges_of(simulated, prepared.model, draws)
    top_ten = np.zeros(len(is_uncertain))
    tenth_mwh = np.sort(ranges.shares_mwh, axis=0)[-_TOP:][:1]
    top_ten[ranges.assets] = np.mean(ranges.shares_mwh >= tenth_mwh, axis=1) if len(ranges.assets) else 0
    tables = {
        "uncertainty": _table(estimates, ranges),
        "uncertainty_drivers": _drivers(draws, ranges, estimates[_EENS].value[0]),
    }
    return Uncertainty(tables, top_ten, [_ROUGH] * ranges.is_rough, [_basis(prepared, draws, is_uncertain)])


def _table(estimates: dict[str, Estimate], ranges: Ranges | None) -> pd.DataFrame:
    """Return the percentiles of each headline index, with errors. With no `ranges`, all equal its value."""
    rows = []
    for key in (key for key in HEADLINES if key in estimates and FORMULAS[key].quantity in QUANTITIES):
        formula, value, error = (
            FORMULAS[key],
            float(estimates[key].value[0]),
            float(estimates[key].std_error[0]),
        )
        row = (
            {"index": key, "value": value}
            | dict.fromkeys(_LEVELS, value)
            | {f"{name}_std_error": error for name in _LEVELS}
        )
        if ranges is not None and value > 0:
            ratio = ranges.ratios[formula.quantity] / (
                np.maximum(ranges.ratios[formula.over], 1e-300) if formula.over else 1
            )
            order = np.argsort(ratio)
            for name, level in _LEVELS.items():
                reach = np.sqrt(level * (1 - level) / len(ratio))
                low, middle, high = value * np.quantile(ratio, [level - reach, level, level + reach])
                near = order[int(len(ratio) * (level - reach)) : int(len(ratio) * (level + reach)) + 1]
                relative = max(error / value, float(np.median(ranges.rel_error[near])))
                row[name], row[f"{name}_std_error"] = (
                    middle,
                    float(np.hypot(relative * middle, (high - low) / 2)),
                )
        rows.append(row)
    return pd.DataFrame(rows)


def _drivers(draws: RateDraws, ranges: Ranges, eens_mwh: float) -> pd.DataFrame:
    """Return the uncertain rates and repair times that move EENS most, by their share of the variance of its logarithm.

    Each row has EENS in MWh a year with that input at its 5th and 95th percentile. Stepwise regression picks the rows.
    """
    log_ratio, deviates = (
        np.log(np.maximum(ranges.ratios["eens"], 1e-12)),
        draws.deviates[: len(draws.figures)],
    )
    apart = log_ratio - log_ratio.mean()
    rows: list[int] = []
    slope, left, median_mwh = np.zeros(0), apart, eens_mwh * np.exp(np.median(log_ratio))
    while len(rows) < min(_DRIVERS, len(deviates)):
        explained = (deviates @ left / len(left)) ** 2
        by_chance = (2 * np.log(len(deviates)) + _BEYOND_CHANCE) * np.var(left) / len(left)
        # Among many figures, some stand out by chance.
        if explained.max() <= by_chance + 1e-4 * np.var(apart):
            break
        rows.append(int(explained.argmax()))
        slope = np.linalg.lstsq(deviates[rows].T, apart)[0]
        left = apart - slope @ deviates[rows]
    table = pd.DataFrame(
        {
            "figure": pd.Series([draws.figures[row].name for row in rows], dtype=object),
            "source": pd.Series([draws.figures[row].source for row in rows], dtype=object),
            "error_factor": np.exp(Z_90 * draws.sigma[rows]),
            "share_of_variance": slope**2 / (np.var(apart) or 1),
            "eens_if_low_mwh_per_year": median_mwh * np.exp(-Z_90 * slope),
            "eens_if_high_mwh_per_year": median_mwh * np.exp(Z_90 * slope),
        }
    )
    return table.sort_values("share_of_variance", ascending=False, ignore_index=True)


def _basis(prepared: Prepared, draws: RateDraws, is_uncertain: np.ndarray) -> Note:
    """Return the note on what the range rests on: the draws, the assumed error factors, and the exact assets."""
    settings, parts = (
        prepared.inputs.study.uncertainty,
        [f"The range is of {draws.deviates.shape[1]:,} draws of the uncertain figures."],
    )
    if any(figure.source == ASSUMED for figure in draws.figures):
        parts.append(
            f"Those from a catalogue or model have assumed error factors: {settings.catalogue_rate_factor:g} on rates, "
            f"{settings.catalogue_repair_factor:g} on repair times and {settings.breaker_share_factor:g} on "
            "breakers' shares."
        )
    if exact := int(np.sum(~is_uncertain)):
        parts.append(f"{exact:,} assets with your own rates and no rate_error_factor are taken as exact.")
    return Note(Code.METHOD, " ".join(parts))
