"""The indices under each draw of the uncertain rates and repair times, without solving a state again.

Kept states are weighed by how much more likely a draw makes them. Where so much is down at once that those weights
would be noise, each asset's share is scaled instead, by the outages that it loses load with.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import distinct, looked_up, membership, padded
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.groupings import SYSTEM
from gridrisk.grid.rate_draws import RateDraws
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.engine.tally import SUM
from gridrisk.simulation.sampling.dependent_ranges import dependent_totals
from gridrisk.simulation.sampling.exact.first_order import FirstOrder
from gridrisk.simulation.sampling.exact.part import ExactPart
from gridrisk.simulation.sampling.kept_states import FREQUENCIES, QUANTITIES, KeptStates, kept_states, size_of
from gridrisk.simulation.sampling.thinning import thinned

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Beyond this variance, reweighting gives way to scaling, which is smoother but approximate. More states reduce the
# noise, and take time.
_MAX_WEIGHT_VARIANCE, _MAX_STATES = 6.0, 5000
# Caps on the assets that get a range, the combinations behind it, and the power of the rates. They bound the work.
_MAX_ASSETS, _MAX_COMBINATIONS, _HIGHEST_ORDER = 500, 2000, 8
_SMALL_OVERLAPS = 0.1  # of EENS: up to this, scaling the single outages is as good as exact
# Larger blocks are quicker, and take more memory.
_DRAWS_AT_ONCE, _ENTRIES_AT_ONCE = 256, 2**21

# From the logarithms of odds and of durations, by class and draw, and the factor that keeps each component's
# probabilities summing to one: to the quantities by draw, and the error of EENS.
_UnderDraws = Callable[[Floats, Floats, Floats], tuple[Floats, Floats | float]]


@dataclass(frozen=True)
class Ranges:
    """The indices and the assets' shares under each draw of the uncertain failure data.

    `ratios` has each quantity over the run's own estimate, and `rel_error` the sampling error of EENS, both by draw.
    `shares_mwh` is by draw for each of the `assets` with the most risk. `is_rough` marks an approximation by scaling.
    """

    ratios: dict[str, Floats]
    rel_error: Floats
    assets: Ints
    shares_mwh: Floats
    is_rough: bool


def ranges_of(simulated: Simulated, model: RiskModel, draws: RateDraws) -> Ranges:
    """Return a sampling run's indices and largest shares under each draw of the uncertain figures."""
    estimator, exact = simulated.estimator, simulated.design.exact
    weights, summed_mwh = _parts_by_outage(estimator, exact.control.first_order)
    share_mwh, risk = _total(estimator, "asset.eens.share"), weights["eens"] + 1e-9 * weights["eens"].mean()
    assets, shares_mwh = _shares(estimator, draws, np.where(risk > 0, risk, model.outages.probability))
    crowding = 1.0 if model.dependence is None else model.dependence.crowding
    if draws.weight_variance(crowding) <= _MAX_WEIGHT_VARIANCE:
        return Ranges(*_ratios(kept_states(estimator), exact, draws), assets, shares_mwh, False)

    def linear(by_outage: Floats, log_factor: Floats) -> Floats:
        return (
            draws.by_class(by_outage) @ np.exp(log_factor) / by_outage.sum()
            if by_outage.any()
            else np.ones(log_factor.shape[1])
        )

    rest = weights["eens"] * ~np.isin(model.outages.asset, assets)
    failed_mwh = share_mwh[:-1].sum()
    mwh = shares_mwh.sum(axis=0) + (failed_mwh - share_mwh[assets].sum()) * linear(rest, draws.log_odds)
    beyond = mwh / (failed_mwh or 1) / linear(weights["eens"], draws.log_odds)
    ratios, year_h = {}, model.grid.time.year_h
    for name in QUANTITIES:
        failed = linear(
            weights.get(name, weights["eens"]), draws.log_odds - (name in FREQUENCIES) * draws.log_duration
        )
        ratios[name] = (share_mwh[-1] + failed_mwh * failed * beyond) / share_mwh.sum()
    # Time with some load lost cannot exceed the year, and only the rest of it can see a loss begin.
    lolp = float(np.clip(_total(estimator, "lole")[0] / year_h, 1e-300, 1 - 1e-12))
    ratios["lolf"] *= np.exp(np.log1p(-lolp) * (ratios["lole"] - 1))
    ratios["lole"] = -np.expm1(np.log1p(-lolp) * ratios["lole"]) / lolp
    is_rough = bool(abs(summed_mwh - failed_mwh) > _SMALL_OVERLAPS * failed_mwh)
    return Ranges(ratios, np.zeros(len(mwh)), assets, shares_mwh, is_rough or model.dependence is not None)


def _total(estimator: Estimator, name: str) -> Floats:
    """Return a quantity's estimate by item: its exact sum plus the mean of its samples."""
    exact, sampled = estimator.exact.sums, estimator.sampled
    return sampled.sums[name][SUM] / sampled.samples + (exact[name][SUM] if name in exact else 0)


def _ratios(kept: KeptStates | None, exact: ExactPart, draws: RateDraws) -> tuple[dict[str, Floats], Floats]:
    """Return each quantity over its nominal value, and the relative error of EENS, both by draw."""
    model, first_order = exact.control.model, exact.control.first_order
    if model.dependence is None:
        totals, error_mwh = _independent_totals(kept, exact, draws)
    else:
        summed = _by_outage(first_order) if first_order else {}
        summed |= {"lole": summed["lole"] * model.grid.time.year_h} if summed else {}
        totals, error_mwh = dependent_totals(model, kept, summed, draws)
    totals += np.array([exact.intact.get(name, 0.0) for name in QUANTITIES])[:, None]
    ratios = np.maximum(totals[:, :-1], 0) / np.where(totals[:, -1:] > 0, totals[:, -1:], 1)
    return dict(zip(QUANTITIES, ratios, strict=True)), (error_mwh / np.maximum(totals[0], 1e-300))[:-1]


def _independent_totals(kept: KeptStates | None, exact: ExactPart, draws: RateDraws) -> tuple[Floats, Floats]:
    """Return what outages add to `QUANTITIES`, by quantity and draw, and the standard error of EENS by draw.

    An extra last draw has the nominal rates.
    """
    log_odds, log_duration = (np.pad(each, ((0, 0), (0, 1))) for each in (draws.log_odds, draws.log_duration))
    totals = np.zeros((len(QUANTITIES), log_odds.shape[1]))
    error_mwh = np.zeros(log_odds.shape[1])
    at_once = int(np.clip(_ENTRIES_AT_ONCE / draws.outages.processes, 1, _DRAWS_AT_ONCE))
    parts = [] if kept is None else [_reweighted(exact.control.model, kept, draws)]
    parts += [_resummed(first_order, draws)] if (first_order := exact.control.first_order) else []
    by_process = _by_process(draws, draws.outages.probability)
    for some in (slice(first, first + at_once) for first in range(0, len(error_mwh), at_once)):
        scale = 1 / (1 + by_process @ np.expm1(log_odds[:, some]))
        for part in parts:
            total, error = part(log_odds[:, some], log_duration[:, some], scale)
            totals[:, some], error_mwh[some] = totals[:, some] + total, error_mwh[some] + error
    return totals, error_mwh


def _by_outage(first_order: FirstOrder) -> dict[str, Floats]:
    """Return what each outage adds to the system's quantities if alone, per probability; for LOLE, whether it does."""
    events = first_order.groups[SYSTEM]
    return first_order.per_probability | {
        "lole": events.strikes.sum(axis=1),
        "lolf": events.rises.sum(axis=1),
    }


def _by_process(draws: RateDraws, by_outage: Floats) -> sparse.csr_array:
    """Return a figure by outage, summed into a matrix by component and class of uncertain rate."""
    outages = draws.outages
    return sparse.csr_array(
        (by_outage, (outages.process, draws.of_outage)), (outages.processes, len(draws.log_odds))
    )


def _resummed(first_order: FirstOrder, draws: RateDraws) -> _UnderDraws:
    """Return the function that gives the first-order sums under some draws."""
    probability = draws.outages.probability
    by_outage = _by_outage(first_order)
    terms = {name: _by_process(draws, probability * by_outage.get(name, 0.0)) for name in QUANTITIES}

    def under(log_odds: Floats, log_duration: Floats, scale: Floats) -> tuple[Floats, Floats | float]:
        odds, rates = np.exp(log_odds), np.exp(log_odds - log_duration)
        found = {
            name: scale * (term @ (rates if name in FREQUENCIES else odds)) for name, term in terms.items()
        }
        log_clear = np.log1p(-found["lole"])
        found["lolf"] *= np.exp(log_clear.sum(axis=0) - log_clear)
        found["lole"] = -np.expm1(log_clear.sum(axis=0, keepdims=True)) * first_order.model.grid.time.year_h
        return np.array([found[name].sum(axis=0) for name in QUANTITIES]), 0.0

    return under


def _reweighted(model: RiskModel, kept: KeptStates, draws: RateDraws) -> _UnderDraws:
    """Return the function that gives the kept states' sums under some draws."""
    classes = len(draws.log_odds)
    states = looked_up(
        np.where(draws.log_odds.any(axis=1), np.arange(classes), -1)[draws.of_outage], kept.states, -1
    )
    first, number = distinct(states, kept.hours)
    merging = sparse.csr_array((np.ones(len(number)), (number, np.arange(len(number)))))
    rows, chance = thinned(np.random.default_rng(0), size_of(merging @ kept.values), _MAX_STATES)
    merging = sparse.csr_array(sparse.diags_array(1 / chance) @ merging[rows])
    values, down = merging @ kept.values, membership(states[first[rows]], classes).astype(np.float32)
    variance = merging.power(2) @ kept.variance + values[:, 0] ** 2 * (1 - chance)
    row, column = np.nonzero(states >= 0)
    begun = [
        (
            merging
            @ sparse.csr_array(
                (kept.begun[row, column, n], (row, states[row, column])), (len(states), classes)
            )
        ).T.astype(np.float32)
        for n in range(len(FREQUENCIES))
    ]
    hourly = model.hourly_odds(kept.hours[first[rows]])

    def under(log_odds: Floats, log_duration: Floats, scale: Floats) -> tuple[Floats, Floats | float]:
        weight, all_up = np.exp(np.minimum(down @ log_odds.astype(np.float32), 40)), np.prod(scale, axis=0)
        if hourly is not None:
            factor = np.exp(log_odds)[draws.of_outage] * scale[model.outages.process]
            weight *= hourly.under(model.outages.probability[:, None] * factor)
        total = (values.T.astype(np.float32) @ weight).astype(float)
        for name, by_class in zip(FREQUENCIES, begun, strict=True):
            if log_duration.any():
                total[QUANTITIES.index(name)] += np.sum((by_class @ weight) * np.expm1(-log_duration), axis=0)
        return total * all_up, np.sqrt(variance.astype(np.float32) @ weight**2) * all_up

    return under


def _parts_by_outage(estimator: Estimator, first_order: FirstOrder | None) -> tuple[dict[str, Floats], float]:
    """Return, by quantity, weights in proportion to what each outage adds to it; and the EENS of single outages."""
    saved = {"eens": np.maximum(_total(estimator, "outage.saved"), 0)}
    if first_order is None:
        return saved, 0.0
    probability = first_order.model.outages.probability
    parts = _by_outage(first_order)
    summed_mwh = float(np.sum(probability * parts["eens"]))
    if 2 * summed_mwh < _total(estimator, "eens")[0]:
        return saved, summed_mwh
    return {name: probability * part for name, part in parts.items()} | saved, summed_mwh


def _shares(estimator: Estimator, draws: RateDraws, risk: Floats) -> tuple[Ints, Floats]:
    """Return the assets with the largest shares of EENS, and those shares in MWh a year under each draw.

    `risk` weighs the stages of a failure. All rates times x make an asset's share x ^ (its saving / its share).
    """
    outages, share_mwh = draws.outages, _total(estimator, "asset.eens.share")[:-1]
    assets = np.argsort(-share_mwh, kind="stable")[: min(_MAX_ASSETS, np.count_nonzero(share_mwh > 0))]
    exact, sampled = estimator.exact.combinations, estimator.sampled
    mwh = {key: sums[SUM] for key, sums in exact.items()}
    for key, sums in sampled.combinations.items():
        mwh[key] = mwh.get(key, 0.0) + sums[SUM] / sampled.samples
    keys = sorted(filter(None, mwh), key=mwh.__getitem__, reverse=True)[:_MAX_COMBINATIONS]
    members = padded(
        np.array(list(map(len, keys)), np.int64), np.array([n for key in keys for n in key], np.int32)
    )
    used, members[members >= 0] = np.unique(members[members >= 0], return_inverse=True)
    combined = membership(members, len(used))

    def log_mean(group: Ints, wanted: Ints, groups: int) -> Floats:
        by_class = sparse.csr_array((risk, (group, draws.of_outage)), (groups, len(draws.log_odds)))[wanted]
        total = by_class.sum(axis=1)[:, None]
        return np.log((by_class @ np.exp(draws.log_odds) + (total == 0)) / np.where(total > 0, total, 1))

    causes = [(outages.incidents[n].asset, *outages.incidents[n].stuck) for n in used.tolist()]
    involved = membership(
        padded(
            np.array(list(map(len, causes)), np.int64), np.array([a for own in causes for a in own], np.int32)
        ),
        outages.assets,
    )
    order = combined @ involved.sum(axis=1)
    parts = sparse.csr_array(
        (combined @ involved[:, assets]).T
        * (np.array([max(mwh[key], 0) for key in keys]) / np.maximum(order, 1))
    )
    known_mwh = parts.sum(axis=1)
    together = np.exp(np.minimum(combined @ log_mean(outages.incident, used, len(outages.incidents)), 40))
    is_known, divisor = known_mwh > 0, np.where(known_mwh > 0, known_mwh, 1)
    log_ratio = log_mean(outages.asset, assets, outages.assets)
    log_ratio[is_known] = np.log((parts @ together)[is_known] / divisor[is_known, None])
    power = np.clip(_total(estimator, "asset.eens.saved")[assets] / share_mwh[assets], 0, _HIGHEST_ORDER)
    power /= np.where(is_known, parts @ order / divisor, 1)
    return assets, share_mwh[assets, None] * np.exp(power[:, None] * log_ratio)
