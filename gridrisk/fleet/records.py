"""Rates and repair times, updated from an outage log, and whether the log bears the model out."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect
from gridrisk.files.outage_log import OutageLog
from gridrisk.files.table_header import loose_name
from gridrisk.fleet.asset import Asset, Update
from gridrisk.lifetime.updating import Z_90, count_p_value, pooled_rates, pooled_repair
from gridrisk.settings.uncertainty import UncertaintySettings

_HOUR = timedelta(hours=1)
_WEAR_BANDS = (0.25, 0.5, 0.75)
_IMPLAUSIBLE = 0.01
_VAGUE = UncertaintySettings()  # the prior of figures that are otherwise taken as exact


@dataclass(frozen=True)
class Evidence:
    """The assets with their updates, and the tables "rate_updates" and "model_check"."""

    assets: list[Asset]
    tables: dict[str, pd.DataFrame]
    warnings: list[Note]


def names_of(assets: Sequence[Asset]) -> dict[str, str]:
    """What a log may call an asset: its id; or, loosely, an id, name or element that no other has."""
    others: dict[str, set[str]] = defaultdict(set)
    for asset in assets:
        for name in filter(None, (asset.id, asset.extra.get("name"), f"{asset.element}:{asset.index}")):
            others[loose_name(str(name))].add(asset.id)
    return {name: ids.pop() for name, ids in others.items() if len(ids) == 1} | {a.id: a.id for a in assets}


def updated(
    assets: Sequence[Asset],
    conditions: Sequence[Condition],
    past_rate: Floats,
    log: OutageLog,
    settings: UncertaintySettings,
    within_factor: float,
) -> Evidence:
    """`past_rate` is each asset's modelled rate of outages in the middle of the time that it was observed."""
    rate, repair_h = np.array([outage_figures(condition) for condition in conditions]).reshape(-1, 2).T
    failures, repairs, out_h, years = np.array([_seen(asset, log) for asset in assets]).reshape(-1, 4).T
    expected, pools = past_rate * years, defaultdict(list)
    for position in np.flatnonzero(rate > 0).tolist():
        pools[assets[position].pool].append(position)
    new, bounds = list(assets), np.zeros((2, len(assets)))
    after, repair_after_h = rate.copy(), repair_h.copy()
    for members in pools.values():
        devices = [assets[position].equipment for position in members]
        rate_factor = max(
            each.rate_error_factor or _prior(settings, "catalogue_rate_factor") for each in devices
        )
        repair_factor = max(
            each.repair_error_factor or _prior(settings, "catalogue_repair_factor") for each in devices
        )
        found = pooled_rates(
            failures[members],
            expected[members],
            rate_factor,
            within_factor if len(members) > 1 and rate_factor > 1 else 1,
        )
        longer, repair_sigma = pooled_repair(
            int(repairs[members].sum()), float(np.sum(out_h[members] / repair_h[members])), repair_factor
        )
        for position, mean, sigma in zip(
            members, found.own_mean.tolist(), found.own_sigma.tolist(), strict=True
        ):
            new[position] = replace(
                assets[position], update=Update(mean, found.mean, longer, found.sigma, sigma, repair_sigma)
            )
        after[members], repair_after_h[members] = rate[members] * found.own_mean, repair_h[members] * longer
        whole = np.hypot(found.sigma, found.own_sigma)
        bounds[:, members] = after[members] * np.exp(np.outer([-Z_90, Z_90], whole) - whole**2 / 2)
    table = pd.DataFrame(
        {
            "id": pd.Series([asset.id for asset in assets], dtype=object),
            "kind": pd.Series([asset.equipment.kind for asset in assets], dtype=object),
            "pool": pd.Series([asset.pool for asset in assets], dtype=object),
            "years_observed": years,
            "failures": failures.astype(np.int64),
            "expected_failures": expected,
            "rate_before_per_year": rate,
            "rate_after_per_year": after,
            "rate_p05_per_year": bounds[0],
            "rate_p95_per_year": bounds[1],
            "repair_before_h": repair_h,
            "repair_after_h": repair_after_h,
        }
    )
    check = _model_check(
        table[rate > 0], np.array([c.wear for c in conditions], float)[rate > 0], within_factor
    )
    return Evidence(new, {"rate_updates": table, "model_check": check}, _warnings(table, check, assets, log))


def _prior(settings: UncertaintySettings, name: str) -> float:
    return getattr(settings if getattr(settings, name) > 1 else _VAGUE, name)


def outage_figures(condition: Condition) -> tuple[float, float]:
    """The rate of the lasting outages that a log would show, and their mean length."""
    modes = [mode for mode in condition.modes if mode.stages[0].effect != Effect.TEMPORARY]
    rate = sum(mode.rate_per_year for mode in modes)
    hours = sum(mode.rate_per_year * stage.duration_h for mode in modes for stage in mode.stages)
    return condition.units * rate, hours / rate if rate else math.nan


def observed_from(asset: Asset, log: OutageLog) -> datetime:
    commissioned = asset.equipment.commissioned
    return (
        log.start
        if commissioned is None
        else min(max(log.start, datetime.combine(commissioned, time())), log.end)
    )


def _seen(asset: Asset, log: OutageLog) -> tuple[float, float, float, float]:
    """Failures, finished repairs, hours under repair, and years in service."""
    since = observed_from(asset, log)
    outages = [outage for outage in log.outages.get(asset.id, ()) if outage.start >= since]
    timed = [
        (outage.end - outage.start, outage.is_cut_short)
        for outage in outages
        if outage.end and outage.end > outage.start
    ]
    out_h = sum(length / _HOUR for length, _ in timed)
    return (
        len(outages),
        sum(not is_open for _, is_open in timed),
        out_h,
        max((log.end - since) / _HOUR - out_h, 0) / HOURS_PER_YEAR,
    )


def _model_check(updates: pd.DataFrame, wear: Floats, within_factor: float) -> pd.DataFrame:
    """By kind, and then by band of wear."""
    edges = (0, *_WEAR_BANDS, 1)
    labels = np.array([f"{low:g} to {high:g}" for low, high in zip(edges, edges[1:], strict=False)])  # noqa: RUF007
    banded = updates.assign(wear=labels[np.searchsorted(_WEAR_BANDS, np.nan_to_num(wear), "right")])[
        ~np.isnan(wear)
    ]
    rows = []
    for (kind, band), own in pd.concat([updates.assign(wear="all"), banded]).groupby(["kind", "wear"]):
        seen, expected = int(own["failures"].sum()), own["expected_failures"].to_numpy()
        if expected.sum() > 0:
            p_value = count_p_value(seen, expected, within_factor)
            rows.append(
                (
                    kind,
                    band,
                    len(own),
                    seen,
                    expected.sum(),
                    seen / expected.sum(),
                    p_value,
                    p_value >= _IMPLAUSIBLE,
                )
            )
    columns = ["kind", "wear", "assets", "failures", "expected_failures", "ratio", "p_value", "plausible"]
    return pd.DataFrame(rows, columns=columns)


def _warnings(
    updates: pd.DataFrame, check: pd.DataFrame, assets: Sequence[Asset], log: OutageLog
) -> list[Note]:
    warnings = []
    if rejected := [row for row in check.to_dict("records") if not row["plausible"]]:
        cases = some_of(
            f"{row['kind']}{'' if row['wear'] == 'all' else ' with wear ' + row['wear']}: {row['failures']} "
            f"seen against {row['expected_failures']:.3g} expected"
            for row in rejected
        )
        text = (
            f"The log's failures are not plausible under the rates before the update ({cases}). "
            "Check that the log is whole."
        )
        warnings.append(Note(Code.MODEL_REJECTED, text))
    if len(unexpected := updates["id"][(updates["failures"] > 0) & (updates["rate_before_per_year"] == 0)]):
        text = f"{some_of(unexpected)}: failed, but their rate is zero, and that stands. Give them a rate."
        warnings.append(Note(Code.RECORDS_LEFT_OUT, text))
    if earlier := [
        a.id
        for a, seen in zip(assets, updates["failures"], strict=True)
        if len(log.outages.get(a.id, ())) > seen
    ]:
        text = (
            f"{some_of(earlier)}: outages from before they were commissioned are left out, as a forerunner's."
        )
        warnings.append(Note(Code.RECORDS_LEFT_OUT, text))
    return warnings
