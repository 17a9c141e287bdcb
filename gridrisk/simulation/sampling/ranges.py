"""The indices under each draw of the uncertain figures, without solving a state again.

Kept states are weighed by how much more likely a draw makes them. Where so much is down at once that those weights
would be noise, each asset's share is scaled instead, by the outages that it loses load with.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import distinct, looked_up, membership, padded
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.rate_draws import RateDraws
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.engine.tally import SUM
from gridrisk.simulation.sampling.kept_states import FREQUENCIES, QUANTITIES, KeptStates, kept_states, size_of
from gridrisk.simulation.sampling.thinning import thinned

_MOST_WEIGHT_VARIANCE, _MOST_STATES = 6.0, 5000
_MOST_ASSETS, _MOST_COMBINATIONS, _HIGHEST_ORDER = 500, 2000, 8
_SMALL_OVERLAPS = 0.1  # of EENS: up to this, scaling a radial grid's single outages is as good as exact
_DRAWS_AT_ONCE = 256


@dataclass(frozen=True)
class Ranges:
    """All by draw. `ratios` are to the run's estimates, and `shares_mwh` is for the `assets` with the most risk."""

    ratios: dict[str, Floats]
    rel_error: Floats
    assets: Ints
    shares_mwh: Floats
    is_rough: bool


def ranges_of(simulated: Simulated, model: RiskModel, draws: RateDraws) -> Ranges:
    estimator, patterns = simulated.estimator, simulated.workings.patterns if simulated.workings else None
    weights = _parts_by_outage(estimator, model, patterns)
    share_mwh, risk = _total(estimator, "asset.eens.share"), weights["eens"] + 1e-9 * weights["eens"].mean()
    assets, shares_mwh = _shares(estimator, draws, np.where(risk > 0, risk, model.outages.probability))
    kept = kept_states(estimator)
    if kept is not None and draws.weight_variance() <= _MOST_WEIGHT_VARIANCE:
        return Ranges(*_reweighted(kept, draws), assets, shares_mwh, False)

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
    is_rough = bool(
        patterns is None or abs(weights["eens"].sum() * year_h - failed_mwh) > _SMALL_OVERLAPS * failed_mwh
    )
    return Ranges(ratios, np.zeros(len(mwh)), assets, shares_mwh, is_rough)


def _total(estimator: Estimator, name: str) -> Floats:
    exact, sampled = estimator.exact.sums, estimator.sampled
    return sampled.sums[name][SUM] / sampled.samples + (exact[name][SUM] if name in exact else 0)


def _reweighted(kept: KeptStates, draws: RateDraws) -> tuple[dict[str, Floats], Floats]:
    outages, classes = draws.outages, len(draws.log_odds)
    states = looked_up(
        np.where(draws.log_odds.any(axis=1), np.arange(classes), -1)[draws.of_outage], kept.states, -1
    )
    first, number = distinct(states)
    merging = sparse.csr_array((np.ones(len(number)), (number, np.arange(len(number)))))
    rows, chance = thinned(np.random.default_rng(0), size_of(merging @ kept.values), _MOST_STATES)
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
    by_process = sparse.csr_array(
        (outages.probability, (outages.process, draws.of_outage)), (outages.processes, classes)
    )
    totals, errors = [], []
    for start in range(0, draws.log_odds.shape[1], _DRAWS_AT_ONCE):
        log_odds, shorter = (
            draws.log_odds[:, start : start + _DRAWS_AT_ONCE],
            np.expm1(-draws.log_duration[:, start : start + _DRAWS_AT_ONCE]),
        )
        weight = np.exp(np.minimum(down @ log_odds.astype(np.float32), 40))
        all_up = np.exp(-np.log1p(by_process @ np.expm1(log_odds)).sum(axis=0))
        total = (values.T.astype(np.float32) @ weight).astype(float)
        for name, by_class in zip(FREQUENCIES, begun, strict=True):
            if shorter.any():
                total[QUANTITIES.index(name)] += np.sum((by_class @ weight) * shorter, axis=0)
        totals.append(np.maximum(total, 0) * all_up)
        errors.append(np.sqrt(variance.astype(np.float32) @ weight**2) / np.maximum(total[0], 1e-300))
    nominal = values.sum(axis=0)
    ratios = np.hstack(totals) / np.where(nominal > 0, nominal, 1)[:, None]
    return dict(zip(QUANTITIES, ratios, strict=True)), np.concatenate(errors)


def _parts_by_outage(estimator: Estimator, model: RiskModel, patterns: object) -> dict[str, Floats]:
    """By quantity, weights in proportion to what each outage adds to it."""
    grid, outages = model.grid, model.outages
    if (always := getattr(patterns, "always", None)) is None:
        return {"eens": np.maximum(_total(estimator, "outage.saved"), 0)}
    mean_mw, entering = grid.demand_mw(grid.time.mean_row), outages.is_entry / outages.duration_h
    losing, customers = (np.diff(always.indptr) > 0)[outages.effect], always @ grid.demands.customers
    sustained = np.minimum(
        customers[outages.effect], looked_up(customers[outages.effect], outages.outlasting)
    )
    parts = {
        "eens": (always @ mean_mw)[outages.effect],
        "lole": losing,
        "lolf": losing * entering,
        "saidi": sustained,
        "saifi": sustained * entering,
        **(
            {"cost": (always @ (mean_mw * model.prices.first_hour_per_mwh()))[outages.effect]}
            if model.prices
            else {}
        ),
    }
    return {name: outages.probability * part for name, part in parts.items()}


def _shares(estimator: Estimator, draws: RateDraws, risk: Floats) -> tuple[Ints, Floats]:
    """`risk` weighs the stages of a failure. All rates times x make an asset's share x ^ (its saving / its share)."""
    outages, share_mwh = draws.outages, _total(estimator, "asset.eens.share")[:-1]
    assets = np.argsort(-share_mwh, kind="stable")[: min(_MOST_ASSETS, np.count_nonzero(share_mwh > 0))]
    exact, sampled = estimator.exact.combinations, estimator.sampled
    mwh = {key: sums[SUM] for key, sums in exact.items()}
    for key, sums in sampled.combinations.items():
        mwh[key] = mwh.get(key, 0.0) + sums[SUM] / sampled.samples
    keys = sorted(filter(None, mwh), key=mwh.__getitem__, reverse=True)[:_MOST_COMBINATIONS]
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
        (combined @ involved[:, assets]).T * (np.array([mwh[key] for key in keys]) / np.maximum(order, 1))
    )
    known_mwh, together = (
        parts.sum(axis=1),
        np.exp(np.minimum(combined @ log_mean(outages.incident, used, len(outages.incidents)), 40)),
    )
    is_known, divisor = known_mwh > 0, np.where(known_mwh > 0, known_mwh, 1)
    log_ratio = log_mean(outages.asset, assets, outages.assets)
    log_ratio[is_known] = np.log((parts @ together)[is_known] / divisor[is_known, None])
    power = np.clip(_total(estimator, "asset.eens.saved")[assets] / share_mwh[assets], 0, _HIGHEST_ORDER)
    power /= np.where(is_known, parts @ order / divisor, 1)
    return assets, share_mwh[assets, None] * np.exp(power[:, None] * log_ratio)
